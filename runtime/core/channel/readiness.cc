#include "runtime/core/channel/readiness.h"

#include <sys/eventfd.h>

#include <thread>
#include <utility>

#include "runtime/core/base/process.h"
#include "runtime/core/channel/ending.h"
#include "runtime/core/channel/transfer.h"
#include "runtime/core/scheduler/worker.h"

namespace weft::internal {
namespace {

bool has_value(const ChannelState& channel) noexcept {
  return channel.buffer != nullptr && channel.buffer->head != nullptr;
}

bool is_ready(const ChannelState& channel, Side side) noexcept
    ABSL_EXCLUSIVE_LOCKS_REQUIRED(channel.lock) {
  if (has_ended(channel, side, nullptr)) return true;
  if (side == kRead
          ? has_value(channel)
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

std::size_t buffered_count(ChannelState& channel) {
  refuse_after_fork();
  const QuickHold hold(channel.lock, thread_state());
  return channel.buffer == nullptr ? 0 : channel.buffer->used - channel.buffer->filling;
}

std::size_t capacity_of(const ChannelState& channel) noexcept {
  return channel.buffer == nullptr ? 0 : channel.buffer->capacity;
}

bool is_over(ChannelState& channel, Side side) {
  refuse_after_fork();
  release_caught();
  const QuickHold hold(channel.lock, thread_state());
  return has_ended(channel, side, running_group()) && (side == kWrite || !has_value(channel));
}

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
