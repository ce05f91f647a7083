// Select.
//
// 1. Lock every arm's channel, and try the arms at random or in order. If one matches, no other has
//    been touched.
// 2. Otherwise put every arm on its channel, start the timer, and unlock. Selects on both sides of
//    a channel cannot miss each other, since each looks and parks under its lock.
// 3. A peer, the timer, a canceller or the collector wins by `decide`, before it moves any value.
//    Whoever loses passes the arm by.
// 4. The woken fibre locks each channel but the winner's, to take its arm off. So the frame is
//    stable for anyone who holds one of those locks, including step 2 while it is still unlocking.
#include <algorithm>
#include <functional>
#include <new>

#include "absl/container/inlined_vector.h"
#include "runtime/core/channel/channel_table.h"
#include "runtime/core/channel/ending.h"
#include "runtime/core/channel/transfer.h"
#include "runtime/core/scheduler/wake.h"
#include "runtime/core/scheduler/worker.h"
#include "weft/core/internal/selection.h"

namespace weft::internal {
namespace {

// Holds the locks of a select's channels: all by their bias, or else each once, in address order.
// It is on the machine stack, so it can be used after the frame has been given away.
class LockSet {
 public:
  LockSet(std::span<Arm> arms, ThreadState& thread, Group& group) : thread_(thread) {
    ChannelLock::enter_section(thread);
    bool biased = group.uses_bias();
    for (const Arm& arm : arms) biased = biased && arm.channel->lock.favours(thread);
    race_point();
    if (biased) return;
    ChannelLock::leave_section(thread);
    lock(arms, group);
  }

  void unlock() noexcept ABSL_NO_THREAD_SAFETY_ANALYSIS {
    if (channels_.empty()) ChannelLock::leave_section(thread_);
    for (ChannelState* channel : channels_) {
      channel->lock.unlock();
      race_point();
    }
    asked.wake();
  }

  Asked asked;

 private:
  void lock(std::span<Arm> arms, Group& group) ABSL_NO_THREAD_SAFETY_ANALYSIS {
    for (const Arm& arm : arms) claim_line(channels_.emplace_back(arm.channel));
    if (channels_.size() == 2) {
      if (std::less<>()(channels_[1], channels_[0])) std::swap(channels_[0], channels_[1]);
    } else {
      std::sort(channels_.begin(), channels_.end(), std::less<>());
    }
    channels_.erase(std::unique(channels_.begin(), channels_.end()), channels_.end());
    for (ChannelState* channel : channels_) {
      channel->lock.lock();
      if (channel->lock.extend_streak(thread_)) group.use_bias();
    }
  }

