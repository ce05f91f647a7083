#include "weft/io/reader.h"

#include <algorithm>
#include <array>
#include <cstdint>
#include <stdexcept>

#include "runtime/core/scheduler/park.h"

namespace weft::io {
namespace {

std::size_t prefix_size(const FrameFormat& format) {
  if (format.prefix_bytes < 1 || format.prefix_bytes > 8) {
    throw std::invalid_argument("weft: FrameFormat::prefix_bytes is " +
                                std::to_string(format.prefix_bytes) + ", and must be from 1 to 8");
  }
  return static_cast<std::size_t>(format.prefix_bytes);
}

// How many bits up the length its byte at `index` is.
std::size_t shift_of(const FrameFormat& format, std::size_t index) {
  return 8 * (format.order == std::endian::big ? prefix_size(format) - 1 - index : index);
}

absl::Status over_limit(const Stream& stream, const std::string& what, std::size_t limit) {
  return absl::ResourceExhaustedError("cannot read " + stream.name() + ": " + what +
                                      " is over the limit of " + std::to_string(limit) + " bytes");
}

// A fibre that has been cancelled ends here, and not just after it was given a buffered message.
internal::YieldPoint before_taking() { return internal::YieldPoint(0); }

}  // namespace

Task<absl::Status> Reader::fill(std::size_t wanted, TimePoint deadline) {
  while (buffered().size() < wanted) {
    const Duration left = deadline == TimePoint::max() ? Duration::infinite() : deadline - now();
    absl::StatusOr<std::string> chunk = co_await stream_.read_chunk_for(left);
    if (!chunk.ok()) co_return chunk.status();
    if (chunk->empty()) {
      const std::string start = "cannot read " + stream_.name() + ": it ended";
      if (buffered().empty()) co_return absl::OutOfRangeError(start);
      co_return absl::DataLossError(start + " " + std::to_string(buffered().size()) +
                                    " bytes into a message");
    }
    buffer_.erase(0, std::exchange(taken_, 0));
    buffer_.empty() ? void(buffer_ = *std::move(chunk)) : void(buffer_ += *chunk);
  }
  co_return absl::OkStatus();
}

std::string Reader::take(std::size_t before, std::size_t count, std::size_t after) {
  std::string message(buffered().substr(before, count));
  taken_ += before + count + after;
  if (taken_ == buffer_.size()) {  // An idle connection holds no buffer.
    std::string().swap(buffer_);
    taken_ = 0;
  }
  return message;
}

Task<absl::StatusOr<std::string>> Reader::read_exactly(std::size_t count, Duration time) {
  co_await before_taking();
  absl::Status status = co_await fill(count, time.after(now()));
  if (!status.ok()) co_return status;
  co_return take(0, count, 0);
}

Task<absl::StatusOr<std::string>> Reader::read_until(std::string delimiter, std::size_t limit,
                                                     Duration time) {
  if (delimiter.empty())
    throw std::invalid_argument("weft: read_until was given an empty delimiter");
  const TimePoint deadline = time.after(now());
  co_await before_taking();
  for (std::size_t earliest = 0;;) {  // Where the delimiter could yet begin.
    const std::size_t size = buffered().size();
    const std::size_t found = buffered().find(delimiter, earliest);
    earliest = found != std::string::npos ? found : size - std::min(size, delimiter.size() - 1);
    if (earliest > limit) co_return over_limit(stream_, "a message", limit);
    if (found != std::string::npos) co_return take(0, found, delimiter.size());
    absl::Status status = co_await fill(size + 1, deadline);
    if (!status.ok()) co_return status;
  }
}

Task<absl::StatusOr<std::string>> Reader::read_frame(std::size_t limit, FrameFormat format,
                                                     Duration time) {
  const std::size_t prefix = prefix_size(format);
  const TimePoint deadline = time.after(now());
  co_await before_taking();
  absl::Status status = co_await fill(prefix, deadline);
  if (!status.ok()) co_return status;
  std::uint64_t length = 0;
  for (std::size_t i = 0; i < prefix; ++i) {
    length |= std::uint64_t{static_cast<unsigned char>(buffered()[i])} << shift_of(format, i);
  }
  limit = std::min(limit, buffer_.max_size() - prefix);
  if (length > limit) co_return over_limit(stream_, "a frame of " + std::to_string(length), limit);
  status = co_await fill(prefix + length, deadline);
  if (!status.ok()) co_return status;
  co_return take(prefix, length, 0);
}

Task<absl::StatusOr<std::string>> Reader::read_chunk(Duration time) {
  co_await before_taking();
  if (!buffered().empty()) co_return take(0, buffered().size(), 0);
  co_return co_await stream_.read_chunk_for(time);
}

Task<absl::Status> write_frame(Stream stream, std::string_view bytes, FrameFormat format,
                               Duration time) {
  const std::size_t size = prefix_size(format);
  const std::uint64_t length = bytes.size();
  std::array<char, sizeof(length)> prefix{};
  if (size < prefix.size() && length >> 8 * size != 0) {
    co_return absl::InvalidArgumentError("cannot write " + stream.name() + ": a frame of " +
                                         std::to_string(length) + " bytes is too long for a " +
                                         std::to_string(size) + "-byte prefix");
  }
  for (std::size_t i = 0; i < size; ++i)
    prefix[i] = static_cast<char>(length >> shift_of(format, i));
  const std::array<std::string_view, 2> parts = {std::string_view(prefix.data(), size), bytes};
  co_return co_await stream.write_parts(parts, time);
}

}  // namespace weft::io
