#include "weft/chips/io.h"

#include <sys/socket.h>

#include <algorithm>
#include <chrono>
#include <memory>
#include <utility>

#include "runtime/chips/file_body.h"
#include "runtime/chips/places.h"
#include "runtime/core/scheduler/park.h"
#include "runtime/io/descriptor.h"
#include "weft/chips/internal/limits.h"
#include "weft/chips/junction.h"
#include "weft/core/scope.h"
#include "weft/io/decoder.h"
#include "weft/io/time.h"

namespace weft {
namespace chips {
namespace {

using internal::make_chip;
using internal::StreamAccess;

internal::Label waiting_source(const char* name) {
  return internal::Label(name, "W*").as(internal::Role::kWaitingSource);
}

Task<> keep_claim(std::unique_ptr<internal::FileClaim> /*claim*/, Task<> chip) { co_await chip; }

// The chip `body(stream, options..., pin)`, which claims the stream's file if it has one.
template <typename Pin, typename F, typename... Options>
Chip<Pin> user_of(io::Stream stream, const internal::Label& label, F body, Options... options) {
  using namespace internal;
  std::optional<FileUse> use =
      use_of(stream, PinTraits<Pin>::kSide == kRead ? FileUse::Kind::kAdds : FileUse::Kind::kReads);
  Chip<Pin> plain = make_chip<Pin>(label, body, std::move(stream), std::move(options)...);
  if (!use) return plain;
  return chip_from_body<Pin>(
      std::make_unique<FileBody>(ChipAccess::recipe(std::move(plain)), *std::move(use)), label);
}

// Returns false if the read was stopped.
bool succeeded(const absl::Status& status, const std::stop_token& stop = {}) {
  if (absl::IsCancelled(status) && stop.stop_requested()) return false;
  if (!status.ok()) throw StatusError(status);
  return true;
}

Task<> read_chunks_body(io::Stream stream, std::stop_token stop, Out<std::string> out) {
  for (;;) {
    absl::StatusOr<std::string> chunk = co_await stream.read_chunk(stop);
    if (!succeeded(chunk.status(), stop) || chunk->empty()) co_return;
    co_await out.write(*std::move(chunk));
  }
}

Task<> read_lines_body(io::Stream stream, LineOptions options, Out<std::string> out) {
  io::LineSplitter splitter(options.max_length);
  io::TextDecoder decoder;
  std::uint64_t number = 0;
  for (bool more = true; more;) {
    absl::StatusOr<std::string> chunk = co_await stream.read_chunk(options.stop_token);
    if (!succeeded(chunk.status(), options.stop_token)) co_return;
    more = !chunk->empty();
    if (options.decode) *chunk = decoder.decode(std::move(*chunk));
    if (more && chunk->empty()) continue;
    // What the decoder held back comes with the end, and ends the last line.
    if (!more && !chunk->empty() && !chunk->ends_with('\n')) *chunk += '\n';
    splitter.feed(*chunk);
    while (const auto line = splitter.next()) {
      ++number;
      if (line->too_long && options.too_long == LineOptions::TooLong::kSkip) continue;
      if (line->too_long && options.too_long == LineOptions::TooLong::kFail) {
        throw StatusError(absl::ResourceExhaustedError(
            "line " + std::to_string(number) + " of " + stream.name() + " is longer than " +
            std::to_string(options.max_length) + " bytes"));
      }
      std::string text(line->text);
      co_await out.write(std::move(text));
    }
  }
}

Task<> write_lines_body(io::Stream stream, In<std::string> in) {
  for (;;) {
    std::string text = co_await in.read();
    text += '\n';
    while (text.size() < io::Stream::kLargestChunk) {
      const std::optional<std::string> line = in.try_read();
      if (!line) break;
      text.append(*line).push_back('\n');
    }
    succeeded(co_await stream.write(text));
  }
}

Task<> write_chunks_body(io::Stream stream, In<std::string> in) {
  for (;;) {
    const std::string chunk = co_await in.read();
    succeeded(co_await stream.write(chunk));
  }
}

Task<> wait_for_place(internal::Places& places) { co_await internal::Park(places); }

Task<> connections_body(io::Listener listener, ConnectionOptions options, Out<io::Stream> out) {
  constexpr std::chrono::milliseconds kShortestPause{1};
  constexpr std::chrono::milliseconds kLongestPause{100};
  const std::stop_token& stop = options.stop_token;
  const auto places = std::make_shared<internal::Places>(options.max_open);
  const auto give_back = std::make_shared<std::function<void()>>([places] { places->give_back(); });
  std::chrono::milliseconds pause = kShortestPause;
  // New clients must not keep a stopped source going for ever.
  for (int after_stop = 0; after_stop < SOMAXCONN; after_stop += stop.stop_requested() ? 1 : 0) {
    while (!places->any_free()) {
      // With no next value to write, it has to look to learn that its reader has gone.
      if (!internal::has_reader(out)) co_return;
      ScopeOptions briefly{.timeout = kLongestPause, .stop_token = stop};
      (co_await scope(wait_for_place(*places), std::move(briefly))).IgnoreError();
      if (stop.stop_requested() && !places->any_free()) co_return;
    }
    absl::StatusOr<io::Stream> stream = co_await listener.accept(stop);
    if (absl::IsResourceExhausted(stream.status())) {
      if (stop.stop_requested()) co_return;
      co_await sleep_for(std::exchange(pause, std::min(2 * pause, kLongestPause)));
      continue;
    }
    if (!succeeded(stream.status(), stop)) co_return;
    pause = kShortestPause;
    places->take();
    StreamAccess::descriptor(*stream)->on_close = give_back;
    co_await out.write(*std::move(stream));
  }
}

}  // namespace

Source<std::string> read_chunks(io::Stream stream, std::stop_token stop) {
  return user_of<Out<std::string>>(std::move(stream), waiting_source("read_chunks"),
                                   read_chunks_body, std::move(stop));
}

Source<std::string> read_lines(io::Stream stream, LineOptions options) {
  return user_of<Out<std::string>>(std::move(stream), waiting_source("read_lines"), read_lines_body,
                                   std::move(options));
}

Sink<std::string> write_chunks(io::Stream stream) {
  return user_of<In<std::string>>(std::move(stream), {"write_chunks", "R+"}, write_chunks_body);
}

Sink<std::string> write_lines(io::Stream stream) {
  return user_of<In<std::string>>(std::move(stream), {"write_lines", "R+", 256}, write_lines_body);
}

Source<io::Stream> connections(io::Listener listener, ConnectionOptions options) {
  internal::checked_count("connections", "a max_open", options.max_open);
  return make_chip<Out<io::Stream>>(waiting_source("connections"), connections_body,
                                    std::move(listener), std::move(options));
}

}  // namespace chips

Task<> internal::FileBody::start(std::span<AnyEndpoint> pins, bool /*last*/) {
  auto claim = std::make_unique<FileClaim>(use);
  return chips::keep_claim(std::move(claim), start_recipe(plain_, pins));
}

}  // namespace weft
