// The untyped state of a select. It lives in the waiting frame; runtime/core/channel/select.cc has
// the protocol.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <span>

#include "weft/core/clock.h"
#include "weft/core/internal/operation.h"
#include "weft/core/internal/timer.h"

namespace weft::internal {

class Selection;
class TimerQueue;

// One argument of `select`: an operation, or a list of reads.
struct Choice {
  std::atomic<std::size_t> open = 0;  // How many of its channels could still find a peer.
};

// A select's waiter on one channel.
struct Arm : Waiter {
  Arm() noexcept : Waiter(nullptr, kRead, false) {}

  void set(const Waiter& operation, const ValueOps* value_ops, Choice& of) noexcept {
    channel = operation.channel;
    payload = operation.payload;
    side = operation.side;
    soft = operation.soft;
    kind = WaiterKind::kArm;
    ended = false;
    ops = value_ops;
    choice = &of;
  }

  union {
    Selection* selection = nullptr;  // Once it waits.
    Arm* untried;                    // Until then: a place in the shuffle of the arms.
  };
  Choice* choice = nullptr;
  const ValueOps* ops = nullptr;
  bool anchor = false;  // The fibre is recorded as parked on this arm's channel.
  bool ended = false;   // It can never find a peer, and its choice has been told.
};

class Selection final : private Timer {
 public:
  // What ended the wait, if not the index of an arm.
  static constexpr std::size_t kUndecided = ~std::size_t{0};
  static constexpr std::size_t kTimedOut = kUndecided - 1;
  static constexpr std::size_t kAbandoned = kUndecided - 2;

  Selection() = default;

  // As `suspend_read`. `arms` must not be empty.
  bool suspend(std::span<Arm> arms, Duration timeout, bool in_order);

  // Takes the other arms off their channels, and says which won. Call it before the arms die.
  std::size_t finish() noexcept {
    if (parked_) leave_channels();
    return winner_.load(std::memory_order_relaxed);  // The wake-up ordered it.
  }

  // The one caller for which this returns true owns the fibre, and must wake it.
  bool decide(std::size_t winner) noexcept {
    std::size_t expected = kUndecided;
    return winner_.compare_exchange_strong(expected, winner, std::memory_order_acq_rel);
  }
  bool decide(const Arm& arm) noexcept { return decide(index_of(arm)); }

  // Records that `arm` can never find a peer. Returns true if that decided the select.
  bool close(Arm& arm) noexcept;

  bool decided() const noexcept { return winner_.load(std::memory_order_acquire) != kUndecided; }
  const Arm* winning_arm() const noexcept {
    const std::size_t winner = winner_.load(std::memory_order_acquire);
    return winner < arms_.size() ? &arms_[winner] : nullptr;
  }
  bool has_timeout() const noexcept { return timers_ != nullptr; }
  std::span<Arm> arms() const noexcept { return arms_; }

  Fibre* sentence = nullptr;  // In place of `Fibre::next`: see `Fibre::sentenced`.

 private:
  bool claim() noexcept override { return decide(kTimedOut); }
  void fire() noexcept override;

  std::size_t index_of(const Arm& arm) const noexcept {
    return static_cast<std::size_t>(&arm - arms_.data());
  }
  bool meet_end(std::size_t winner) noexcept;
  void leave_channels() noexcept;
  void start_again() noexcept;

  std::span<Arm> arms_;
  std::atomic<std::size_t> winner_ = kUndecided;
  std::atomic<std::size_t> open_choices_ = 0;
  Fibre* fibre_ = nullptr;
  TimerQueue* timers_ = nullptr;
  bool parked_ = false;
};

}  // namespace weft::internal
