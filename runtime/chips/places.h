// A count of free places, which one fibre takes and any thread gives back.
#pragma once

#include <cstdint>
#include <string>
#include <utility>

#include "runtime/core/base/sync.h"
#include "runtime/core/scheduler/fibre.h"
#include "runtime/core/scheduler/wake.h"

namespace weft::internal {

// Parking on it waits until a place is free. Unlike a wait on a channel, that keeps a `run` going.
class Places final : public ExternalWait {
 public:
  explicit Places(std::int64_t count) : free_(count) {}

  bool any_free() const noexcept {
    const Hold hold(lock_);
    return free_ > 0;
  }
  void take() noexcept {
    const Hold hold(lock_);
    --free_;
  }
  void give_back() noexcept {
    Fibre* waiter = nullptr;
    {
      const Hold hold(lock_);
      ++free_;
      waiter = std::exchange(waiter_, nullptr);
    }
    if (waiter != nullptr) wake(*waiter);
  }

  bool arm(Fibre& fibre) noexcept override {
    const Hold hold(lock_);
    if (free_ == 0) waiter_ = &fibre;
    return waiter_ != nullptr;
  }
  bool withdraw() noexcept override {
    const Hold hold(lock_);
    return std::exchange(waiter_, nullptr) != nullptr;
  }
  bool ends_outside() const noexcept override { return true; }
  std::string describe() const override { return "a connection to close, being at its max_open"; }

 private:
  mutable SpinLock lock_;  // A leaf.
  std::int64_t free_ ABSL_GUARDED_BY(lock_);
  Fibre* waiter_ ABSL_GUARDED_BY(lock_) = nullptr;
};

}  // namespace weft::internal
