// Select.
//
// 1. Lock every arm's channel, in address order, and try the arms in a random order. If one
// matches,
//    no other has been touched.
// 2. Otherwise put every arm on its channel, start the timer, and unlock. Selects on both sides of
// a
//    channel cannot miss each other, since each looks and parks under its lock.
// 3. A peer, the timer, a canceller or the collector wins by `decide`, before it moves any value.
//    Whoever loses passes the arm by.
// 4. The woken fibre locks each channel but the winner's, to take its arm off. So the frame is
// stable
//    for anyone who holds one of those locks, including step 2 while it is still unlocking.
#include <algorithm>
#include <functional>

#include "absl/container/inlined_vector.h"
#include "runtime/core/channel_table.h"
#include "runtime/core/transfer.h"
#include "runtime/core/wake.h"
#include "runtime/core/worker.h"
#include "weft/core/internal/selection.h"

namespace weft::internal {
namespace {

// The channels of a select, each once, in the order to lock them. It is on the machine stack, so it
// can be used after the frame has been given away.
class LockSet {
 public:
  explicit LockSet(std::span<Arm> arms) {
    for (const Arm& arm : arms) channels_.push_back(arm.channel);
    if (channels_.size() == 2) {
      if (std::less<>()(channels_[1], channels_[0])) std::swap(channels_[0], channels_[1]);
    } else {
      std::sort(channels_.begin(), channels_.end(), std::less<>());
    }
    channels_.erase(std::unique(channels_.begin(), channels_.end()), channels_.end());
  }

  ChannelState* first() const noexcept { return channels_.front(); }

  void lock() const noexcept ABSL_NO_THREAD_SAFETY_ANALYSIS {
    for (ChannelState* channel : channels_) channel->lock.lock();
  }
  void unlock() const noexcept ABSL_NO_THREAD_SAFETY_ANALYSIS {
    for (ChannelState* channel : channels_) {
      channel->lock.unlock();
      race_point();
    }
  }

 private:
  absl::InlinedVector<ChannelState*, 8> channels_;
};

struct Ready {
  Arm* arm = nullptr;
  Match found;
};

// Also counts, in each choice, the arms that could yet be matched.
Ready find_ready(std::span<Arm> arms, Worker& worker) ABSL_NO_THREAD_SAFETY_ANALYSIS {
  // Relaxed: nobody else can see the counts until the channels are unlocked.
  for (const Arm& arm : arms) {
    arm.choice->open.store(arm.choice->open.load(std::memory_order_relaxed) + 1,
                           std::memory_order_relaxed);
  }
  absl::InlinedVector<Arm*, 8> untried;
  for (Arm& arm : arms) untried.push_back(&arm);
  for (std::size_t left = arms.size(); left > 0; --left) {
    Arm& arm = *std::exchange(untried[left == 1 ? 0 : worker.random(left)], untried[left - 1]);
    const Match found = match(*arm.channel, arm, arm.ops);
    if (found.kind == Match::kNone) continue;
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

bool Selection::suspend(std::span<Arm> arms, Duration timeout) ABSL_NO_THREAD_SAFETY_ANALYSIS {
  Worker& worker = *current_worker();
  Fibre& fibre = *worker.running();
  arms_ = arms;
  const LockSet locks(arms);
  const TimePoint deadline =
      timeout.is_infinite() ? TimePoint::max() : timeout.after(worker.set().now());

  fibre.approach(locks.first());
  race_point();
  locks.lock();
  if (fibre.group().flagged()) {
    locks.unlock();
    return worker.doom_running(Resumption::kCancelled);
  }

  // The stores to `winner_` and `open_choices_` here are private until the channels are unlocked.
  if (const Ready ready = find_ready(arms, worker); ready.arm != nullptr) {
    locks.unlock();
    winner_.store(index_of(*ready.arm), std::memory_order_relaxed);
    if (ready.found.kind == Match::kEnded) return worker.meet_end(*ready.arm);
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
    return worker.doom_running(Resumption::kStarved);
  }

  open_choices_.store(open, std::memory_order_relaxed);
  fibre_ = &fibre;
  parked_ = true;
  bool anchored = false;
  for (Arm& arm : arms) {
    arm.fibre = &fibre;
    arm.selection = this;
    arm.channel->enqueue(arm, arm.side);
    if (arm.channel == locks.first() && !std::exchange(anchored, true)) {
      arm.anchor = true;
      fibre.mark_parked(arm);
    }
  }
  if (!timeout.is_infinite()) {
    timers_ = &worker.set().timers();
    timers_->add(*this, deadline);
  }
  locks.unlock();
  return true;
}

bool Selection::close(Arm& arm) noexcept {
  if (--arm.choice->open > 0) return false;
  if (arm.soft) return decide(arm);
  return --open_choices_ == 0 && !has_timeout() && decide(kAbandoned);
}

void Selection::fire() noexcept {
  fibre_->resumption = Resumption::kUnlessCancelled;
  wake_in_turn(*fibre_);
}

void Selection::leave_channels() noexcept {
  parked_ = false;
  const std::size_t winner = winner_.load(std::memory_order_acquire);
  for (Arm& arm : arms_) {
    // An arm that won with a value was unlinked by its peer.
    if (index_of(arm) == winner && arm.outcome == Outcome::kMoved) continue;
    race_point();
    ChannelState& channel = *arm.channel;
    bool unused = false;
    {
      const Hold hold(channel.lock);
      if (arm.next == nullptr) continue;
      channel.remove(arm);
      unused = channel.unused();
    }
    if (unused) free_channel(channel);
  }
  // A fibre that has been adopted has left its timer behind, fired, in a set that may have gone.
  if (timers_ == &current_worker()->set().timers()) timers_->remove(*this);
}

}  // namespace weft::internal
