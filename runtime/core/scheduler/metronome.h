// A thread that pokes busy workers every half millisecond, so that timers and descriptors are
// served even if steps that were quick turn slow (quantum.h). It sleeps while no set is on its
// list.
#pragma once

namespace weft::internal {

class ActiveSet;

// Sets `on_metronome`, until all the set's workers are found idle. It does nothing if there is no
// thread or memory for that.
void add_to_metronome(ActiveSet& set) noexcept;
// For a set that is closing.
void remove_from_metronome(ActiveSet& set) noexcept;

}  // namespace weft::internal
