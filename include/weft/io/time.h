// Sleeping and ticking, on the monotonic clock or a run's virtual one.
//
//   co_await weft::sleep_for(100ms);
#pragma once

#include <variant>

#include "weft/core/channel.h"
#include "weft/core/clock.h"
#include "weft/core/task.h"

namespace weft {

// The fibre is live meanwhile, and so is whatever waits on its endpoints. Sleepers wake in the
// order of their deadlines. One whose time has passed still yields.
Task<> sleep_until(TimePoint deadline);
Task<> sleep_for(Duration length);

// Gives the time once a period, starting one period from now, until it is destroyed. A reader that
// falls behind gets one late tick and misses the rest.
//
//   weft::Ticker ticker(1s);
//   auto got = co_await weft::select(events.next(), ticker.read());
class Ticker {
 public:
  // Spawns a fibre, so it must be called in one. Throws `std::invalid_argument` for a period of
  // zero.
  explicit Ticker(Duration period);

  // To `co_await`, or as an arm of `select`.
  auto read() const { return ticks_.read(); }

 private:
  In<TimePoint> ticks_;
  Out<std::monostate> alive_;  // Never written: its end stops the fibre.
};

}  // namespace weft
