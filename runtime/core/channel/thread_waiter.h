// A thread that is not a worker, on a channel.
#pragma once

#include <atomic>
#include <cstdint>

#include "runtime/core/base/thread_state.h"
#include "weft/core/internal/operation.h"

namespace weft::internal {

class ThreadWaiter : public Waiter {
 public:
  explicit ThreadWaiter(const Waiter& operation)
      : Waiter(operation.channel, operation.side, /*survives_end=*/true) {
    payload = operation.payload;
    kind = WaiterKind::kThread;
  }

  // It spins for a moment first, if the thread's last wait was short.
  void wait() noexcept;

  // The waiter may destroy this object before the call returns.
  void release() noexcept;

  // See io/channel_watch.h.
  friend bool is_watch(const Waiter& waiter) noexcept;

 protected:
  enum State : std::uint32_t { kAwake, kAsleep, kReleased };

  std::atomic<State> state_ = kAwake;
  int event_ = -1;  // A watch's.
};

inline bool is_watch(const Waiter& waiter) noexcept {
  return waiter.kind == WaiterKind::kThread && static_cast<const ThreadWaiter&>(waiter).event_ >= 0;
}

// When one thread has lately used a buffer straight after another.
struct Turns {
  // It has done so again, and has moved `values` in all. Returns true at the second close turn in a
  // row.
  bool are_close(std::int64_t nanoseconds, std::uint64_t values) noexcept;

  std::int64_t last;
  std::uint64_t values_then;
  bool last_was_close;
};

// For a thread that has just used a buffer straight after another thread. If they keep doing that
// by turns, each operation waits for the channel's cache line. So this one then stands back, for up
// to 32 us, until the other has filled or emptied the buffer.
void give_way(ChannelState& channel, Side side, ThreadState& thread) noexcept;

}  // namespace weft::internal
