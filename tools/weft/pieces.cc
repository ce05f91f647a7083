#include "tools/weft/pieces.h"

#include <algorithm>
#include <variant>

#include "weft/io/decoder.h"
#include "weft/io/stream.h"

namespace weft::tool {
namespace {

constexpr std::size_t kLongestLine = std::size_t{64} << 20;
constexpr std::size_t kLargestWhole = std::size_t{1} << 30;
constexpr std::size_t kMostInFlight = std::size_t{64} << 20;

class Reader {
 public:
  Reader(const MatchOptions& options, Out<Piece> out) : options_(options), out_(std::move(out)) {}

  Task<> read(std::string path) {
    file_ = std::make_shared<InputFile>();
    file_->name = path == "-" ? "(standard input)" : path;
    line_ = 1;
    skipping_ = false;
    const absl::StatusOr<io::Stream> stream = co_await open_input(path);
    absl::Status status = stream.status();
    if (status.ok()) status = co_await read_from(*stream);
    if (!status.ok() || file_->enough) held_.clear();
    Piece last{file_, std::exchange(held_, {}), line_, std::string(status.message()), true};
    co_await send(std::move(last));
  }

 private:
  Task<absl::Status> read_from(io::Stream stream) {
    io::TextDecoder decoder;
    for (bool more = true; more && !file_->enough;) {
      absl::StatusOr<std::string> chunk = co_await stream.read_chunk();
      if (!chunk.ok()) co_return chunk.status();
      more = !chunk->empty();
      std::string text = options_.bytes ? *std::move(chunk) : decoder.decode(*std::move(chunk));
      if (!options_.whole) {
        co_await add_lines(std::move(text));
      } else if (held_.append(text).size() > kLargestWhole) {
        co_return absl::ResourceExhaustedError(file_->name +
                                               " is over 1 GiB, the limit for --whole");
      }
    }
    co_return absl::OkStatus();
  }

  Task<> add_lines(std::string text) {
    const std::size_t first_end = text.find('\n');
    if (!skipping_ && held_.size() + std::min(first_end, text.size()) > kLongestLine) {
      skipping_ = true;
      std::string().swap(held_);
      Piece complaint{.file = file_,
                      .error = file_->name + ":" + std::to_string(line_) +
                               ": the line is over 64 MiB, which is the limit"};
      co_await send(std::move(complaint));
    }
    if (skipping_) {
      if (first_end == std::string::npos) co_return;
      text.erase(0, first_end + 1);
      skipping_ = false;
      ++line_;
    }
    const std::size_t end = text.rfind('\n') + 1;
    if (end > 0) {
      Piece piece{file_, std::move(held_.append(text, 0, end)), line_};
      held_.clear();
      line_ += std::count(text.begin(), text.end(), '\n');
      co_await send(std::move(piece));
    }
    held_.append(text, end);
  }

  Task<> send(Piece piece) {
    while (const auto size = returned_.in.try_read()) in_flight_ -= *size;
    while (in_flight_ > kMostInFlight) in_flight_ -= co_await returned_.in.read();
    in_flight_ += piece.text.size();
    piece.permit = std::shared_ptr<void>(
        nullptr, [out = returned_.out, size = piece.text.size()](void* /*none*/) {
          [[maybe_unused]] const bool still_reading = out.try_write(size);
        });
    co_await out_.write(std::move(piece));
  }

  const MatchOptions& options_;
  const Out<Piece> out_;
  const Channel<std::size_t> returned_ = channel<std::size_t>(SIZE_MAX);
  std::size_t in_flight_ = 0;
  std::shared_ptr<InputFile> file_;
  std::string held_;
  std::uint64_t line_ = 1;
  bool skipping_ = false;  // The rest of a line that is too long.
};

}  // namespace

Task<> read_pieces(const MatchOptions* options, Out<Piece> out) {
  Reader reader(*options, std::move(out));
  for (const std::string& path : options->files) co_await reader.read(path);
}

Task<absl::StatusOr<io::Stream>> open_input(std::string path) {
  if (path == "-") co_return io::standard_input();
  co_return co_await io::open_file(std::move(path));
}

}  // namespace weft::tool
