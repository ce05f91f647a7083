// Endpoints come, move and go; and when the last of a side goes, its peers are released.
//
// After a fork that left the runtime unusable, endpoints are not linked at all. They cannot report
// an error, and their channels' locks may never be released.
#include "weft/core/internal/endpoint.h"

#include <exception>
#include <stdexcept>
#include <utility>

#include "runtime/core/base/process.h"
#include "runtime/core/channel/block.h"
#include "runtime/core/channel/channel_table.h"
#include "runtime/core/channel/ending.h"
#include "runtime/core/channel/transfer.h"
#include "runtime/core/scheduler/worker.h"

namespace weft::internal {

namespace {

// A fibre that keeps another writing end has not failed as a writer, if it catches the exception.
bool keeps_a_writer(const ChannelState& channel, const Fibre& fibre) noexcept
    ABSL_EXCLUSIVE_LOCKS_REQUIRED(channel.lock) {
  constexpr int kMostLookedAt = 32;
  const EndpointLink* other = channel.endpoints[kWrite];
  for (int i = 0; other != nullptr && i < kMostLookedAt; other = other->next, ++i) {
    const Frame* frame = fibre.top;
    for (int depth = 0; frame != nullptr && !frame->is_branch && depth < kMostLookedAt;
         frame = frame->caller, ++depth) {
      if (frame->contains(other)) return true;
    }
  }
  return false;
}

// With no `failure`, an exception that is not yet known is destroying it. If `holder` is given, its
// slice holds the endpoint: see ending.h.
[[gnu::noinline]] void drop_for_failure(EndpointLink& endpoint, Side side, const Failure& failure,
                                        Worker* holder) noexcept {
  ChannelState& channel = *endpoint.channel;
  SpareNotes spare;
  HeldSide* held = holder != nullptr ? try_new<HeldSide>() : nullptr;
  Aftermath aftermath;
  {
    const QuickHold hold(channel.lock, thread_state());
    channel.unlink(endpoint, side);
    const bool unseen = channel.closed || (channel.endpoints[opposite(side)] == nullptr &&
                                           channel.waiters[opposite(side)] == nullptr);
    const bool harmless = unseen || (!failure && side == kWrite && !holder->slice().tearing_down &&
                                     keeps_a_writer(channel, *holder->running()));
    if (ChannelNotes* notes = harmless ? nullptr : spare.notes_of(channel)) {
      // One reader of many that fails is nothing to the writers.
      Failure& noted = notes->failure[side];
      if (failure.outranks(noted) ||
          (!noted && (side == kWrite || channel.endpoints[kRead] == nullptr))) {
        noted = failure;
      }
      if (held != nullptr) {
        const bool placed = holder->running()->group().policy().placed;
        const bool alone = notes->held[kRead] + notes->held[kWrite] == 0;
        notes->holder =
            !placed && (alone || notes->holder == &holder->set()) ? &holder->set() : nullptr;
        ++notes->held[side];
        if (!failure && side == kWrite) ++notes->unexplained;
        held->channel = &channel;
        held->side = side;
        held->unexplained = !failure;
        HeldEndpoints one = {held, held, failure ? 0U : 1U};
        holder->slice().hold(one);
        held = nullptr;
      } else if (holder != nullptr) {
        channel.lost_notes = true;
      }
    }
    aftermath.after_drop(channel, side);
  }
  thread_state().activity.add();
  delete_object(held);
  aftermath.finish();
}

// Returns false if the endpoint is going in the normal way.
bool dropped_for_failure(EndpointLink& endpoint, Side side) noexcept {
  if (endpoint.channel->is_lock()) return false;
  if (const Failure* cause = thread_state().discarding) {
    drop_for_failure(endpoint, side, *cause, nullptr);
    return true;
  }
  Worker* const worker = current_worker();
  if (worker == nullptr) {
    if (std::uncaught_exceptions() == 0) return false;
    drop_for_failure(
        endpoint, side,
        {absl::StatusCode::kUnknown, "weft: an exception on a thread destroyed an endpoint"},
        nullptr);
    return true;
  }
  const Slice& slice = worker->slice();
  if (slice.cause && slice.running() != nullptr) {
    const Group& group = slice.running()->group();
    if (side == kRead && group.unwanted()) return false;
    drop_for_failure(endpoint, side, slice.cause,
                     group.parent() != nullptr && group.flagged() ? worker : nullptr);
    return true;
  }
  if (!worker->slice().unwinding()) return false;
  drop_for_failure(endpoint, side, {}, worker);
  return true;
}

// It releases the channel's lock.
[[gnu::noinline]] void end_side(ChannelState& channel, Side side, ThreadState& thread,
                                bool biased) noexcept ABSL_NO_THREAD_SAFETY_ANALYSIS {
  Aftermath aftermath;
  aftermath.after_drop(channel, side);
  biased ? ChannelLock::leave_section(thread) : channel.lock.unlock();
  thread.activity.add();
  aftermath.finish();
}

[[gnu::noinline]] void drop_locking(EndpointLink& endpoint, Side side,
                                    ThreadState& thread) noexcept ABSL_NO_THREAD_SAFETY_ANALYSIS {
  ChannelState& channel = *endpoint.channel;
  channel.lock.lock();
  channel.lock.extend_streak(thread);
  race_point();
  channel.unlink(endpoint, side);
  end_side(channel, side, thread, /*biased=*/false);
}

[[gnu::noinline]] void drop_in_general(EndpointLink& endpoint, Side side) noexcept {
  if (is_broken_by_fork()) {
    endpoint.channel = nullptr;
  } else if (!dropped_for_failure(endpoint, side)) {
    drop_locking(endpoint, side, thread_state());
  }
}

}  // namespace

// No other thread can reach the lists yet: one with a stale pointer stops at the version.
void open_channel(EndpointLink& in, EndpointLink& out, std::size_t capacity, const ValueOps* ops,
                  std::source_location site) ABSL_NO_THREAD_SAFETY_ANALYSIS {
  ChannelState& channel = new_channel(capacity, ops, ChannelKind::kChannel);
  channel.site = site;
  channel.link(in, kRead);
  channel.link(out, kWrite);
}

void open_anchor(EndpointLink& anchor, const ValueOps* object) {
  ChannelState& channel =
      new_channel(1, object, object != nullptr ? ChannelKind::kTraced : ChannelKind::kStorage);
  const Hold hold(channel.lock);
  channel.link(anchor, kRead);
}

bool has_endpoints(ChannelState& channel, Side side) noexcept {
  const Hold hold(channel.lock);
  return (channel.endpoints[side] != nullptr || is_held(channel, side)) && !channel.closed;
}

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
  if (!has_ended(channel, side, running_group())) return false;
  if (side == kWrite) return true;
  if (channel.has_value()) return false;
  if (channel.has_notes) channel.notes->failure[kWrite].note_met(site_of(channel));
  return true;
}

