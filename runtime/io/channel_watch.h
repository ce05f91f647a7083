// Learning that an operation on a channel might succeed, without making one.
#pragma once

#include "runtime/core/channel/thread_waiter.h"

namespace weft::internal {

// Stands in a channel's queue for a foreign event loop. A peer that finds it there takes it off,
// makes an eventfd readable, and goes on as if it had found nobody.
class ChannelWatch final : private ThreadWaiter {
 public:
  // The channel and `event` must outlive it.
  ChannelWatch(ChannelState& watched, Side watched_side, int event);
  ~ChannelWatch() { leave(); }

  // Leaves `event` readable just if the side is ready now, and else watches until it may be.
  void rearm() noexcept;

 private:
  void leave() noexcept;

  bool joined_ = false;
};

}  // namespace weft::internal
