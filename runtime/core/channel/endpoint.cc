// Endpoints come, move and go; and when the last of a side goes, its peers are released.
//
// After a fork that left the runtime unusable, endpoints are not linked at all. They cannot report
// an error, and their channels' locks may never be released.
#include "weft/core/internal/endpoint.h"

#include <exception>
#include <new>
#include <utility>

#include "runtime/core/base/process.h"
#include "runtime/core/channel/block.h"
#include "runtime/core/channel/channel_table.h"
#include "runtime/core/channel/transfer.h"
#include "runtime/core/scheduler/upcalls.h"
#include "runtime/core/scheduler/wake.h"
#include "runtime/core/scheduler/worker.h"

namespace weft::internal {

struct HeldEndpoint {
  EndpointLink link;
  Side side;
  HeldEndpoint* next;
};

namespace {

bool hold_endpoint(Slice& slice, EndpointLink& endpoint, Side side) noexcept {
  auto* held = new (std::nothrow) HeldEndpoint{{}, side, slice.held};
  if (held == nullptr) return false;
  move_endpoint(held->link, endpoint, side);
  slice.held = held;
  return true;
}

void link(ChannelState& channel, EndpointLink& endpoint, Side side) noexcept
    ABSL_EXCLUSIVE_LOCKS_REQUIRED(channel.lock) {
  endpoint.channel = &channel;
  endpoint.next = std::exchange(channel.endpoints[side], &endpoint);
  endpoint.previous = &channel.endpoints[side];
  if (endpoint.next != nullptr) endpoint.next->previous = &endpoint.next;
}

// Returns true if the caller must wake `waiter`, whose peers have all gone.
bool take_stranded(ChannelState& channel, Waiter& waiter) noexcept
    ABSL_EXCLUSIVE_LOCKS_REQUIRED(channel.lock) {
  if (waiter.kind == WaiterKind::kArm) {
    Arm& arm = static_cast<Arm&>(waiter);
    if (!arm.selection->close(arm)) return false;
  }
  channel.remove(waiter);
  return true;
}

// Returns the waiters of `side` to wake, oldest first, linked through `previous`.
Waiter* take_stranded(ChannelState& channel, Side side) noexcept
    ABSL_EXCLUSIVE_LOCKS_REQUIRED(channel.lock) {
  Waiter* const oldest = channel.waiters[side];
  if (oldest == nullptr) return nullptr;
  Waiter* taken = nullptr;
  Waiter* waiter = oldest->previous;
  for (bool more = true; more;) {
    more = waiter != oldest;
    Waiter& current = *std::exchange(waiter, waiter->previous);
    if (take_stranded(channel, current)) current.previous = std::exchange(taken, &current);
  }
  return taken;
}

void release_stranded(Waiter* waiters) noexcept {
  const Worker* worker = current_worker();
  const Resumption doom =
      worker != nullptr && worker->reaping() ? Resumption::kCollected : Resumption::kStarved;
  FibreList fibres;
  while (waiters != nullptr) {
    Waiter& waiter = *std::exchange(waiters, waiters->previous);
    waiter.outcome = Outcome::kEnded;
    if (waiter.kind == WaiterKind::kThread) {
      static_cast<ThreadWaiter&>(waiter).release();
    } else {
      waiter.fibre->resumption = waiter.soft ? Resumption::kUnlessCancelled : doom;
      fibres.push_back(*waiter.fibre);
    }
  }
  wake_all(fibres);
}

}  // namespace

// No other thread can reach the lists yet: one with a stale pointer stops at the version.
void open_channel(EndpointLink& in, EndpointLink& out, std::size_t capacity, const ValueOps* ops,
                  std::source_location site) ABSL_NO_THREAD_SAFETY_ANALYSIS {
  ChannelState& channel = new_channel(capacity, ops, /*anchor=*/false);
  channel.site = site;
  link(channel, in, kRead);
  link(channel, out, kWrite);
}

void open_anchor(EndpointLink& anchor) {
  ChannelState& channel = new_channel(1, nullptr, /*anchor=*/true);
  const Hold hold(channel.lock);
  link(channel, anchor, kRead);
}

bool has_endpoints(ChannelState& channel, Side side) noexcept {
  const Hold hold(channel.lock);
  return channel.endpoints[side] != nullptr;
}

void copy_endpoint(EndpointLink& to, const EndpointLink& from, Side side) noexcept {
  ThreadState& thread = thread_state();
  thread.activity.add();
  ChannelState& channel = *from.channel;
  to.channel = &channel;
  if (is_broken_by_fork()) return;
  const QuickHold hold(channel.lock, thread);
  link(channel, to, side);
  ++channel.version[opposite(side)];
}

void move_endpoint(EndpointLink& to, EndpointLink& from, Side side) noexcept {
  ChannelState& channel = *std::exchange(from.channel, nullptr);
  to.channel = &channel;
  if (is_broken_by_fork()) return;
  ThreadState& thread = thread_state();
  {
    const QuickHold hold(channel.lock, thread);
    to.next = from.next;
    to.previous = from.previous;
    *to.previous = &to;
    if (to.next != nullptr) to.next->previous = &to.next;
    ++channel.version[opposite(side)];
  }
  thread.activity.add();
}

void drop_endpoint(EndpointLink& endpoint, Side side) noexcept {
  if (Worker* worker = current_worker(); worker != nullptr && worker->unwinding()) [[unlikely]] {
    if (hold_endpoint(worker->slice(), endpoint, side)) return;
  }
  ChannelState& channel = *std::exchange(endpoint.channel, nullptr);
  if (is_broken_by_fork()) return;
  Waiter* stranded = nullptr;
  Discarded values;
  bool unused = false;
  ThreadState& thread = thread_state();
  {
    const QuickHold hold(channel.lock, thread);
    *endpoint.previous = endpoint.next;
    if (endpoint.next != nullptr) endpoint.next->previous = endpoint.previous;
    ++channel.version[opposite(side)];
    if (channel.endpoints[side] == nullptr) {
      stranded = take_stranded(channel, opposite(side));
      if (side == kRead && channel.buffer != nullptr && !channel.anchor) values.take_all(channel);
      unused = channel.unused();
    }
  }
  thread.activity.add();
  race_point();
  if (unused) free_channel(channel);
  values.destroy();
  if (stranded != nullptr) release_stranded(stranded);
}

void drop_held_endpoints(HeldEndpoint*& list) noexcept {
  while (HeldEndpoint* held = list) {
    list = held->next;
    drop_endpoint(held->link, held->side);
    delete held;
  }
}

}  // namespace weft::internal
