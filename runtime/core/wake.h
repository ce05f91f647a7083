// Making a fibre active on its owner's threads. The caller owns the fibre, and holds no lock.
#pragma once

#include "runtime/core/worker.h"

namespace weft::internal {

// Sends each fibre to its owner, or to be adopted if that has closed. Empties the list.
void wake_all(FibreList& fibres) noexcept;

void wake_elsewhere(Fibre& fibre) noexcept;

// On its own worker it runs next.
inline void wake(Fibre& fibre, Worker* worker = current_worker()) noexcept {
  if (worker != nullptr && fibre.group().owner() == &worker->set()) [[likely]] {
    worker->push(fibre);
  } else {
    wake_elsewhere(fibre);
  }
}

// It runs after the fibres that are active already, so timers keep their order.
void wake_in_turn(Fibre& fibre) noexcept;

}  // namespace weft::internal
