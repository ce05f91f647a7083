// What the rest of the runtime tells the collector, and asks of it. docs/collector.md has the
// algorithm.
#pragma once

#include <cstdint>
#include <string>

#include "runtime/core/scheduler/upcalls.h"
#include "weft/core/collector.h"

namespace weft::internal {

class ActiveSet;
class Roster;

inline constexpr std::int64_t kSpawnsBetweenChecks = 512;

// Called after every `kSpawnsBetweenChecks` spawns on a thread, with the roster of the last if that
// thread is its worker. If garbage is being made faster than it is found, the caller is made to
// look through the newest fibres there.
void note_growth(Roster* roster) noexcept;

// A pass by the only worker of `set`. If `thorough`, cycles through other sets, buffers and vectors
// are found too. Returns true if it is worth another. If memory runs out, it cancels the set.
bool collect_own(ActiveSet& set, bool thorough) noexcept;

// What the task of a `run` waits for, in one line.
std::string describe_principal(ActiveSet& set);

// `weft::dump`, for the fibres of one set or, given null, of all.
std::string describe(const ActiveSet* only, const DumpOptions& options);

// A `Traced` object is about to be made. If garbage is being made faster than it is destroyed, the
// caller is held back for a moment.
void note_new_object() noexcept;

}  // namespace weft::internal
