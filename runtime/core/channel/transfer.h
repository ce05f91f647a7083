// Matching an operation with a peer or the buffer, in two halves: what is decided under the
// channel's lock, and the moving and waking that follow it.
#pragma once

#include <utility>

#include "runtime/core/channel/channel_state.h"
#include "runtime/core/channel/thread_waiter.h"

namespace weft::internal {

struct Match {
  enum Kind : std::uint8_t {
    kNone,      // The operation must wait.
    kEnded,     // No peer can ever come.
    kPeer,      // Exchange with `peer`.
    kBuffered,  // The reader takes `block`, or has had a word. Its place is reserved for `peer`, if
                // there is one.
    kReserved,  // The writer has a place in the buffer.
    kDone,      // A value went through the buffer under the lock. Wake `peer`, and free `block`.
  };

  Kind kind = kNone;
  Waiter* peer = nullptr;
  Block* block = nullptr;
};

// The probes and watches that an operation has taken off its channel, to be woken once that is
// unlocked.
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
// That, for kPeer.
void exchange(Waiter& waiter, Waiter& peer, const ValueOps* ops);

}  // namespace weft::internal