void copy_endpoint(EndpointLink& to, const EndpointLink& from, Side side) noexcept {
  ThreadState& thread = thread_state();
  thread.activity.add();
  ++thread.endpoints_moved;
  ChannelState& channel = *from.channel;
  to.channel = &channel;
  if (is_broken_by_fork()) return;
  with_lock(channel.lock, thread, [&to, side]() ABSL_NO_THREAD_SAFETY_ANALYSIS {
    to.channel->link(to, side);
    ++to.channel->version[opposite(side)];
  });
}

void move_endpoint(EndpointLink& to, EndpointLink& from, Side side) noexcept {
  ChannelState& channel = *std::exchange(from.channel, nullptr);
  to.channel = &channel;
  if (is_broken_by_fork()) return;
  ThreadState& thread = thread_state();
  thread.activity.add();
  ++thread.endpoints_moved;
  with_lock(
      channel.lock, thread,
      [&to, &from](Side peers) ABSL_NO_THREAD_SAFETY_ANALYSIS {
        to.next = from.next;
        to.previous = from.previous;
        *to.previous = &to;
        if (to.next != nullptr) to.next->previous = &to.next;
        ++to.channel->version[peers];
        from = {};
      },
      opposite(side));
}

// Most endpoints go in the normal way, and many are not the last of their side.
void drop_endpoint(EndpointLink& endpoint, Side side) noexcept ABSL_NO_THREAD_SAFETY_ANALYSIS {
  Worker* const worker = current_worker();
  if (worker == nullptr || is_broken_by_fork()) return drop_in_general(endpoint, side);
  ThreadState& thread = worker->thread();
  const Slice& slice = worker->slice();
  if (thread.discarding != nullptr || thread.uncaught_exceptions() > 0 || slice.cause ||
      slice.failing) {
    return drop_in_general(endpoint, side);
  }
  ChannelState& channel = *endpoint.channel;
  if (!channel.lock.try_enter(thread)) return drop_locking(endpoint, side, thread);
  channel.unlink(endpoint, side);
  if (channel.endpoints[side] == nullptr) return end_side(channel, side, thread, /*biased=*/true);
  ChannelLock::leave_section(thread);
  thread.activity.add();
}

void fail_endpoint(EndpointLink& endpoint, const absl::Status& status) {
  if (status.ok()) {
    throw std::invalid_argument(
        "weft: Out::fail was given OK. To end a stream cleanly, use reset()");
  }
  refuse_after_fork();
  drop_for_failure(endpoint, kWrite, {Failure::Kind::kGiven, status}, nullptr);
}

}  // namespace weft::internal