  ThreadState& thread_;
  absl::InlinedVector<ChannelState*, 8> channels_;
};

// Step 4, for one arm.
void take_off(Arm& arm, Worker& worker) noexcept {
  ChannelState& channel = *arm.channel;
  Unused unused;
  {
    const QuickHold hold(channel.lock, worker.thread());
    if (arm.next == nullptr) return;
    channel.remove(arm, /*foreseen=*/worker.slice().stranded != nullptr);
    unused.consider(channel);
  }
  unused.free();
}

// Whether `match` would find nothing, and do nothing.
bool is_quiet(const Arm& arm) noexcept ABSL_NO_THREAD_SAFETY_ANALYSIS {
  const ChannelState& channel = *arm.channel;
  return channel.waiters[opposite(arm.side)] == nullptr && !channel.closed &&
         channel.endpoints[opposite(arm.side)] != nullptr &&
         (arm.side == kRead ? !channel.has_value()
                            : channel.buffer == nullptr && !channel.has_notes);
}

struct Ready {
  Arm* arm = nullptr;
  Match found;
};

// Also counts, in each choice, the arms that could yet be matched. If none is ready, `untried` has
// them all in the order that they were tried.
Ready find_ready(std::span<Arm> arms, bool in_order, Worker& worker,
                 Asked& asked) ABSL_NO_THREAD_SAFETY_ANALYSIS {
  // Relaxed: nobody else can see the counts until the channels are unlocked.
  for (Arm& arm : arms) {
    arm.choice->open.store(arm.choice->open.load(std::memory_order_relaxed) + 1,
                           std::memory_order_relaxed);
    arm.untried = &arm;
  }
  for (std::span<Arm> left = arms; !left.empty(); left = left.subspan(1)) {
    const std::size_t pick = left.size() == 1 || in_order ? 0 : worker.random(left.size());
    std::swap(left[pick].untried, left.front().untried);
    Arm& arm = *left.front().untried;
    if (is_quiet(arm)) continue;
    const Match found = match(*arm.channel, arm, arm.ops, asked);
    if (found.kind == Match::kNone) continue;
    arm.ended = found.kind == Match::kEnded;
    if (arm.ended) pass_end_by(*arm.channel, arm.side);
    if (found.kind != Match::kEnded || (--arm.choice->open == 0 && arm.soft)) return {&arm, found};
  }
  return {};
}

std::size_t count_open_choices(std::span<const Arm> arms) {
  std::size_t count = 0;
  const Choice* last = nullptr;
  for (const Arm& arm : arms) {
    if (std::exchange(last, arm.choice) != arm.choice && arm.choice->open.load() > 0) ++count;
  }
  return count;
}

}  // namespace

bool Selection::suspend(std::span<Arm> arms, Duration timeout,
                        bool in_order) ABSL_NO_THREAD_SAFETY_ANALYSIS {
  Worker& worker = *current_worker();
  Fibre* const running = worker.slice().fibre_to_operate();
  if (running == nullptr) return true;
  Fibre& fibre = *running;
  if (!arms_.empty()) [[unlikely]] {
    start_again();
  }
  arms_ = arms;
  fibre.approach(arms.front().channel);
  race_point();
  LockSet locks(arms, worker.thread(), fibre.group());
  if (fibre.group().flagged()) {
    locks.unlock();
    return worker.slice().doom(Resumption::kCancelled);
  }

  // The stores to `winner_` and `open_choices_` here are private until the channels are unlocked.
  if (const Ready ready = find_ready(arms, in_order, worker, locks.asked); ready.arm != nullptr) {
    locks.unlock();
    winner_.store(index_of(*ready.arm), std::memory_order_relaxed);
    if (ready.found.kind == Match::kEnded) return meet_end(index_of(*ready.arm));
    complete(ready.found, *ready.arm, ready.arm->ops);
    return worker.count_message();
  }
  if (timeout.nanoseconds().count() == 0) {
    locks.unlock();
    winner_.store(kTimedOut, std::memory_order_relaxed);
    return worker.count_step();
  }
  const std::size_t open = count_open_choices(arms);
  if (open == 0 && timeout.is_infinite()) {
    locks.unlock();
    return meet_end(kAbandoned);
  }

  open_choices_.store(open, std::memory_order_relaxed);
  fibre_ = &fibre;
  parked_ = true;
  // A peer takes the oldest, so this order decides between arms on one channel.
  for (Arm& arm : arms) {
    arm.untried->channel->enqueue(*arm.untried, arm.untried->side);
    arm.fibre = &fibre;
    arm.selection = this;
  }
  arms.front().anchor = true;
  fibre.mark_parked(arms.front(), *arms.front().channel);
  if (!timeout.is_infinite()) {
    timers_ = &worker.set().timers();
    if (!timers_->add(*this, timeout.after(worker.set().now()), worker.index())) {
      for (Arm& arm : arms) arm.channel->remove(arm);
      parked_ = false;
      locks.unlock();
      throw std::bad_alloc();
    }
  }
  locks.unlock();
  return true;
}

bool Selection::meet_end(std::size_t winner) noexcept {
  winner_.store(winner, std::memory_order_relaxed);
  Arm& arm = arms_[winner == kAbandoned ? 0 : winner];
  arm.selection = this;
  return this_slice().meet_end(arm);
}

void Selection::start_again() noexcept {
  winner_.store(kUndecided);
  timers_ = nullptr;
  for (Arm& arm : arms_) {
    arm.outcome = Outcome::kMoved;
    arm.choice->open.store(0);
  }
}

bool Selection::close(Arm& arm) noexcept {
  arm.ended = true;
  pass_end_by(*arm.channel, arm.side);
  if (--arm.choice->open > 0) return false;
  if (arm.soft) return decide(arm);
  return --open_choices_ == 0 && !has_timeout() && decide(kAbandoned);
}

void Selection::fire() noexcept {
  fibre_->resumption = Resumption::kUnlessCancelled;
  wake_elsewhere(*fibre_);
}

void Selection::leave_channels() noexcept {
  Worker& worker = *current_worker();
  parked_ = false;
  const std::size_t winner = winner_.load(std::memory_order_acquire);
  for (std::size_t index = 0; Arm & arm : arms_) {
    // An arm that won with a value was unlinked by its peer.
    if (index++ == winner && arm.outcome == Outcome::kMoved) continue;
    race_point();
    take_off(arm, worker);
  }
  // A fibre that has been adopted has left its timer behind, fired, in a set that may have gone.
  if (timers_ == &worker.set().timers()) timers_->remove(*this);
}

}  // namespace weft::internal
