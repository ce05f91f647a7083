// Waits that something outside Weft ends.
#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <memory>

#include "absl/status/status.h"
#include "weft/core/task.h"

namespace weft::internal {

// Opened once, by any thread, for one fibre. One word settles whether the opener or a cancellation
// came first, so a value is either given to the fibre or left with its owner.
class Latch {
 public:
  // True for the one caller that is to open it, unless it has been abandoned.
  bool claim() noexcept;
  void open(bool with_value) noexcept;
  // For the waiting side. It warns of a value that a cancellation takes with it, unless that
  // `looks_after_itself`.
  void abandon(bool looks_after_itself) noexcept;

  // If it is the `last`, cancelling it abandons the latch.
  Task<> wait(bool last);
  // Throws `UsageError` while a wait is under way, as a second `wait` does.
  void check_no_waiter() const;

 private:
  class Wait;
  static constexpr std::uintptr_t kClaimed = 1;
  static constexpr std::uintptr_t kOpen = 2;
  static constexpr std::uintptr_t kAbandoned = 4;
  static constexpr std::uintptr_t kFlags = 7;

  std::atomic<std::uintptr_t> state_ = 0;  // Those flags, and the fibre that waits.
  std::atomic<bool> awaited_ = false;
  bool has_value_ = false;
};

// For the running fibre, whose latch was opened with no value.
absl::Status broken_promise();

// Foreign work that may use the waiting frame. It calls `start(ticket)`, and waits until every copy
// of the ticket has been destroyed, even if the fibre is cancelled. `hurry` is then called, perhaps
// before `start`, and under a spinlock: it may only post a message. A cancelled fibre goes on if
// the work `took_effect()`.
Task<> await_ticket(std::function<void(std::shared_ptr<void> ticket)> start,
                    std::function<void()> hurry, std::function<bool()> took_effect,
                    const char* what);

}  // namespace weft::internal
