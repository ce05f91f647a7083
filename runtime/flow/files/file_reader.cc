#include "runtime/flow/files/file_reader.h"

#include <chrono>
#include <filesystem>
#include <optional>
#include <utility>

#include "weft/io/stream.h"
#include "weft/io/time.h"

namespace weft::connectors {
namespace {

template <typename T>
T value_or_throw(absl::StatusOr<T> result) {
  if (!result.ok()) throw StatusError(result.status());
  return *std::move(result);
}

class FileReader final : public flow::SourceReader<TextPiece> {
  using Got = LineFile::Got;
  using Supply = flow::Supply;

 public:
  FileReader(std::string path, Reading reading)
      : path_(std::move(path)), reading_(std::move(reading)) {}

  Task<Supply> open(flow::Start start) override {
    reading_.begin(start);
    std::optional<FilePosition> from;
    if (start.position) from = FilePosition::from(*start.position);
    co_await flow::on_disk([&] { open_now(std::move(from)); }, "look at " + path_);
    if (file_ == nullptr) co_return Supply::kUnknown;
    Got got{Got::Kind::kChanging};
    while (got.kind == Got::Kind::kChanging) {
      const TimePoint time = now();
      got =
          co_await flow::on_disk([&] { return file_->start(time); }, "find the place in " + path_);
      reading_.report(got.gaps);
      has_rotated_ |= got.has_rotated;
      if (got.kind == Got::Kind::kChanging) co_await sleep_for(kPause);
    }
    supply_ = supply_after(got);
    if (!start.position) co_await pass_over_start();
    co_return supply_;
  }

  Task<flow::ReadResult> read(flow::Request request, flow::Output<TextPiece>& out) override {
    Got got;
    if (file_ == nullptr) {
      got = co_await read_stream(request.workers);
    } else {
      got = co_await read_file(reading_.bytes_for(request), request.workers);
    }
    got.has_rotated |= std::exchange(has_rotated_, false);
    supply_ = supply_after(got);
    co_return reading_.give(std::move(got), supply_, out);
  }

  std::string position() const override { return file_->position().bytes(); }

  Task<flow::ReadResult> drain(flow::Request /*request*/, flow::Output<TextPiece>& out) override {
    is_stopped_ = true;
    if (file_ != nullptr && !reading_.is_saved)
      reading_.give({.block = file_->give_up()}, supply_, out);
    co_return Supply::kUnknown;
  }

  Task<> close() override {
    if (is_stopped_ || supply_ == Supply::kCaughtUp) {
      reading_.warn_of_unfinished(path_,
                                  file_ != nullptr ? file_->unfinished() : streamed_.unfinished());
    }
    co_return;
  }

 private:
  static constexpr std::chrono::milliseconds kPause{50};  // While it is being rotated.

  void open_now(std::optional<FilePosition> from) {
    std::error_code unknown;
    if (std::filesystem::is_directory(path_, unknown)) {
      throw std::invalid_argument("weft: " + path_ +
                                  " is a folder, which it was not when the flow was made. To read "
                                  "its files, end the path with a slash");
    }
    const flow::ReadOptions& options = reading_.options;
    if (!is_special(path_)) {
      file_ = (options.follow ? followed_log : whole_file)(
          {path_, reading_.framer, reading_.is_saved, std::move(from), reading_.spares});
    } else if (reading_.is_saved || options.from_byte > 0 || reading_.passes_over_files()) {
      throw std::invalid_argument(
          (reading_.is_saved ? "weft: the job cannot be checkpointed, because "
                             : "weft: the job cannot start part of the way in, because ") +
          (path_ == "-" ? "standard input" : path_) +
          " is not an ordinary file, and so cannot be replayed");
    }
  }

  Supply supply_after(const Got& got) const {
    if (got.kind == Got::Kind::kEnd) return Supply::kEnded;
    if (file_ == nullptr) return Supply::kUnknown;
    return got.kind == Got::Kind::kAllSoFar ? Supply::kCaughtUp : Supply::kMore;
  }

  Task<Got> read_file(std::size_t most, std::size_t parts) {
    const TimePoint time = now();
    Got got =
        co_await flow::on_disk([&] { return file_->read(most, parts, time); }, "read " + path_);
    if (got.kind == Got::Kind::kChanging) co_await sleep_for(kPause);
    co_return got;
  }

  // It is read and dropped, so that the header, the lines' numbers and the checksum are known.
  Task<> pass_over_start() {
    constexpr std::uint64_t kStep = std::uint64_t{512} * 1024;
    std::uint64_t left = reading_.options.from_byte;
    std::vector<Gap> gaps;
    if (reading_.passes_over_files())
      left = co_await flow::on_disk([&] { return old_bytes(gaps); });
    reading_.report(gaps);
    while (left > 0 && supply_ == Supply::kMore) {
      const Got got = co_await read_file(std::min(left, kStep), 1);
      reading_.report(got.gaps);
      supply_ = supply_after(got);
      left -= got.bytes;
    }
    file_->note_passed_over();
    if (left == 0 || reading_.passes_over_files()) co_return;
    throw StatusError(absl::OutOfRangeError("weft: " + path_ + " has not as many as " +
                                            std::to_string(reading_.options.from_byte) +
                                            " bytes to start after"));
  }

  // A file that is read to its end has its last line passed over too, with or without a line feed.
  std::uint64_t old_bytes(std::vector<Gap>& gaps) const {
    const Listing listing = reading_.options.follow ? list_rotations(path_, {}) : Listing();
    for (const Listed& it : listing.others) {
      if (reading_.is_before_start(it.stamp) || !it.tag.is_telling()) continue;
      gaps.push_back({absl::DataLossError("weft: " + it.path +
                                          " has changed since from_time, but a job "
                                          "reads no rotation that is older than itself"),
                      false});
    }
    const std::optional<Stamp> stamp = Stamp::of(path_);
    if (!stamp || !reading_.is_before_start(*stamp)) return 0;
    return reading_.options.follow ? stamp->size : ~std::uint64_t{0};
  }

  // A pipe or a device, which can be read only once.
  Task<Got> read_stream(std::size_t parts) {
    const std::stop_token& stop = reading_.options.stop_token;
    if (!stream_ && path_ == "-") stream_ = value_or_throw(io::standard_input());
    if (!stream_) stream_ = value_or_throw(co_await io::open_file(path_));
    absl::StatusOr<std::string> some = co_await stream_.read_chunk(stop);
    if (absl::IsCancelled(some.status()) && stop.stop_requested()) co_return Got();
    std::string chunk = value_or_throw(std::move(some));
    if (streamed_.is_at_start() && !packing_of(chunk).empty()) {
      throw StatusError(absl::InvalidArgumentError(
          path_ + " is compressed with " + std::string(packing_of(chunk)) +
          ", and is not an ordinary file: unpack it first"));
    }
    const std::size_t bytes = chunk.size();
    co_return Got{bytes == 0 ? Got::Kind::kEnd : Got::Kind::kMore,
                  streamed_.add(std::move(chunk), *reading_.framer, parts, path_), bytes};
  }

  const std::string path_;
  Reading reading_;
  Supply supply_ = Supply::kUnknown;
  bool has_rotated_ = false;  // While the job was down.
  bool is_stopped_ = false;
  // Either the first, or the other two.
  std::unique_ptr<LineFile> file_;
  io::Stream stream_;
  Blocks streamed_;
};

}  // namespace

std::unique_ptr<flow::SourceReader<TextPiece>> file_reader(std::string path, Reading reading) {
  return std::make_unique<FileReader>(std::move(path), std::move(reading));
}

}  // namespace weft::connectors
