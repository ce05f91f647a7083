#include "runtime/io/channel_watch.h"

#include <sys/eventfd.h>

#include <thread>
#include <utility>

#include "runtime/core/base/process.h"
#include "runtime/core/channel/ending.h"
#include "runtime/core/scheduler/upcalls.h"

namespace weft::internal {
namespace {

bool is_ready(const ChannelState& channel, Side side) noexcept
    ABSL_EXCLUSIVE_LOCKS_REQUIRED(channel.lock) {
  if (has_ended(channel, side, nullptr)) return true;
  if (side == kRead
          ? channel.has_value()
          : channel.buffer != nullptr && channel.buffer->used < channel.buffer->capacity) {
    return true;
  }
  const Waiter* const oldest = channel.waiters[opposite(side)];
  for (const Waiter* peer = oldest; peer != nullptr;
       peer = peer->next == oldest ? nullptr : peer->next) {
    if (!is_watch(*peer)) return true;
  }
  return false;
}

}  // namespace

ChannelWatch::ChannelWatch(ChannelState& watched, Side watched_side, int event)
    : ThreadWaiter(Waiter(&watched, watched_side, /*survives_end=*/true)) {
  event_ = event;
  rearm();
}

void ChannelWatch::rearm() noexcept {
  leave();
  eventfd_t rings = 0;
  eventfd_read(event_, &rings);
  state_.store(kAwake);
  {
    const Hold hold(channel->lock);
    joined_ = !is_ready(*channel, side);
    if (joined_) channel->enqueue(*this, side);
  }
  if (!joined_) eventfd_write(event_, 1);
}

void ChannelWatch::leave() noexcept {
  if (!std::exchange(joined_, false) || is_broken_by_fork()) return;
  {
    const Hold hold(channel->lock);
    if (stranding == Stranding::kNone && next != nullptr) return channel->remove(*this);
  }
  // Whoever took it off is about to release it.
  while (state_.load() != kReleased) std::this_thread::yield();
  if (std::exchange(stranding, Stranding::kNone) == Stranding::kCopied) delete_object(ending);
}

}  // namespace weft::internal
