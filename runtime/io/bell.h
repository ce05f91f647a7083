// Waking one fibre from any thread.
#pragma once

#include <string>
#include <utility>

#include "runtime/core/base/sync.h"
#include "runtime/core/scheduler/park.h"
#include "runtime/core/scheduler/wake.h"
#include "weft/core/scope.h"

namespace weft::internal {

// A ring that finds nobody waiting is kept for the next wait. So the fibre tests its condition and
// then waits, and the others change the condition and then ring.
class Bell final : private ExternalWait {
 public:
  // `what` finishes "the fibre waits for". If it is rung from `outside`, a `run` stays for it.
  Bell(const char* what, bool outside) : what_(what), outside_(outside) {}

  void ring() noexcept {
    Fibre* waiter = nullptr;
    {
      const Hold hold(lock_);
      waiter = std::exchange(waiter_, nullptr);
      rung_ = waiter == nullptr;
    }
    if (waiter != nullptr) wake(*waiter);
  }

  Task<> wait() { co_await Park(*this); }

  Task<> wait(Duration limit) {
    ScopeOptions options;
    options.timeout = limit;
    (co_await weft::scope(wait(), std::move(options))).IgnoreError();
  }

 private:
  bool arm(Fibre& fibre) noexcept override {
    const Hold hold(lock_);
    if (!std::exchange(rung_, false)) waiter_ = &fibre;
    return waiter_ != nullptr;
  }
  bool withdraw() noexcept override {
    const Hold hold(lock_);
    return std::exchange(waiter_, nullptr) != nullptr;
  }
  bool ends_outside() const noexcept override { return outside_; }
  std::string describe() const override { return what_; }

  const char* const what_;
  const bool outside_;
  SpinLock lock_;  // A leaf.
  bool rung_ ABSL_GUARDED_BY(lock_) = false;
  Fibre* waiter_ ABSL_GUARDED_BY(lock_) = nullptr;
};

}  // namespace weft::internal
