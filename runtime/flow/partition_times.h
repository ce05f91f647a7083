// The watermarks of a source's partitions, at one `timed`.
//
// The source is one input of the graph, and each of its rounds has the values of one partition. A
// value is judged by that partition's watermark, which is also its mark. The input's watermark is
// the least of them. So marks may be ahead of it, and an operator that needs the order holds the
// values behind a merge, as it would those of several inputs. Then the answer does not depend on
// which partition was read when.
#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <mutex>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "runtime/flow/progress.h"
#include "weft/flow/internal/graph.h"

namespace weft::internal {

// It goes with a source's round. A round may be cut into several, which all have the same.
struct PartitionNews {
  // A partition's *quiet* is all the time in this run for which it is known to have had nothing.
  struct Quiet {
    std::uint64_t id = 0;
    std::chrono::nanoseconds length = {};
  };

  // These come before the round's values, in this order.
  bool is_first = false;  // Of the run, so there are no partitions but the `opened`.
  std::vector<std::uint64_t> opened = {};  // This and the next are sorted.
  std::vector<std::uint64_t> ended = {};
  std::vector<Quiet> quiet = {};

  Quiet of_values = {};
  bool has_barrier = false;
};

class PartitionTimes {
 public:
  // Partitions that are ahead wait once `most_ahead` bytes are past the watermark.
  PartitionTimes(const TimingOperator& timing, std::size_t most_ahead)
      : idle_after(timing.idle_after), lateness_(timing.lateness), most_ahead_(most_ahead) {}

  // Each lane calls these two in its turn. The first gives the progress of the round's partition,
  // and raises `floor` to the input's watermark.
  Progress begin(const PartitionNews* news, bool is_first_lane, Nanos urged_to, Nanos& floor);
  struct Reached {
    Nanos watermark = kNoTime;
    std::uint64_t settled_index = 0;  // As in `Front`.
    Nanos for_silence = kNoTime;      // As in `Progress`.
  };
  // `bytes` is zero if the lane had no values.
  Reached finish(const PartitionNews* news, const Progress& after, std::size_t bytes);

  std::string save() const;
  void load(Nanos watermark, std::string_view saved);

  struct Standing {
    std::uint64_t id = 0;  // The caller sets this.
    Nanos watermark = kNoTime;
    bool is_awaited = true;   // It is not ahead.
    bool has_spoken = false;  // It has a watermark of its own.
  };
  // For the source. `partitions` are in the order of their ids. If it gives false, only those that
  // are awaited may be read, and it calls `wake` once that may have changed.
  bool look_up(std::span<Standing> partitions, const std::function<void()>& wake);

  const Duration idle_after;

 private:
  struct Entry {
    template <typename A>
    void serialize(A& archive) {
      archive(id, progress);
    }

    std::uint64_t id = 0;
    Progress progress = {};
    std::chrono::nanoseconds quiet_at_value = {};
    bool is_idle = false;
  };

  // These need the mutex.
  std::vector<Entry>::iterator place_of(std::uint64_t id);
  Entry* find(std::uint64_t id);
  void apply(const PartitionNews& news);
  void raise_to(Nanos watermark);
  void work_out();

  const Nanos lateness_;
  const std::size_t most_ahead_;
  mutable std::mutex mutex_;    // Guards the rest.
  std::vector<Entry> entries_;  // Of those that have not ended, by their ids.
  Reached reached_;
  Nanos greatest_ = kNoTime;  // Of all their watermarks, ever.
  std::uint64_t last_id_ = 0;
  std::uint64_t first_awaited_ = 0;     // Every partition before this one is ahead.
  std::map<Nanos, std::size_t> ahead_;  // The bytes that left a partition at each watermark.
  std::size_t bytes_ahead_ = 0;
  bool has_changed_ = false;
  std::function<void()> wake_;
};

}  // namespace weft::internal
