// `read_lines`. One fibre reads a file in blocks of whole lines, and the lanes cut those up.
#include <algorithm>
#include <chrono>
#include <filesystem>
#include <optional>
#include <utility>

#include "runtime/core/base/failure.h"
#include "runtime/flow/ends.h"
#include "runtime/flow/files/line_file.h"
#include "weft/flow/sources.h"
#include "weft/io/lines.h"
#include "weft/io/stream.h"
#include "weft/io/time.h"

namespace weft {
namespace internal {

namespace {

template <typename T>
T value_or_throw(absl::StatusOr<T> result) {
  if (!result.ok()) throw StatusError(result.status());
  return *std::move(result);
}

// Some whole lines of a block.
struct Piece {
  std::shared_ptr<const std::string> block;
  std::string_view text;
};

// Cuts a block into a piece for each lane, so that all have work in every round.
BatchPtr cut_into_pieces(std::string text, std::size_t lanes) {
  if (text.empty()) return nullptr;
  const auto block = std::make_shared<std::string>(std::move(text));
  if (!block->ends_with('\n')) *block += '\n';
  auto pieces = std::make_unique<BatchOf<Piece>>();
  const std::size_t share = block->size() / lanes;
  for (std::string_view rest = *block; !rest.empty();) {
    const std::size_t length = rest.find('\n', std::min(share, rest.size() - 1)) + 1;
    pieces->add({block, rest.substr(0, length)});
    rest.remove_prefix(length);
  }
  return pieces;
}

class LineReader final : public Reader {
  using Got = LineFile::Got;

 public:
  LineReader(std::string path, flow::ReadOptions options)
      : path_(std::move(path)), options_(std::move(options)) {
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
    Got got;
    if (file_ == nullptr) {
      got = co_await read_stream();
    } else if (!stop_token.stop_requested()) {
      constexpr std::size_t kMostBytes = std::size_t{512} * 1024;
      const std::size_t most = std::clamp<std::size_t>(
          std::min(request.values * line_bytes_, request.bytes), 16, kMostBytes);
      const TimePoint time = now();
      got = co_await on_disk([&] { return file_->read(most, time); }, "read " + path_);
    } else {
      got.lines = checkpointed_ ? "" : file_->give_up();
      if (got.lines.empty()) note_stop(file_->unfinished());
    }
    co_await attend_to(got);
    if (got.bytes > 0 && options_.on_progress) options_.on_progress(got.bytes);
    learn_length(got.lines);
    // So that a long line takes few reads.
    if (got.lines.empty() && got.bytes > 0) line_bytes_ = std::max(line_bytes_, got.bytes);
    const std::size_t lines = got.lines.size() / line_bytes_ + 1;
    co_return Portion{cut_into_pieces(std::move(got.lines), request.lanes), lines};
  }

  std::string position() const override { return file_->position().bytes(); }

 private:
  Task<> start(std::optional<FilePosition> from) {
    const auto open = [&] {
      std::error_code unknown;
      if (is_special(path_) && !std::filesystem::is_directory(path_, unknown)) return;
      file_ = (options_.follow ? followed_log : whole_file)(
          {path_, options_.max_length, checkpointed_, std::move(from)});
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
      co_await attend_to(got);
    }
  }

  Task<> attend_to(const Got& got) {
    constexpr std::chrono::milliseconds kPoll{50};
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
    if (got.kind == Got::Kind::kChanging ||
        (got.kind == Got::Kind::kAllSoFar && std::exchange(has_caught_up, true))) {
      co_await sleep_for(kPoll);
    }
  }

  // A pipe or a device, which can be read only once.
  Task<Got> read_stream() {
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
                  streamed_.add(std::move(chunk), options_.max_length), bytes};
  }

  void learn_length(std::string_view text) {
    constexpr std::size_t kLinesLookedAt = 32;
    std::size_t lines = 0;
    std::size_t end = 0;
    for (; lines < kLinesLookedAt && end < text.size(); ++lines) {
      end = std::min(text.find('\n', end), text.size()) + 1;
    }
    if (lines > 0) line_bytes_ = lines == 1 ? std::max(line_bytes_, end) : end / lines;
  }

  void note_stop(std::size_t unfinished) {
    state = State::kStopped;
    if (checkpointed_ || unfinished == 0) return;
    warn("weft: read_lines was stopped in the middle of a line of " + path_ + ", and left out " +
         std::to_string(unfinished) + " bytes of it");
  }

  const std::string path_;
  const flow::ReadOptions options_;
  bool checkpointed_ = false;
  std::function<void(const absl::Status&)> warn_ = [](const absl::Status& it) {
    warn(it.message());
  };
  std::size_t line_bytes_ = 32;  // About the mean of the latest.
  // Either the first, or the other two.
  std::unique_ptr<LineFile> file_;
  io::Stream stream_;
  Blocks streamed_;
};

class LineStage final : public Stage {
 public:
  LineStage(std::string path, const flow::ReadOptions& options)
      : path_(std::move(path)), max_length_(options.max_length), truncate_(options.truncate) {}

  // The lines of the last round are written over, which saves allocating each.
  Batch* run(Batches in, Front& /*front*/) override {
    if (in.empty()) return nullptr;
    auto& pieces = BatchOf<Piece>::of(*in.front());
    out_.times.clear();
    out_.positions.clear();
    out_.groups.clear();
    std::size_t count = 0;
    std::size_t bytes = 0;
    for (std::size_t row = 0; row < pieces.size(); ++row) {
      bytes += pieces[row].text.size();
      io::LineSplitter splitter(max_length_);
      splitter.feed(pieces[row].text);
      for (; const auto line = splitter.next(); ++count) {
        if (line->too_long && !truncate_) {
          throw StatusError(absl::ResourceExhaustedError("a line of " + path_ + " is longer than " +
                                                         std::to_string(max_length_) + " bytes"));
        }
        if (count == out_.size()) out_.add({});
        // Or in time each would be as large as the longest line.
        if (out_[count].capacity() > kMostReused) std::string().swap(out_[count]);
        out_[count].assign(line->text);
      }
    }
    out_.cells.resize(count);
    out_.row_bytes = kRowBytes<std::string> + bytes / std::max<std::size_t>(count, 1);
    return &out_;
  }

 private:
  static constexpr std::size_t kMostReused = 2048;

  const std::string path_;
  const std::size_t max_length_;
  const bool truncate_;
  BatchOf<std::string> out_;
};

}  // namespace
}  // namespace internal

Flow<std::string> flow::read_lines(const std::vector<std::string>& paths,
                                   const ReadOptions& options) {
  using namespace internal;
  if (paths.empty()) throw_usage_error("weft: flow::read_lines was given no paths");
  Inputs inputs;
  for (const std::string& path : paths) {
    const Inputs blocks = source_node(
        "read " + path,
        {.make_reader = [path, options] { return std::make_shared<LineReader>(path, options); },
         .make = [path, options](const StageSetup& /*setup*/) -> StagePtr {
           return std::make_unique<LineStage>(path, options);
         },
         .terms = options.follow ? "follow" : "to the end",
         .path = path,
         .follows = options.follow});
    inputs.push_back(blocks.front());
  }
  return FlowAccess::make<std::string>(std::move(inputs));
}

}  // namespace weft
