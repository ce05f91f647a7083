#include "runtime/flow/files/reader.h"

#include <algorithm>
#include <chrono>
#include <filesystem>
#include <optional>
#include <utility>

#include "runtime/core/base/failure.h"
#include "runtime/flow/ends.h"
#include "runtime/flow/files/line_file.h"
#include "weft/io/stream.h"
#include "weft/io/time.h"

namespace weft::internal {

namespace {

template <typename T>
T value_or_throw(absl::StatusOr<T> result) {
  if (!result.ok()) throw StatusError(result.status());
  return *std::move(result);
}

BatchPtr as_pieces(TextBlock whole) {
  if (whole.parts.empty()) return nullptr;
  if (whole.parts.back().end == whole.text.size() && !whole.text.ends_with('\n')) {
    whole.text += '\n';
    ++whole.parts.back().end;
  }
  const auto block = std::make_shared<const TextBlock>(std::move(whole));
  auto pieces = std::make_unique<BatchOf<TextPiece>>();
  for (const TextBlock::Part& it : block->parts) {
    pieces->add(
        {block, std::string_view(block->text).substr(it.begin, it.end - it.begin), it.line});
  }
  return pieces;
}

class FileReader final : public Reader {
  using Got = LineFile::Got;

 public:
  FileReader(std::string path, flow::ReadOptions options, std::shared_ptr<const Framer> framer)
      : path_(std::move(path)), options_(std::move(options)), framer_(std::move(framer)) {
    stop_token = options_.stop_token;
  }

  Task<> check() override { return start(std::nullopt); }

  Task<> resume(Resumed from) override {
    checkpointed_ = true;
    warn_ = std::move(from.warn);
    co_await start(from.position ? std::optional(FilePosition::from(*from.position))
                                 : std::nullopt);
  }

  Task<Portion> read(Request request) override {
    if (std::exchange(polls_, false)) co_await sleep_for(kPoll);
    Got got;
    if (file_ == nullptr) {
      got = co_await read_stream(request.lanes);
    } else if (!stop_token.stop_requested()) {
      constexpr std::size_t kMostBytes = std::size_t{512} * 1024;
      const std::size_t most = std::clamp<std::size_t>(
          std::min(request.values * line_bytes_, request.bytes), 16, kMostBytes);
      const TimePoint time = now();
      got =
          co_await on_disk([&] { return file_->read(most, request.lanes, time); }, "read " + path_);
      has_backlog = got.kind != Got::Kind::kAllSoFar;
      polls_ = got.kind == Got::Kind::kChanging || (!has_backlog && has_caught_up);
      has_caught_up |= !has_backlog;
    } else {
      if (!checkpointed_) got.block = file_->give_up();
      if (got.block.parts.empty()) note_stop(file_->unfinished());
    }
    attend_to(got);
    if (got.bytes > 0 && options_.on_progress) options_.on_progress(got.bytes);
    learn_length(got.block);
    // So that a long record takes few reads.
    if (got.block.parts.empty() && got.bytes > 0)
      line_bytes_ = std::max(line_bytes_, 2 * got.bytes);
    const std::size_t records = got.block.text.size() / line_bytes_ + 1;
    co_return Portion{as_pieces(std::move(got.block)), records};
  }

  void leave() override {
    if (file_ != nullptr && !has_backlog && state == State::kOpen)
      warn_of_unfinished(file_->unfinished());
  }

  std::string position() const override { return file_->position().bytes(); }

 private:
  static constexpr std::chrono::milliseconds kPoll{50};

  Task<> start(std::optional<FilePosition> from) {
    const auto open = [&] {
      std::error_code unknown;
      if (is_special(path_) && !std::filesystem::is_directory(path_, unknown)) return;
      file_ = (options_.follow ? followed_log
                               : whole_file)({path_, framer_, checkpointed_, std::move(from)});
    };
    co_await on_disk(open, "look at " + path_);
    if (file_ == nullptr && checkpointed_) {
      throw std::invalid_argument("weft: the job cannot be checkpointed, because " +
                                  (path_ == "-" ? "standard input" : path_) +
                                  " is not an ordinary file, and so cannot be replayed");
    }
    for (Got got{Got::Kind::kChanging}; file_ != nullptr && got.kind == Got::Kind::kChanging;) {
      const TimePoint time = now();
      got = co_await on_disk([&] { return file_->start(time); }, "find the place in " + path_);
      attend_to(got);
      has_backlog = true;
      if (got.kind == Got::Kind::kChanging) co_await sleep_for(kPoll);
    }
  }

