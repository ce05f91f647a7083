// A scheduler's timers: a four-way heap. Equal deadlines fire in the order that they were set.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "runtime/core/base/sync.h"
#include "weft/core/clock.h"
#include "weft/core/internal/timer.h"

namespace weft::internal {

class TimerQueue {
 public:
  // Only a worker of this queue's set may add: the watcher is not told, but is napping or will be
  // roused when this worker goes to sleep.
  // Returns false if there is no memory for it.
  [[nodiscard]] bool add(Timer& timer, TimePoint deadline) noexcept;

  // Returns true if the timer had not yet come due.
  bool remove(Timer& timer) noexcept;

  // Fires up to `most` timers that are due at `now`.
  void fire_due(TimePoint now, int most) noexcept;

  // `TimePoint::max()` if no timer will ever fire.
  TimePoint next_deadline() const noexcept { return next_deadline_.load(); }
  bool empty() const noexcept;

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

  void erase(std::size_t position) noexcept ABSL_EXCLUSIVE_LOCKS_REQUIRED(lock_);
  void settle(std::size_t hole, const Entry& entry) noexcept ABSL_EXCLUSIVE_LOCKS_REQUIRED(lock_);
  void put(std::size_t position, const Entry& entry) noexcept ABSL_EXCLUSIVE_LOCKS_REQUIRED(lock_);
  void publish() noexcept ABSL_EXCLUSIVE_LOCKS_REQUIRED(lock_);

  std::atomic<TimePoint> next_deadline_ = TimePoint::max();
  mutable SpinLock lock_;
  std::vector<Entry> heap_ ABSL_GUARDED_BY(lock_);
  std::uint64_t added_ ABSL_GUARDED_BY(lock_) = 0;
};

}  // namespace weft::internal
