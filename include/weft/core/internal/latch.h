// Waits that something outside Weft ends.
#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <memory>

#include "absl/status/status.h"
#include "weft/core/task.h"

namespace weft::internal {

// Opened once, by any thread, for one fibre.
class Latch {
 public:
  // True for the one caller that is to open it.
  bool claim() noexcept { return !claimed_.exchange(true); }
  void open() noexcept;
  Task<> wait();

 private:
  class Wait;
  static constexpr std::uintptr_t kOpen = 1;

  std::atomic<bool> claimed_ = false;
  std::atomic<std::uintptr_t> state_ = 0;  // Or the fibre that waits.
};

// For the running fibre, whose latch was opened with no value.
absl::Status broken_promise();

// Foreign work that may use the waiting frame. It calls `start(ticket)`, and waits until every copy
// of the ticket has been destroyed, even if the fibre is cancelled. `hurry` is then called, perhaps
// before `start`, and under a spinlock: it may only post a message.
Task<> await_ticket(std::function<void(std::shared_ptr<void> ticket)> start,
                    std::function<void()> hurry, const char* what);

}  // namespace weft::internal
