// Telling when a pool's workers would get more done if one of them did it all.
//
// Fibres that do little but pass values through the same channels spend their time, on two cores,
// in moving cache lines. Each worker times every few quanta. If it seldom met a channel that
// another thread had used last, that is the *lone pace*. If it often did, it adds up the time that
// the workers have lost or gained against one at that pace. A brief loss is what any theft costs.
// After a longer one the pool is *crowded*: nobody reports a surplus, and such workers give their
// fibres to the one that noticed first, the *keeper*. That lasts for a spell, which doubles for as
// long as trying again gives the same answer.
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

class Worker;

class alignas(kCacheLine) Crowding {
 public:
  // One worker's counts at one time.
  struct Reading {
    TimePoint time;
    std::uint64_t ticks = 0;
    std::uint64_t handovers = 0;
  };

  // One worker's part, which is called at the end of each quantum.
  class Gauge {
   public:
    void read(Worker& worker, TimePoint time) noexcept;

   private:
    Reading last_;
  };

  // Returns true if `worker` should give its fibres to the keeper.
  bool judge(const Reading& before, const Reading& now, std::size_t worker, int awake) noexcept;

  std::size_t keeper() const noexcept { return keeper_.get(); }
  bool is_crowded(TimePoint time) const noexcept { return time < until_.get(); }

 private:
  Published<std::size_t> keeper_;
  Published<double> lone_pace_;
  Published<double> lost_;  // In nanoseconds.
  Published<TimePoint> until_;
  Published<std::chrono::nanoseconds> spell_;
};

// A worker has run out of fibres, after `uses` of buffers that another thread is using. Going back
// for each next value would pass a channel's cache line to and fro, so it lets a run of them
// gather. The wait is in proportion to the last run, and so a lone value causes none.
std::chrono::nanoseconds time_to_gather(std::uint64_t uses) noexcept;

}  // namespace weft::internal
