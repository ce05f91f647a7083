// Every call that the scheduler makes into the folders after it. They are declared here and defined
// there, so this file is the only place where a dependency runs the other way.
#pragma once

#include <source_location>

#include "runtime/core/scheduler/slice.h"

namespace weft::internal {

class ActiveSet;
class Worker;

// Defined in channel/.

// Takes `fibre` off the channel that it is parked on, if any. Returns true if the caller now owns
// it.
bool withdraw_from_channel(Fibre& fibre) noexcept;

// What the end of a stream means for the fibre that has met it.
struct Ending {
  Failure failure = {};            // Empty if it is a clean one.
  std::source_location site = {};  // Of the channel.
  Side side = kRead;               // The fibre's.
  bool survives = false;           // It is in `next` or `offer`.
  bool fails_reader = false;       // There was no memory to record why it ended.
  bool unwanted = false;  // Its source was stopped, as nothing that it could write will be read.
};
Ending find_ending(Waiter& waiter) noexcept;

// Defined in collector/.

// Starts the collector's thread, unless it is running. If nothing is running in a set, a pass is
// likely to be worth it, and that is given as `idle`. Returns false if no thread can be started.
// The set's own workers must then call `collect_in_place`.
bool alert_collector(ActiveSet* idle = nullptr) noexcept;
void collect_in_place() noexcept;

// Defined in owners/.

// Runs the calling thread's `worker`, which is its set's only one, until the set has closed.
void drive_to_end(Worker& worker) noexcept;

}  // namespace weft::internal
