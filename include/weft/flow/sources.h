// Where a flow's values come from, besides any `Source<T>`; and files to write them to.
#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <initializer_list>
#include <optional>
#include <stop_token>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "absl/time/time.h"
#include "weft/chips/internal/limits.h"
#include "weft/flow/stream.h"

namespace weft {
namespace internal {

// The indices that a lane is to make values for.
struct IndexRange {
  std::size_t first;
  std::size_t count;
};

template <typename T, typename F>
class GenerateStage final : public Stage {
 public:
  GenerateStage(F function, const StageSetup& setup)
      : function_(std::move(function)), piece_bytes_(setup.piece_bytes) {}

  Batch* run(Batches in, Front& front) override {
    if (in.empty()) return nullptr;
    IndexRange& rest = BatchOf<IndexRange>::of(*in.front())[0];
    out_.clear();
    out_.fill(rest.count, piece_bytes_, [this, first = rest.first](std::size_t i) -> T {
      return std::invoke(function_, static_cast<std::int64_t>(first + i));
    });
    rest = {rest.first + out_.size(), rest.count - out_.size()};
    if (rest.count > 0) front.pause_at({});
    return &out_;
  }

 private:
  F function_;
  const std::size_t piece_bytes_;
  BatchOf<T> out_;
};

Inputs generate_node(std::size_t count, MakeStage make);

}  // namespace internal

namespace flow {

// `f(0)` to `f(count - 1)`, in that order, but made on all the workers. `f` takes a `std::int64_t`.
template <typename F>
auto generate(std::int64_t count, F f) {
  using T = std::remove_cvref_t<std::invoke_result_t<F&, std::int64_t>>;
  const std::size_t size = internal::checked_size("flow::generate", count);
  return internal::FlowAccess::make<T>(internal::generate_node(
      size, [f = std::move(f)](const internal::StageSetup& setup) -> internal::StagePtr {
        return std::make_unique<internal::GenerateStage<T, F>>(f, setup);
      }));
}

// For `read_lines`.
struct ReadOptions {
  // At the end of a file, waits for more. When the file is rotated, as logs are, it finds the old
  // text in a file such as "log.1" or "log-20260131.gz", and reads every line once. docs/logs.md
  // has the rules.
  bool follow = false;

  // Ends each input after the whole lines that it has read, and warns of an unfinished one. A
  // checkpointed job is suspended instead.
  std::stop_token stop_token = {};

  // A longer line fails the job with ResourceExhausted, unless it is to be cut to this length.
  std::size_t max_length = std::size_t{1} << 20;
  bool truncate = false;

  // Told how many bytes have just been read, by any worker.
  std::function<void(std::size_t)> on_progress = nullptr;

  // Told of each gap in a followed log, by any worker. The job then goes on, unless this throws.
  // Without it, lines that are known to be lost fail the job with DataLoss, and a gap that only
  // cannot be ruled out is warned of.
  std::function<void(const absl::Status&)> on_gap = nullptr;

  // Where a new job starts, if not at the beginning: with the line that holds this byte of a file;
  // after all the text of each file that was last changed before this time; or after all that there
  // is. Set one at most.
  std::uint64_t from_byte = 0;
  std::optional<absl::Time> from_time = std::nullopt;
  bool from_end = false;

  // For a folder or pattern that is followed. A file is taken to be complete once it has not
  // changed for this long. Or else the files are logs that are `rotated`, and each is followed as
  // one.
  Duration complete_after = std::chrono::seconds(5);
  bool rotated = false;
};

// The lines of the files, without their LF or CRLF. Each file is an input of its own, with its own
// watermark, and "-" is standard input. A byte-order mark is dropped, and UTF-16 that has one is
// read as UTF-8. An ordinary file may be compressed with gzip or zstd. One that cannot be read
// fails the job.
//
// A path may also be a folder, or a pattern that has `*` or `?`. That stands for all its files, and
// with `follow`, for new ones as they arrive.
Flow<std::string> read_lines(const std::vector<std::string>& paths,
                             const ReadOptions& options = {});
inline Flow<std::string> read_lines(std::initializer_list<std::string> paths,
                                    const ReadOptions& options = {}) {
  return read_lines(std::vector(paths), options);
}
inline Flow<std::string> read_lines(const std::string& path, const ReadOptions& options = {}) {
  return read_lines(std::vector{path}, options);
}

// A line, and where it was.
struct Line {
  // For checkpoints.
  static constexpr auto fields() {
    return flow::fields("file", &Line::file, "number", &Line::number, "text", &Line::text);
  }

  std::string file;  // Its path. For a log that has been rotated, it is the rotated file's.
  std::uint64_t number =
      0;             // In that, from 1. It is 0 if the job began that file with `read_lines`.
  std::string text;  // Without its line end.
};

// As `read_lines`, with each line's file and number.
Flow<Line> read_numbered_lines(const std::vector<std::string>& paths,
                               const ReadOptions& options = {});

// Writes each string and a line feed to the file, which it creates or empties. "-" is standard
// output. In a checkpointed job, a file gets each line exactly once. It fails with InvalidArgument,
// before the file is touched, if a `write_lines` of any process has that file by name, or this
// process is using it through `read_lines`, "-" or the chips of a stream. It cannot see your own
// code's readers.
Sink<std::string> write_lines(std::string path);

// For `write_files`.
struct RollOptions {
  // A file is complete when another line would take it past this size, or this long after it was
  // begun; and when the job ends or is suspended.
  std::uint64_t max_bytes = std::uint64_t{128} << 20;
  Duration max_age = std::chrono::minutes(1);

  // A file's name is a number of ten digits between these, as in "part-0000000001.txt".
  std::string prefix = "part-";
  std::string suffix = ".txt";

  std::string header = {};  // A first line for each file.
};

// Writes lines to a row of files in the folder, which it creates. A file appears only once it is
// complete and a checkpoint holds it, never changes, and may then be moved or removed. Each line is
// in just one. It throws `std::invalid_argument` for bad options. docs/logs.md has the rest.
Sink<std::string> write_files(std::string folder, RollOptions options = {});

}  // namespace flow
}  // namespace weft
