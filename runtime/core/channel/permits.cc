// Locks and events are channels, so that cancellation, the collector and `dump` know them.
//
// A semaphore's object is the one reading end, and each permit that is out is a writing end. So a
// fibre that waits for a permit is a reader, and is live just when some permit's holder is. The
// buffer holds no values, and only counts. A permit that comes back goes straight to the oldest
// waiter, so none is free while anybody waits.
//
// An event's copies are writing ends, and setting it closes the channel.
#include "weft/core/internal/permits.h"

#include <stdexcept>
#include <string>

#include "runtime/core/base/process.h"
#include "runtime/core/channel/channel_table.h"
#include "runtime/core/channel/ending.h"
#include "runtime/core/scheduler/wake.h"
#include "weft/core/errors.h"

namespace weft::internal {
namespace {

bool take_if_free(ChannelState& permits, EndpointLink& permit) noexcept
    ABSL_EXCLUSIVE_LOCKS_REQUIRED(permits.lock) {
  if (permits.buffer->used == permits.buffer->capacity) return false;
  ++permits.buffer->used;
  permits.link(permit, kWrite);
  return true;
}

bool take_at_once(ChannelState& permits, EndpointLink& permit,
                  ThreadState& thread) noexcept ABSL_NO_THREAD_SAFETY_ANALYSIS {
  bool taken = false;
  with_lock(permits.lock, thread,
            [&]() ABSL_NO_THREAD_SAFETY_ANALYSIS { taken = take_if_free(permits, permit); });
  return taken;
}

[[gnu::noinline]] bool wait_for_permit(Waiter& waiter, EndpointLink& permit, Fibre& fibre,
                                       Worker& worker) noexcept {
  ChannelState& permits = *waiter.channel;
  waiter.payload.pointer = &permit;
  waiter.fibre = &fibre;
  fibre.approach(&permits);
  race_point();
  permits.lock.lock();
  const bool cancelled = fibre.group().flagged();
  const bool waits = !cancelled && !take_if_free(permits, permit);
  if (waits) {
    permits.enqueue(waiter, kRead);
    fibre.mark_parked(waiter, permits);
  }
  permits.lock.unlock();
  if (cancelled) return worker.slice().doom(Resumption::kCancelled);
  return waits || worker.count_step();
}

}  // namespace

void open_permits(EndpointLink& anchor, std::int64_t count, bool is_mutex,
                  std::source_location site) {
  if (count < 1) {
    throw std::invalid_argument("weft: a Semaphore needs at least 1 permit, and was given " +
                                std::to_string(count));
  }
  ChannelState& permits = new_channel(static_cast<std::size_t>(count), nullptr,
                                      is_mutex ? ChannelKind::kMutex : ChannelKind::kSemaphore);
  const Hold hold(permits.lock);
  permits.site = site;
  permits.link(anchor, kRead);
}

bool suspend_for_permit(Waiter& waiter, EndpointLink& permit) noexcept {
  Worker& worker = *current_worker();
  Fibre* const fibre = worker.slice().fibre_to_operate();
  if (fibre == nullptr) return true;
  if (!fibre->group().flagged() && take_at_once(*waiter.channel, permit, worker.thread()))
      [[likely]] {
    return worker.count_step();
  }
  return wait_for_permit(waiter, permit, *fibre, worker);
}

void try_take_permit(ChannelState& permits, EndpointLink& permit) {
  refuse_after_fork();
  ThreadState& thread = thread_state();
  if (take_at_once(permits, permit, thread)) ++thread.endpoints_moved;
}

void give_back_permit(EndpointLink& permit) noexcept {
  ChannelState& permits = *permit.channel;
  if (is_broken_by_fork()) {
    permit.channel = nullptr;
    return;
  }
  ThreadState& thread = thread_state();
  Waiter* heir = nullptr;
  Unused unused;
  {
    const QuickHold hold(permits.lock, thread);
    permits.unlink(permit, kWrite);
    heir = permits.claim(kRead);
    if (heir != nullptr) {
      permits.link(*static_cast<EndpointLink*>(heir->payload.pointer), kWrite);
    } else {
      --permits.buffer->used;
      unused.consider(permits);
    }
  }
  unused.free();
  if (heir == nullptr) return;
  race_point();
  ++thread.endpoints_moved;
  wake(*heir->fibre);
}

void open_event(EndpointLink& flag, std::source_location site) {
  ChannelState& event = new_channel(0, nullptr, ChannelKind::kEvent);
  const Hold hold(event.lock);
  event.site = site;
  event.link(flag, kWrite);
}

// Only the collector leaves notes on an event.
bool event_is_set(ChannelState& flag) {
  refuse_after_fork();
  const QuickHold hold(flag.lock, thread_state());
  return flag.closed && !flag.has_notes && !flag.lost_notes;
}

void check_event(ChannelState& flag) {
  if (!event_is_set(flag)) throw StatusError(stream_status(flag));
}

}  // namespace weft::internal
