// Every call that the scheduler makes into the folders after it. They are declared here and defined
// there, so this file is the only place where a dependency runs the other way.
#pragma once

#include <memory>
#include <source_location>

#include "runtime/core/scheduler/chore.h"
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

// Records `failure` as the reason for those that have none yet.
void explain_held(HeldEndpoints& endpoints, const Failure& failure) noexcept;
// Lets their peers see that they have gone, and empties the list.
void release_held(HeldEndpoints& endpoints) noexcept;

// Defined in collector/.

// Starts the collector's thread, unless it is running.
void start_collector() noexcept;

// Nothing in `set` is running, so a pass is likely to be worth it. Returns false if the collector
// has no thread and cannot start one. The set's own workers must then call `collect_in_place`.
bool note_idle(ActiveSet& set) noexcept;
void collect_in_place() noexcept;

// Defined in owners/.

// Gives a new owner to fibres whose `run` has returned, and empties the list. They become active in
// the calling thread's scheduler; or, if it has none or they are to go `apart`, in a new one.
void adopt_orphans(FibreList& orphans, bool apart) noexcept;

// Makes the calling thread's `worker` the owner of `fibre`, if its `run` has returned.
void adopt_if_orphan(Worker& worker, Fibre& fibre) noexcept;

// Gives another fibre some of the tasks that the running fibre's outermost branch has not started.
// The slice may then go on as a new fibre's. Returns false only if the fibre has been cancelled.
enum class Split : std::uint8_t { kHalf, kAll };
bool promote_outermost(Worker& worker, Split split) noexcept;

// Has `chore` done by a new scheduler, on a thread of its own.
void do_apart(std::unique_ptr<Chore> chore) noexcept;

}  // namespace weft::internal
