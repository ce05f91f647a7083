// Telling when a pool's workers would get more done if one of them did it all.
//
// Fibres that do little but pass values through the same channels spend their time, on two cores,
// in moving cache lines. Each worker times every few quanta. If it seldom met a channel that
// another thread had used last, that is the *lone pace*. If it often did, and the workers together
// go hardly faster than the lone pace, the pool is *crowded*: nobody reports a surplus, and such
// workers give their fibres to the one that noticed first, the *keeper*. That lasts for a spell,
// which doubles for as long as trying again gives the same answer.
//
// A fibre behind a slice of several microseconds is still stolen. All of this is a hint, so it is
// relaxed.
#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>

#include "runtime/core/base/sync.h"
#include "weft/core/clock.h"

namespace weft::internal {

class alignas(kCacheLine) Crowding {
 public:
  // One worker's counts at one time.
  struct Reading {
    TimePoint time;
    std::uint64_t ticks = 0;
    std::uint64_t handovers = 0;
  };

  // Returns true if `worker` should give its fibres to the keeper.
  bool judge(const Reading& before, const Reading& now, std::size_t worker, int awake) noexcept;

  std::size_t keeper() const noexcept { return keeper_.get(); }
  bool is_crowded(TimePoint time) const noexcept { return time < until_.get(); }

 private:
  Published<std::size_t> keeper_;
  Published<double> lone_pace_;
  Published<TimePoint> until_;
  Published<std::chrono::nanoseconds> spell_;
};

}  // namespace weft::internal
