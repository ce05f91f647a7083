// Where a flow's values come from, besides any `Source<T>`; and files to write them to.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <initializer_list>
#include <stop_token>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

#include "weft/chips/internal/limits.h"
#include "weft/flow/internal/archive.h"
#include "weft/flow/stream.h"

namespace weft {
namespace internal {

template <typename T, typename F>
class GenerateStage final : public Stage {
 public:
  GenerateStage(std::size_t count, F function, const StageSetup& setup)
      : function_(std::move(function)),
        count_(count),
        // Large enough to pay for a change of core, and small enough to stay in its cache.
        length_(std::clamp<std::size_t>(
            count / (8 * setup.lanes), 1,
            std::clamp<std::size_t>(384 * 1024 / (sizeof(T) + sizeof(Nanos)), 1024, 16384))),
        stride_(length_ * setup.lanes),
        offset_(length_ * setup.lane) {}

  Batch* run(Batches /*in*/, Nanos& watermark) override {
    if (round_start_ >= count_) watermark = kEndOfTime;
    const std::size_t first = std::exchange(round_start_, round_start_ + stride_) + offset_;
    out_.clear();
    if (first >= count_) return nullptr;
    const std::size_t length = std::min(length_, count_ - first);
    out_.fill(length, [&](std::size_t i) -> T {
      return std::invoke(function_, static_cast<std::int64_t>(first + i));
    });
    return &out_;
  }

  void save(Saver& saver) const override { saver(std::uint64_t{std::min(round_start_, count_)}); }

  void load(Loader& loader, Peers peers) override {
    const auto next = loader.next<std::uint64_t>();
    for (Stage* peer : peers) static_cast<GenerateStage*>(peer)->round_start_ = next;
  }

 private:
  F function_;
  const std::size_t count_;
  const std::size_t length_;
  const std::size_t stride_;
  const std::size_t offset_;
  std::size_t round_start_ = 0;
  BatchOf<T> out_;
};

}  // namespace internal

namespace flow {

// `f(0)` to `f(count - 1)`, in that order, but made on all the workers. `f` takes a `std::int64_t`.
template <typename F>
auto generate(std::int64_t count, F f) {
  using T = std::remove_cvref_t<std::invoke_result_t<F&, std::int64_t>>;
  const std::size_t size = internal::checked_size("flow::generate", count);
  return internal::FlowAccess::make<T>(internal::source_node(
      {.kind = internal::Operator::Kind::kGenerate,
       .name = "generate",
       .make = [size, f = std::move(f)](const internal::StageSetup& setup) -> internal::StagePtr {
         return std::make_unique<internal::GenerateStage<T, F>>(size, f, setup);
       },
       .describe = [size](internal::Shape& shape) { shape.text += std::to_string(size); }}));
}

// For `read_lines`.
struct ReadOptions {
  // At the end of a file, waits for more. If the file is renamed or truncated, as logs are when
  // they are rotated, it finishes the old text from a file beside it such as "log.1" or
  // "log-20260131", and goes on with the newer ones.
  bool follow = false;

  // Ends each input after the whole lines that it has read, and warns of an unfinished one. A
  // checkpointed job is suspended instead.
  std::stop_token stop_token = {};

  // A longer line fails the job with ResourceExhausted, unless it is to be cut to this length.
  std::size_t max_length = std::size_t{1} << 20;
  bool truncate = false;

  // Told how many bytes have just been read, by any worker.
  std::function<void(std::size_t)> on_progress = nullptr;
};

// The lines of the files, without their LF or CRLF. Each file is an input of its own, with its own
// watermark, and "-" is standard input. A byte-order mark is dropped, and UTF-16 that has one is
// read as UTF-8. A file that cannot be read, or is compressed, fails the job.
Flow<std::string> read_lines(const std::vector<std::string>& paths,
                             const ReadOptions& options = {});
inline Flow<std::string> read_lines(std::initializer_list<std::string> paths,
                                    const ReadOptions& options = {}) {
  return read_lines(std::vector(paths), options);
}
inline Flow<std::string> read_lines(const std::string& path, const ReadOptions& options = {}) {
  return read_lines(std::vector{path}, options);
}

// Writes each string and a line feed to the file, which it creates or empties. "-" is standard
// output. In a checkpointed job, a file gets each line exactly once.
Sink<std::string> write_lines(std::string path);

}  // namespace flow
}  // namespace weft
