// Every call that the scheduler makes into the folders after it. They are declared here and defined
// there, so this file is the only place where a dependency runs the other way.
#pragma once

#include "runtime/core/scheduler/fibre.h"

namespace weft::internal {

// Defined in channel/.

// Takes `fibre` off the channel that it is parked on, if any. Returns true if the caller now owns
// it.
bool withdraw_from_channel(Fibre& fibre) noexcept;

struct HeldEndpoint;
// Drops the endpoints that a slice has held back, and empties the list.
void drop_held_endpoints(HeldEndpoint*& list) noexcept;

// Defined in collector/.

// Starts the collector's thread, unless it is running.
void start_collector() noexcept;

// Fibres are waiting and nothing is running, so a pass is likely to be worth it.
void note_idle() noexcept;

// Defined in owners/.

// Gives a new owner to fibres whose `run` has returned, and empties the list. They become active in
// the calling thread's scheduler; or, if it has none or they are to go `apart`, in a new one.
void adopt(FibreList& orphans, bool apart) noexcept;

}  // namespace weft::internal
