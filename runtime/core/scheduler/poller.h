// All that the core knows of descriptors: something that may have fibres to wake. The io layer
// gives a set one when a fibre of it first waits on a descriptor.
#pragma once

#include "weft/core/clock.h"

namespace weft::internal {

class Poller {
 public:
  virtual ~Poller() = default;

  // Wakes the fibres whose descriptors are ready, without waiting. Any worker may call it.
  virtual void poll() noexcept = 0;

  // Sleeps until `poll` has something to do (and then returns true), `interrupt` is called, or the
  // deadline passes. Only the watcher calls it.
  virtual bool wait(TimePoint deadline) noexcept = 0;
  virtual void interrupt() noexcept = 0;
};

}  // namespace weft::internal
