// `read_lines`. One fibre reads a file in blocks of whole lines, and the lanes cut those up.
#include <fcntl.h>

#include <algorithm>
#include <chrono>
#include <filesystem>
#include <optional>
#include <utility>

#include "runtime/core/base/failure.h"
#include "runtime/flow/ends.h"
#include "runtime/flow/log_file.h"
#include "weft/flow/sources.h"
#include "weft/io/decoder.h"
#include "weft/io/lines.h"
#include "weft/io/stream.h"
#include "weft/io/time.h"

namespace weft {
namespace internal {

struct DecoderAccess {
  template <typename A>
  static void serialize(A& archive, io::TextDecoder& decoder) {
    archive(decoder.encoding_, decoder.held_);
  }
};

namespace {

template <typename T>
T value_or_throw(absl::StatusOr<T> result) {
  if (!result.ok()) throw StatusError(result.status());
  return *std::move(result);
}

void refuse_compressed(const std::string& path, std::string_view start) {
  for (const std::string_view magic :
       {"\x1f\x8b", "\x28\xb5\x2f\xfd", "\xfd\x37zXZ", "PK\x03\x04"}) {
    if (!start.starts_with(magic)) continue;
    throw StatusError(absl::InvalidArgumentError(
        path + " is compressed: unpack it, or pipe it to standard input"));
  }
}

// A pipe or a device is left alone, since it can be read only once.
void refuse_unreadable(const std::string& path) {
  constexpr std::size_t kEnoughToTell = 8;
  std::error_code unknown;
  if (is_special(path) && !std::filesystem::is_directory(path, unknown)) return;
  refuse_compressed(path, DiskFile(path, O_RDONLY).read(0, kEnoughToTell));
}

// Gathers bytes into blocks that end with a line.
class Blocks {
 public:
  Blocks(const std::string& path, const flow::ReadOptions& options)
      : path_(path), options_(options) {}

  // An empty chunk is the end of a file. The result may be empty.
  std::string add(std::string chunk) {
    const bool ended = chunk.empty();
    if (std::exchange(at_start_, ended)) refuse_compressed(path_, chunk);
    chunk = decoder_.decode(std::move(chunk));
    if (ended) decoder_ = {};
    const std::size_t last = chunk.rfind('\n');
    if (last == std::string::npos && !ended) {
      // It keeps enough to show that the line is too long, even if that ends in a carriage return.
      if (partial_.size() <= options_.max_length || partial_.size() - options_.max_length < 2)
        partial_ += chunk;
      return {};
    }
    std::string rest = ended ? std::string() : chunk.substr(last + 1);
    chunk.resize(chunk.size() - rest.size());
    chunk.insert(0, std::exchange(partial_, std::move(rest)));
    return chunk;
  }

  std::size_t unfinished() const { return partial_.size(); }

  template <typename A>
  void serialize(A& archive) {
    archive(at_start_, partial_);
    DecoderAccess::serialize(archive, decoder_);
  }

 private:
  const std::string& path_;
  const flow::ReadOptions& options_;
  io::TextDecoder decoder_;
  std::string partial_;
  bool at_start_ = true;
};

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
 public:
  LineReader(std::string path, flow::ReadOptions options)
      : path_(std::move(path)), options_(std::move(options)) {
    stop_token = options_.stop_token;
  }

  Task<> check() override {
    return on_disk([this] { refuse_unreadable(path_); }, "look at " + path_);
  }

  Task<> resume(Resumed from) override {
    checkpointed_ = true;
    co_await on_disk([&] { resume_now(from); }, "find the place in " + path_);
  }

  Task<Portion> read(Request request) override {
    constexpr std::chrono::milliseconds kPoll{50};
    if (!file_ && !stream_) co_await open();
    const std::stop_token& stop = options_.stop_token;
    std::optional<std::string> chunk;
    if (stream_) {
      absl::StatusOr<std::string> some = co_await stream_.read_chunk(stop);
      if (!absl::IsCancelled(some.status()) || !stop.stop_requested()) {
        chunk = value_or_throw(std::move(some));
      }
    } else if (!stop.stop_requested()) {
      const std::size_t most = std::min(request.values * line_bytes_, request.bytes);
      chunk = co_await on_disk([&] { return file_->read(most); }, "read " + path_);
    }
    if (!chunk) {
      if (stop.stop_requested()) {
        note_stop();
      } else if (std::exchange(has_caught_up, true)) {
        co_await sleep_for(kPoll);
      }
      co_return Portion();
    }
    if (chunk->empty()) {
      wants_checkpoint = file_ && options_.follow;
      if (!wants_checkpoint) state = State::kEnded;
    } else if (options_.on_progress) {
      options_.on_progress(chunk->size());
    }
    learn_length(*chunk);
    std::string text = blocks_.add(*std::move(chunk));
    const std::size_t lines = text.size() / line_bytes_ + 1;
    co_return Portion{cut_into_pieces(std::move(text), request.lanes), lines};
  }

  std::string position() const override {
    return to_bytes(state == State::kEnded, file_->place(), blocks_);
  }

 private:
  void learn_length(std::string_view chunk) {
    constexpr std::size_t kLinesLookedAt = 32;
    std::size_t lines = 0;
    std::size_t end = 0;
    for (; lines < kLinesLookedAt && end < chunk.size(); ++lines) {
      end = std::min(chunk.find('\n', end), chunk.size()) + 1;
    }
    if (lines > 0) line_bytes_ = lines == 1 ? std::max(line_bytes_, end) : end / lines;
  }

  Task<> open() {
    co_await on_disk(
        [this] {
          if (!is_special(path_)) file_.emplace(path_, options_.follow, /*summed=*/false);
        },
        "open " + path_);
    if (path_ == "-") {
      stream_ = value_or_throw(io::standard_input());
    } else if (!file_) {
      stream_ = value_or_throw(co_await io::open_file(path_));
    }
  }

  void resume_now(const Resumed& from) {
    if (is_special(path_)) {
      throw std::invalid_argument("weft: the job cannot be checkpointed, because " +
                                  (path_ == "-" ? "standard input" : path_) +
                                  " is not an ordinary file, and so cannot be replayed");
    }
    if (!from.position) refuse_unreadable(path_);
    file_.emplace(path_, options_.follow, /*summed=*/true);
    LogFile::Place place = file_->place();
    bool ended = false;
    if (from.position) Loader (*from.position)(ended, place, blocks_);
    if (!file_->resume(place, ended, from.warn)) blocks_.add({});
    if (ended) state = State::kEnded;
  }

  void note_stop() {
    state = State::kStopped;
    if (checkpointed_ || blocks_.unfinished() == 0) return;
    warn("weft: read_lines was stopped in the middle of a line of " + path_ + ", and left out " +
         std::to_string(blocks_.unfinished()) + " bytes of it");
  }

  const std::string path_;
  const flow::ReadOptions options_;
  Blocks blocks_{path_, options_};
  bool checkpointed_ = false;
  std::size_t line_bytes_ = 32;  // About the mean of the latest.
  // One of these two.
  std::optional<LogFile> file_;
  io::Stream stream_;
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
