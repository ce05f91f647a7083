// Awaiters for the layers above, whose fibres wait on other things than channels.
#pragma once

#include "runtime/core/scheduler/worker.h"

namespace weft::internal {

// Parks the fibre on `wait`, which is in its frame.
class Park : public Awaitable {
 public:
  explicit Park(ExternalWait& wait) noexcept : wait_(wait) {}

  [[gnu::noinline]] bool await_suspend(Suspended /*frame*/) noexcept {
    return this_slice().park(wait_) != Slice::Parking::kNoNeed;
  }
  static void await_resume() noexcept {}

 private:
  ExternalWait& wait_;
};

// For work that need never wait: it counts as `ticks` of the quantum, and a cancelled fibre ends
// here.
class YieldPoint : public Awaitable {
 public:
  explicit YieldPoint(std::uint64_t ticks) noexcept : ticks_(ticks) {}

  [[gnu::noinline]] bool await_suspend(Suspended /*frame*/) const noexcept {
    Worker& worker = *current_worker();
    if (worker.running()->group().cancelled_nearby())
      return worker.slice().doom(Resumption::kCancelled);
    return worker.count_step(ticks_);
  }
  static void await_resume() noexcept {}

 private:
  std::uint64_t ticks_;
};

}  // namespace weft::internal