  void attend_to(const Got& got) {
    for (const Gap& gap : got.gaps) {
      if (options_.on_gap) {
        options_.on_gap(gap.status);
      } else if (gap.is_certain) {
        throw StatusError(gap.status);
      } else {
        warn_(gap.status);
      }
    }
    wants_checkpoint |= got.has_rotated;
    if (got.kind == Got::Kind::kEnd) state = State::kEnded;
  }

  // A pipe or a device, which can be read only once.
  Task<Got> read_stream(std::size_t parts) {
    if (!stream_ && path_ == "-") stream_ = value_or_throw(io::standard_input());
    if (!stream_) stream_ = value_or_throw(co_await io::open_file(path_));
    absl::StatusOr<std::string> some = co_await stream_.read_chunk(stop_token);
    if (absl::IsCancelled(some.status()) && stop_token.stop_requested()) {
      note_stop(streamed_.unfinished());
      co_return Got();
    }
    std::string chunk = value_or_throw(std::move(some));
    if (streamed_.is_at_start() && !packing_of(chunk).empty()) {
      throw StatusError(absl::InvalidArgumentError(
          path_ + " is compressed with " + std::string(packing_of(chunk)) +
          ", and is not an ordinary file: unpack it first"));
    }
    const std::size_t bytes = chunk.size();
    co_return Got{bytes == 0 ? Got::Kind::kEnd : Got::Kind::kMore,
                  streamed_.add(std::move(chunk), *framer_, parts, path_), bytes};
  }

  void learn_length(const TextBlock& block) {
    constexpr std::size_t kLookedAt = 32;
    if (block.parts.empty()) return;
    const std::string_view text = std::string_view(block.text).substr(block.parts.front().begin);
    std::size_t records = 0;
    std::size_t end = 0;
    for (std::size_t more = 1; records < kLookedAt && more > 0; end += more) {
      more = framer_->find_end(text.substr(end), 0, block.notes);
      records += more > 0 ? 1 : 0;
    }
    if (records > 0) line_bytes_ = records == 1 ? std::max(line_bytes_, end) : end / records;
  }

  void note_stop(std::size_t unfinished) {
    state = State::kStopped;
    warn_of_unfinished(unfinished);
  }

  void warn_of_unfinished(std::size_t unfinished) const {
    if (checkpointed_ || unfinished == 0) return;
    warn("weft: read_lines was stopped in the middle of a line of " + path_ + ", and left out " +
         std::to_string(unfinished) + " bytes of it");
  }

  const std::string path_;
  const flow::ReadOptions options_;
  const std::shared_ptr<const Framer> framer_;
  bool checkpointed_ = false;
  bool polls_ = false;  // It waits a little before its next read.
  std::function<void(const absl::Status&)> warn_ = [](const absl::Status& it) {
    warn(it.message());
  };
  std::size_t line_bytes_ = 32;  // About the mean of the latest.
  // Either the first, or the other two.
  std::unique_ptr<LineFile> file_;
  io::Stream stream_;
  Blocks streamed_;
};

}  // namespace

Inputs file_inputs(const std::vector<std::string>& paths, const flow::ReadOptions& options,
                   const std::shared_ptr<const Framer>& framer, const MakeStage& make) {
  if (paths.empty())
    throw_usage_error("weft: read_lines, read_json or read_csv was given no paths");
  Inputs inputs;
  for (const std::string& path : paths) {
    const Inputs blocks = source_node(
        "read " + path,
        {.make_reader = [=] { return std::make_shared<FileReader>(path, options, framer); },
         .make = make,
         .terms = options.follow ? "follow" : "to the end",
         .path = path,
         .follows = options.follow});
    inputs.push_back(blocks.front());
  }
  return inputs;
}

}  // namespace weft::internal
