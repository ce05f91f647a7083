// Reads and writes: by a fibre, without waiting, and by a thread that blocks.
#include "weft/core/internal/operation.h"

#include "runtime/core/base/process.h"
#include "runtime/core/channel/block.h"
#include "runtime/core/channel/ending.h"
#include "runtime/core/channel/transfer.h"
#include "runtime/core/scheduler/upcalls.h"
#include "runtime/core/scheduler/wake.h"
#include "runtime/core/scheduler/worker.h"
#include "weft/core/errors.h"

#include <new>
#include <string>

namespace weft::internal {
namespace {

void park(ChannelState& channel, Fibre& fibre, Waiter& waiter, Side side) noexcept
    ABSL_EXCLUSIVE_LOCKS_REQUIRED(channel.lock) {
  waiter.fibre = &fibre;
  channel.enqueue(waiter, side);
  fibre.mark_parked(waiter, channel);
}

[[gnu::noinline]] bool wake_in_general(Fibre& other, Worker& worker) noexcept {
  wake(other, &worker);
  return worker.count_message();
}

// The channel's lock is held, by its bias if `kBiased`, on entry to each of these, and they release
// it. The analysis cannot follow that.
template <bool kBiased>
void unlock(ChannelState& channel, ThreadState& thread) noexcept ABSL_NO_THREAD_SAFETY_ANALYSIS {
  kBiased ? ChannelLock::leave_section(thread) : channel.lock.unlock();
  race_point();
}

// Every case but the commonest, which `match_or_park` handles itself.
template <bool kBiased>
[[gnu::noinline]] bool suspend_in_general(Waiter& waiter, const ValueOps* ops, Fibre& fibre,
                                          Worker& worker) ABSL_NO_THREAD_SAFETY_ANALYSIS {
  ChannelState& channel = *waiter.channel;
  Asked asked;
  const Match found = match(channel, waiter, ops, asked);
  if (found.kind == Match::kNone) park(channel, fibre, waiter, waiter.side);
  unlock<kBiased>(channel, worker.thread());
  asked.wake();
  if (found.kind == Match::kNone) return true;
  if (found.kind == Match::kEnded) return worker.slice().meet_end(waiter);
  complete(found, waiter, ops);
  return worker.count_message();
}

// The oldest peer is no fibre's plain operation. Most often it is an arm of a select.
template <Side kSide, bool kBiased>
[[gnu::noinline]] bool meet_other_peer(Waiter& waiter, const ValueOps* ops, Fibre& fibre,
                                       Worker& worker) ABSL_NO_THREAD_SAFETY_ANALYSIS {
  ChannelState& channel = *waiter.channel;
  Waiter& peer = *channel.waiters[opposite(kSide)];
  Arm* const arm = peer.kind == WaiterKind::kArm ? static_cast<Arm*>(&peer) : nullptr;
  if (arm == nullptr || channel.closed || channel.endpoints[opposite(kSide)] == nullptr ||
      !arm->selection->decide(*arm)) {
    return suspend_in_general<kBiased>(waiter, ops, fibre, worker);
  }
  channel.remove(peer);
  unlock<kBiased>(channel, worker.thread());
  if (ops == nullptr) {
    (kSide == kRead ? waiter : peer).payload = (kSide == kRead ? peer : waiter).payload;
    return wake_in_general(*peer.fibre, worker);
  }
  exchange(waiter, peer, ops);
  return worker.count_message();
}

// A value of any size that goes through a buffer, and concerns nobody who waits.
template <Side kSide, bool kBiased>
[[gnu::noinline]] bool pass_block(Waiter& waiter, const ValueOps* ops, Fibre& fibre,
                                  Worker& worker) ABSL_NO_THREAD_SAFETY_ANALYSIS {
  ChannelState& channel = *waiter.channel;
  Buffer& buffer = *channel.buffer;
  if constexpr (kSide == kRead) {
    Block& block = *std::exchange(buffer.head, buffer.head->next);
    --buffer.used;
    ++channel.version[kWrite];
    unlock<kBiased>(channel, worker.thread());
    ops->emplace(waiter.payload.pointer, &block + 1);
    ops->destroy(&block + 1);
    deallocate(&block, block.size);
  } else {
    if (!append_plain(buffer, waiter.payload.pointer, *ops))
      return suspend_in_general<kBiased>(waiter, ops, fibre, worker);
    ++buffer.used;
    unlock<kBiased>(channel, worker.thread());
  }
  return worker.count_message();
}

// A word that goes into or comes out of the middle of a block.
template <Side kSide>
[[gnu::always_inline]] inline bool pass_word(Waiter& waiter, const ChannelState& channel,
                                             Buffer& buffer) ABSL_NO_THREAD_SAFETY_ANALYSIS {
  if constexpr (kSide == kRead) {
    // The pointers of an empty buffer are null.
    const auto address = [](const Payload* word) { return reinterpret_cast<std::uintptr_t>(word); };
    const std::uintptr_t next = address(buffer.oldest) + sizeof(Payload);
    if (next >= address(buffer.head_end) || next == address(buffer.vacant) ||
        channel.waiters[kWrite] != nullptr) [[unlikely]] {
      return false;
    }
    waiter.payload = *buffer.oldest++;
    --buffer.used;
  } else {
    // It has a value, so it has readers, and none of them waits.
    if (!buffer.has_vacancy() || buffer.used == buffer.capacity || channel.closed) [[unlikely]] {
      return false;
    }
    *buffer.vacant++ = waiter.payload;
    ++buffer.used;
  }
  return true;
}

// The same for one that begins or ends a block. The buffer has a value or room, and no peer waits.
template <Side kSide, bool kBiased>
[[gnu::noinline]] bool pass_word_at_edge(Waiter& waiter, Fibre& fibre,
                                         Worker& worker) ABSL_NO_THREAD_SAFETY_ANALYSIS {
  ChannelState& channel = *waiter.channel;
  Buffer& buffer = *channel.buffer;
  Block* spent = nullptr;
  if constexpr (kSide == kRead) {
    waiter.payload = *buffer.oldest;
    spent = buffer.advance(1);
    --buffer.used;
    ++channel.version[kWrite];
  } else {
    if (channel.closed || channel.endpoints[kRead] == nullptr || !find_vacancy(buffer, spent)) {
      return suspend_in_general<kBiased>(waiter, nullptr, fibre, worker);
    }
    *buffer.vacant++ = waiter.payload;
    ++buffer.used;
  }
  unlock<kBiased>(channel, worker.thread());
  if (spent != nullptr) deallocate(spent, spent->size);
  return worker.count_message();
}

// Its only calls are tail calls, so the common path saves no registers.
template <Side kSide, bool kBiased>
[[gnu::always_inline]] inline bool hand_over(Waiter& waiter, Waiter& peer, ChannelState& channel,
                                             Worker& worker,
                                             ThreadState& thread) ABSL_NO_THREAD_SAFETY_ANALYSIS {
  Fibre& other = *peer.fibre;
  channel.unlink(peer, opposite(kSide));
  other.mark_unparked();
  (kSide == kRead ? waiter : peer).payload = (kSide == kRead ? peer : waiter).payload;
  if (!kBiased || other.group().owner() != &worker.set() || !worker.queue().favours(thread))
      [[unlikely]] {
    unlock<kBiased>(channel, thread);
    return wake_in_general(other, worker);
  }
  const bool first = worker.queue().put_in_slot(other);
  unlock<kBiased>(channel, thread);
  if (!first) return worker.count_message();
  // This needs no step of its own, since it cannot happen again before a dispatch.
  worker.counters().messages.add();
  return false;
}

template <Side kSide, bool kBiased>
[[gnu::noinline]] bool hand_over_object(Waiter& waiter, const ValueOps* ops,
                                        Worker& worker) ABSL_NO_THREAD_SAFETY_ANALYSIS {
  ChannelState& channel = *waiter.channel;
  Waiter& peer = *channel.waiters[opposite(kSide)];
  channel.unlink(peer, opposite(kSide));
  peer.fibre->mark_unparked();
  unlock<kBiased>(channel, worker.thread());
  exchange(waiter, peer, ops);
  return worker.count_message();
}

// For a fibre that is not cancelled.
template <Side kSide, bool kBiased, bool kWord>
[[gnu::always_inline]] inline bool match_or_park(Waiter& waiter, const ValueOps* ops,
                                                 ChannelState& channel, Worker& worker,
                                                 ThreadState& thread, Fibre& fibre,
                                                 Buffer* buffer) ABSL_NO_THREAD_SAFETY_ANALYSIS {
  constexpr Side kOther = opposite(kSide);
  Waiter* const peer = channel.waiters[kOther];
  // A reader waits only at an empty buffer, but a writer's value must go behind those in a full
  // one.
  if (peer != nullptr) {
    if (peer->kind == WaiterKind::kFibre && (kSide == kWrite || buffer == nullptr)) [[likely]] {
      return kWord ? hand_over<kSide, kBiased>(waiter, *peer, channel, worker, thread)
                   : hand_over_object<kSide, kBiased>(waiter, ops, worker);
    }
    if (kSide == kWrite || buffer == nullptr)
      return meet_other_peer<kSide, kBiased>(waiter, ops, fibre, worker);
  } else if (buffer == nullptr || (kSide == kRead ? buffer->head == nullptr
                                                  : buffer->used == buffer->capacity)) [[likely]] {
    if (channel.endpoints[kOther] != nullptr && !channel.closed) [[likely]] {
      park(channel, fibre, waiter, kSide);
      unlock<kBiased>(channel, thread);
      return true;
    }
  } else if (kWord) {
    if (!kBiased && pass_word<kSide>(waiter, channel, *buffer)) {
      unlock<kBiased>(channel, thread);
      return worker.count_message();
    }
    return pass_word_at_edge<kSide, kBiased>(waiter, fibre, worker);
  } else if (ops->moves_plainly && buffer->head != nullptr && (kSide == kRead || !channel.closed)) {
    return pass_block<kSide, kBiased>(waiter, ops, fibre, worker);
  }
  return suspend_in_general<kBiased>(waiter, ops, fibre, worker);
}

template <Side kSide, bool kWord>
[[gnu::noinline]] bool suspend_locking(Waiter& waiter, const ValueOps* ops,
                                       Worker& worker) ABSL_NO_THREAD_SAFETY_ANALYSIS {
  ChannelState& channel = *waiter.channel;
  claim_line(&channel);
  Fibre* const fibre = worker.slice().fibre_to_operate();
  if (fibre == nullptr) return true;
  ThreadState& thread = worker.thread();
  Group& group = fibre->group();
  fibre->approach(&channel);
  race_point();
  channel.lock.lock();
  if (channel.lock.extend_streak(thread)) [[unlikely]] {
    group.use_bias();
  }
  if (channel.buffer != nullptr) ++thread.buffer_uses;
  if (group.flagged()) [[unlikely]] {
    channel.lock.unlock();
    return worker.slice().doom(Resumption::kCancelled);
  }
  if (kSide == kWrite && channel.has_notes && waiter.soft) [[unlikely]] {
    return suspend_in_general<false>(waiter, ops, *fibre, worker);
  }
  return match_or_park<kSide, false, kWord>(waiter, ops, channel, worker, thread, *fibre,
                                            channel.buffer);
}

template <Side kSide, bool kWord, bool kMayOffer = (kSide == kWrite)>
[[gnu::always_inline]] inline bool suspend(Waiter& waiter, const ValueOps* ops) {
  ChannelState& channel = *waiter.channel;
  Worker& worker = *current_worker();
  ThreadState& thread = worker.thread();
  ChannelLock::enter_section(thread);
  Fibre* const fibre = worker.slice().fibre_if_favoured_by(channel.lock);
  race_point();
  if (fibre != nullptr && !(kMayOffer && channel.has_notes && waiter.soft)) [[likely]] {
    const Group& group = fibre->group();
    const auto may_park = [&] {
      fibre->approach(&channel);
      std::atomic_signal_fence(std::memory_order_seq_cst);
      race_point();
      return group.may_park_by_bias();
    };
    if (Buffer* const buffer = channel.buffer; buffer == nullptr) {
      if (may_park()) [[likely]] {
        return match_or_park<kSide, true, kWord>(waiter, ops, channel, worker, thread, *fibre,
                                                 nullptr);
      }
    } else if (kWord && !group.flagged() && pass_word<kSide>(waiter, channel, *buffer)) {
      // It did not park, so a canceller need not be able to find it.
      unlock<true>(channel, thread);
      return worker.count_message();
    } else if (may_park()) {
      return match_or_park<kSide, true, kWord>(waiter, ops, channel, worker, thread, *fibre,
                                               buffer);
    }
  }
  ChannelLock::leave_section(thread);
  return suspend_locking<kSide, kWord>(waiter, ops, worker);
}

// The collector took it that nothing could serve a fibre here, and now a thread has come to.
[[gnu::cold]] void warn_of_misjudgement(const std::source_location& site) {
  if (!first_warning(Warning::kMisjudged, site)) return;
  warn("weft: a thread used the channel made at " + place(site) +
       " after the collector had reclaimed the fibre that waited on it. The thread reaches an "
       "endpoint through a pointer or reference into that fibre, which the collector cannot see: "
       "give the thread its own copy of the endpoint");
}

// For an operation that is no fibre's wait. `sleeper`, if given, is queued if it has to wait.
Match match_now(Waiter& waiter, const ValueOps* ops, ThreadWaiter* sleeper) {
  ChannelState& channel = *waiter.channel;
  ThreadState& thread = thread_state();
  Asked asked;
  channel.lock.lock();
  channel.lock.note_user(thread);
  if (ops == nullptr && channel.buffer != nullptr && !channel.has_notes &&
      channel.written_off == 0 &&
      (waiter.side == kRead ? pass_word<kRead>(waiter, channel, *channel.buffer)
                            : pass_word<kWrite>(waiter, channel, *channel.buffer))) {
    channel.lock.unlock();
    ++thread.values_moved;
    return {Match::kDone};
  }
  Match found = match(channel, waiter, ops, asked);
  const bool misjudged = channel.written_off == 1U << opposite(waiter.side) &&
                         found.kind != Match::kPeer && found.kind != Match::kEnded &&
                         current_worker() == nullptr;
  const std::source_location site = misjudged ? site_of(channel) : std::source_location();
  // That fibre's destructors may be waiting for this thread.
  if (misjudged && found.kind == Match::kNone) found.kind = Match::kEnded;
  if (sleeper != nullptr && found.kind == Match::kNone) channel.enqueue(*sleeper, sleeper->side);
  channel.lock.unlock();
  asked.wake();
  if (found.kind != Match::kNone && found.kind != Match::kEnded) {
    ++thread.values_moved;
    complete(found, waiter, ops);
  }
  if (misjudged) warn_of_misjudgement(site);
  return found;
}

// A thread has no pool whose `on_lock_up` could be told.
bool thread_meets_end(Waiter& waiter) {
  const Ending ending = find_ending(waiter);
  if (ending.failure.is(Failure::Kind::kLockUp) && ending.failure.claim_report() &&
      first_warning(Warning::kLockUp, ending.site)) {
    warn(ending.failure.status().message());
  }
  return false;
}

}  // namespace

bool withdraw_from_channel(Fibre& fibre) noexcept {
  ChannelState* channel = fibre.approached();
  if (channel == nullptr) return false;
  race_point();
  const Hold hold(channel->lock);
  return fibre.parked_on(channel) && channel->withdraw(fibre, Selection::kAbandoned);
}

void throw_empty_endpoint(Side side) {
  throw UsageError(std::string("weft: ") + (side == kRead ? "read from" : "write to") +
                   " an empty endpoint: it was default-constructed, moved from or reset");
}

void throw_failed_move(Outcome outcome) {
  if (outcome == Outcome::kNoMemory) throw std::bad_alloc();
  throw std::runtime_error(
      "weft: the value did not cross the channel: moving it threw an exception on the other side");
}

[[gnu::noinline]] bool suspend_read_word(Waiter& waiter) {
  return suspend<kRead, true>(waiter, nullptr);
}

[[gnu::noinline]] bool suspend_write_word(Waiter& waiter) {
  return suspend<kWrite, true, false>(waiter, nullptr);
}

bool suspend_read(Waiter& waiter, const ValueOps* ops) {
  return ops == nullptr ? suspend_read_word(waiter) : suspend<kRead, false>(waiter, ops);
}

bool suspend_write(Waiter& waiter, const ValueOps* ops) {
  return ops == nullptr ? suspend<kWrite, true>(waiter, nullptr)
                        : suspend<kWrite, false>(waiter, ops);
}

bool suspend_until_asked(Waiter& waiter) {
  Worker& worker = *current_worker();
  if (worker.slice().fibre_to_operate() == nullptr) return true;
  ChannelState& channel = *waiter.channel;
  Fibre& fibre = worker.slice().fibre();
  waiter.kind = WaiterKind::kProbe;
  fibre.approach(&channel);
  channel.lock.lock();
  const bool cancelled = fibre.group().flagged();
  const bool ended = has_ended(channel, kWrite, &fibre.group());
  const bool asked =
      channel.waiters[kRead] != nullptr ||
      (channel.buffer != nullptr && channel.buffer->used < channel.buffer->capacity &&
       channel.endpoints[kRead] != nullptr);
  if (!cancelled && !ended && !asked) park(channel, fibre, waiter, kWrite);
  channel.lock.unlock();
  if (cancelled) return worker.slice().doom(Resumption::kCancelled);
  return ended ? worker.slice().meet_end(waiter) : !asked;
}

bool try_transfer(Waiter& waiter, const ValueOps* ops) {
  refuse_after_fork();
  release_caught();
  Worker* const worker = current_worker();
  if (worker != nullptr && waiter.side == kRead && worker->slice().too_late_for_a_value())
      [[unlikely]] {
    worker->running()->group().note(Group::Fate::kCutShort);
    return false;
  }
  const Match found = match_now(waiter, ops, nullptr);
  if (found.kind == Match::kNone || found.kind == Match::kEnded) return false;
  if (worker != nullptr) worker->counters().messages.add();
  return true;
}

bool blocking_transfer(Waiter& waiter, const ValueOps* ops) {
  if (current_worker() != nullptr) {
    throw_usage_error(
        waiter.side == kRead
            ? "weft: blocking_next was called on a worker thread, and would stall its fibres. In a "
              "fibre, use co_await in.next()"
            : "weft: blocking_write was called on a worker thread, and would stall its fibres. In "
              "a fibre, use co_await out.offer(value)");
  }
  refuse_after_fork();
  ThreadState& thread = thread_state();
  const std::uint64_t handovers = thread.handovers;
  ThreadWaiter sleeper(waiter);
  const Match found = match_now(waiter, ops, &sleeper);
  if (thread.handovers != handovers && found.kind >= Match::kBuffered && found.peer == nullptr)
    give_way(*waiter.channel, waiter.side, thread);
  if (found.kind != Match::kNone) return found.kind != Match::kEnded || thread_meets_end(waiter);
  sleeper.wait();
  waiter.payload = sleeper.payload;
  return moved(sleeper.outcome) || thread_meets_end(sleeper);
}

}  // namespace weft::internal
