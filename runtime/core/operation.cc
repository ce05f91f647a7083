// Reads and writes: by a fibre, without waiting, and by a thread that blocks.
#include "weft/core/internal/operation.h"

#include "runtime/core/process.h"
#include "runtime/core/transfer.h"
#include "runtime/core/wake.h"
#include "runtime/core/worker.h"
#include "weft/core/errors.h"

namespace weft::internal {
namespace {

void park(ChannelState& channel, Fibre& fibre, Waiter& waiter, Side side) noexcept
    ABSL_EXCLUSIVE_LOCKS_REQUIRED(channel.lock) {
  waiter.fibre = &fibre;
  channel.enqueue(waiter, side);
  fibre.mark_parked(waiter);
}

// Every case but the two commonest, which `suspend` handles itself.
[[gnu::noinline]] bool suspend_in_general(ChannelState& channel, Worker& worker, Waiter& waiter,
                                          const ValueOps* ops) ABSL_UNLOCK_FUNCTION(channel.lock) {
  Fibre& fibre = *worker.running();
  if (fibre.group().flagged()) {
    channel.lock.unlock();
    return worker.doom_running(Resumption::kCancelled);
  }
  const Match found = match(channel, waiter, ops);
  if (found.kind == Match::kNone) {
    park(channel, fibre, waiter, waiter.side);
    channel.lock.unlock();
    return true;
  }
  channel.lock.unlock();
  if (found.kind == Match::kEnded) return worker.meet_end(waiter);
  if (found.kind != Match::kPeer) worker.note_buffering();
  complete(found, waiter, ops);
  return worker.count_message();
}

template <Side kSide>
[[gnu::always_inline]] inline bool suspend(Waiter& waiter, const ValueOps* ops) {
  constexpr Side kOther = opposite(kSide);
  Worker& worker = *current_worker();
  Fibre& fibre = *worker.running();
  ChannelState& channel = *waiter.channel;
  const Group& group = fibre.group();

  fibre.approach(&channel);
  race_point();
  channel.lock.lock();
  if (channel.buffer == nullptr && !group.flagged()) [[likely]] {
    Waiter* peer = channel.waiters[kOther];
    if (peer == nullptr) {
      if (channel.endpoints[kOther] != nullptr) [[likely]] {
        park(channel, fibre, waiter, kSide);
        channel.lock.unlock();
        race_point();
        return true;
      }
    } else if (ops == nullptr && peer->kind == WaiterKind::kFibre) [[likely]] {
      Fibre& other = *peer->fibre;
      channel.unlink(*peer, kOther);
      other.mark_unparked();
      channel.lock.unlock();
      race_point();
      if constexpr (kSide == kRead) {
        waiter.payload = peer->payload;
      } else {
        peer->payload = waiter.payload;
      }
      wake(other, &worker);
      return worker.count_message();
    }
  }
  return suspend_in_general(channel, worker, waiter, ops);
}

}  // namespace

bool suspend_read(Waiter& waiter, const ValueOps* ops) { return suspend<kRead>(waiter, ops); }

bool suspend_write(Waiter& waiter, const ValueOps* ops) { return suspend<kWrite>(waiter, ops); }

bool try_transfer(Waiter& waiter, const ValueOps* ops) {
  refuse_after_fork();
  ChannelState& channel = *waiter.channel;
  channel.lock.lock();
  const Match found = match(channel, waiter, ops);
  channel.lock.unlock();
  if (found.kind == Match::kNone || found.kind == Match::kEnded) return false;
  complete(found, waiter, ops);
  if (Worker* worker = current_worker()) worker->counters().messages.add();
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
  ChannelState& channel = *waiter.channel;
  ThreadWaiter sleeper(waiter);
  channel.lock.lock();
  const Match found = match(channel, waiter, ops);
  if (found.kind == Match::kNone) channel.enqueue(sleeper, sleeper.side);
  channel.lock.unlock();
  if (found.kind != Match::kNone) {
    complete(found, waiter, ops);
    return found.kind != Match::kEnded;
  }
  sleeper.wait();
  waiter.payload = sleeper.payload;
  return moved(sleeper.outcome);
}

}  // namespace weft::internal
