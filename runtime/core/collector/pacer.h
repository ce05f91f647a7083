// Scheduling: which pass the collector's thread makes next, and when.
//
// A *near* pass looks only at the newest fibres of a set that has just fallen idle, which is where
// a lock-up usually is, so it costs the same however large the process. A *whole* pass looks at
// everything. Each kind rests in proportion to what it cost, unless it found garbage.
#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>
#include <memory>
#include <vector>

#include "weft/core/clock.h"

namespace weft::internal {

class ActiveSet;

// What the pacer tells the threads that spawn.
struct Growth {
  // A whole pass is due when the `population` has doubled and grown by this many.
  static constexpr std::int64_t kLeast = 32768;

  std::atomic<std::int64_t> limit = kLeast;
  std::atomic<bool> falling_behind = false;
  std::atomic<bool> objects_are_garbage = true;  // Unless few were, in the last large pass.
};

// Not counting those that are condemned.
std::int64_t live_fibres();
// Those, and the objects that a pass looks into.
std::int64_t population();

class Pacer {
 public:
  using Time = std::chrono::nanoseconds;

  explicit Pacer(Growth& growth) : growth_(growth) {}

  TimePoint next_near_pass() const { return near_due_; }
  void near_passes(const std::vector<std::weak_ptr<ActiveSet>>& idle);

  // Makes a whole pass if one is due, and returns when to ask again.
  TimePoint consider_whole_pass();

 private:
  void whole_pass(std::int64_t activity, std::int64_t live, std::int64_t everything);

  Growth& growth_;
  TimePoint near_due_;
  Time near_backoff_{0};

  std::int64_t activity_at_last_look_ = -1;
  std::int64_t activity_at_last_pass_ = -1;
  std::int64_t spawned_when_earned_ = 0;
  TimePoint last_look_;
  TimePoint last_pass_;
  TimePoint outdated_since_ = TimePoint::max();
  Time backoff_{0};
  Time last_cost_{0};  // Of the last whole pass, unless it found much.
  std::int64_t last_live_ = 0;
  std::int64_t other_items_ = 0;  // The buffers, vectors and endpoints that it looked at.
  int crowded_rounds_ = 0;
};

}  // namespace weft::internal
