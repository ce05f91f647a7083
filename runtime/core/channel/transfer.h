// Matching an operation with a peer or the buffer, in two halves: what is decided under the
// channel's lock, and the moving and waking that follow it.
#pragma once

#include <condition_variable>
#include <mutex>
#include <utility>

#include "runtime/core/channel/channel_state.h"

namespace weft::internal {

struct Match {
  enum Kind : std::uint8_t {
    kNone,      // The operation must wait.
    kEnded,     // No peer can ever come.
    kPeer,      // Exchange with `peer`.
    kBuffered,  // The reader takes `block`. Its place is reserved for `peer`, if there is one.
    kReserved,  // The writer has a place in the buffer.
    kDone,      // A word went through the buffer under the lock. Wake `peer`, and free `block`.
  };

  Kind kind = kNone;
  Waiter* peer = nullptr;
  Block* block = nullptr;
};

// The probes that a reader has taken off its channel, to be woken once that is unlocked.
class Asked {
 public:
  void add(Waiter& probe) noexcept { probe.previous = std::exchange(probes_, &probe); }
  void wake() noexcept {
    if (probes_ != nullptr) [[unlikely]] {
      wake_probes();
    }
  }

 private:
  void wake_probes() noexcept;

  Waiter* probes_ = nullptr;
};

Match match(ChannelState& channel, Waiter& waiter, const ValueOps* ops, Asked& asked) noexcept
    ABSL_EXCLUSIVE_LOCKS_REQUIRED(channel.lock);

// The running fibre's group, or null on a thread that runs none.
const Group* running_group() noexcept;

// For any kind but kNone and kEnded, with no lock held. It throws only if moving the value does,
// and has then woken the peer.
void complete(const Match& found, Waiter& waiter, const ValueOps* ops);

// A thread that is not a worker, asleep on a channel.
class ThreadWaiter : public Waiter {
 public:
  explicit ThreadWaiter(const Waiter& operation)
      : Waiter(operation.channel, operation.side, /*survives_end=*/true) {
    payload = operation.payload;
    kind = WaiterKind::kThread;
  }

  void wait() {
    std::unique_lock hold(mutex_);
    wake_.wait(hold, [this] { return released_; });
  }

  // Notifies under the mutex, because the waiter destroys this object as soon as it can return.
  void release() noexcept {
    const std::lock_guard hold(mutex_);
    released_ = true;
    wake_.notify_one();
  }

 private:
  std::mutex mutex_;
  std::condition_variable wake_;
  bool released_ = false;
};

}  // namespace weft::internal
