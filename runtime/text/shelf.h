// Machines that learn as they work, kept between uses.
#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <memory>

#include "runtime/core/base/sync.h"
#include "runtime/core/base/thread_state.h"

namespace weft::internal {

// Each thread mostly gets back the machine that it has taught.
template <typename Machine>
class Shelf {
 public:
  Shelf() = default;
  Shelf(const Shelf&) = delete;
  Shelf& operator=(const Shelf&) = delete;
  ~Shelf() {
    for (Slot& slot : slots_) delete slot.machine.load();
  }

  // The arguments are for a new one.
  template <typename... Arguments>
  std::unique_ptr<Machine> take(const Arguments&... arguments) {
    std::unique_ptr<Machine> machine(own_slot().exchange(nullptr));
    return machine != nullptr ? std::move(machine) : std::make_unique<Machine>(arguments...);
  }

  void put_back(std::unique_ptr<Machine> machine) noexcept {
    if (!machine->bloated()) machine.reset(own_slot().exchange(machine.release()));
  }

 private:
  struct alignas(kCacheLine) Slot {
    std::atomic<Machine*> machine = nullptr;
  };

  std::atomic<Machine*>& own_slot() noexcept {
    return slots_[thread_state().token % slots_.size()].machine;
  }

  std::array<Slot, 64> slots_;
};

}  // namespace weft::internal
