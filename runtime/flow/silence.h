// How long some sources have been silent, as far as can be told.
//
// Time in which they were at work does not count. Nor may time in which they were ready and had no
// worker. So a listener waits in several steps, and is credited with no more than it asked for,
// however late it wakes. After each it yields, which gives every fibre that is ready a turn.
#pragma once

#include <algorithm>
#include <chrono>
#include <utility>

#include "runtime/flow/holdback.h"

namespace weft::internal {

class Silence {
 public:
  using Span = std::chrono::nanoseconds;

  explicit Silence(Holdback::Watch sources) : sources_(std::move(sources)) {}

  Span length() const { return length_; }
  void reset() { length_ = most_ = {}; }

  // Gives how long to wait next, on the way to a silence of `goal`.
  Span begin_step(Span goal) {
    constexpr int kSteps = 16;
    // So that it does not spin while they are at work.
    constexpr Span kLeastAgain = std::chrono::milliseconds(1);
    const Span least = most_ == Span() ? std::min(goal, kLeastAgain) : kLeastAgain;
    if (goal == Span::max()) return begin_tick(goal);
    return begin(std::max(std::min(goal - length_, goal / kSteps), least), /*is_capped=*/true);
  }
  // For one that is past all doubt, and so goes by the clock.
  Span begin_tick(Span tick) { return begin(tick, /*is_capped=*/false); }

  void end_wait() {
    const Span heard = now() - start_ - (sources_.time_at_work() - worked_);
    length_ += std::clamp(heard, Span(), most_);
  }

 private:
  Span begin(Span wait, bool is_capped) {
    start_ = now();
    worked_ = sources_.time_at_work();
    most_ = is_capped ? wait : Span::max();
    return wait;
  }

  Holdback::Watch sources_;
  Span length_ = {};
  TimePoint start_;
  Span worked_ = {};
  Span most_ = {};
};

}  // namespace weft::internal
