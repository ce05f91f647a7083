// A scheduler's timers: a four-way heap for each worker. Most timers are removed long before they
// are due, so setting and removing one touches nothing that other workers read. Equal deadlines
// that one worker set fire in the order that it set them.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "runtime/core/base/sync.h"
#include "weft/core/clock.h"
#include "weft/core/internal/timer.h"

namespace weft::internal {

class ActiveSet;

// Its members need its lock, but for `first`.
class alignas(kCacheLine) TimerHeap {
 public:
  bool add(Timer& timer, TimePoint deadline) noexcept ABSL_EXCLUSIVE_LOCKS_REQUIRED(lock);
  Timer& erase(std::size_t position) noexcept ABSL_EXCLUSIVE_LOCKS_REQUIRED(lock);
  bool empty() const noexcept ABSL_EXCLUSIVE_LOCKS_REQUIRED(lock) { return heap_.empty(); }

  // Without the lock, it is a hint.
  TimePoint first() const noexcept { return first_.load(std::memory_order_relaxed); }

  mutable SpinLock lock;

 private:
  static constexpr std::size_t kWays = 4;

  struct Entry {
    bool before(const Entry& other) const noexcept {
      return deadline != other.deadline ? deadline < other.deadline : order < other.order;
    }

    TimePoint deadline;
    std::uint64_t order = 0;
    Timer* timer = nullptr;
  };

  void settle(std::size_t hole, const Entry& entry) noexcept ABSL_EXCLUSIVE_LOCKS_REQUIRED(lock);
  void put(std::size_t position, const Entry& entry) noexcept ABSL_EXCLUSIVE_LOCKS_REQUIRED(lock);
  void publish() noexcept ABSL_EXCLUSIVE_LOCKS_REQUIRED(lock);

  std::atomic<TimePoint> first_ = TimePoint::max();
  std::vector<Entry> heap_ ABSL_GUARDED_BY(lock);
  std::uint64_t added_ ABSL_GUARDED_BY(lock) = 0;
};

class TimerQueue {
 public:
  TimerQueue(ActiveSet& set, std::size_t workers) : set_(set), heaps_(workers) {}

  // Only a `worker` of this queue's set may add: the watcher is not told, but is napping or will be
  // roused when this worker goes to sleep. Returns false if there is no memory for it.
  [[nodiscard]] bool add(Timer& timer, TimePoint deadline, std::size_t worker) noexcept;

  // Returns true if the timer had not yet come due.
  bool remove(Timer& timer) noexcept;

  // Fires up to `most` timers that are due at `now`, earliest first.
  void fire_due(TimePoint now, int most) noexcept;

  // No timer is due before this. With several workers, it may be that of one that has been removed.
  TimePoint next_deadline() const noexcept { return next_deadline_.load(); }
  bool empty() const noexcept;

 private:
  void note_change(const TimerHeap& heap) noexcept;
  void find_next_deadline() noexcept;

  ActiveSet& set_;
  std::atomic<TimePoint> next_deadline_ = TimePoint::max();
  std::vector<TimerHeap> heaps_;
};

}  // namespace weft::internal
