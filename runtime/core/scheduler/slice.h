// A slice: one turn of one fibre on a worker, from when it is resumed until it waits or is gone.
//
// Once a fibre has parked, another thread may be running it. So a frame says what it wants next by
// writing here, and the worker reads nothing of the fibre unless it was told that the fibre is
// still its own.
//
// Invariant: nothing here outlives the slice. Between two slices it `is_clean`.
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <exception>

#include "runtime/core/base/biased_lock.h"
#include "runtime/core/base/failure.h"
#include "runtime/core/scheduler/fibre.h"
#include "runtime/core/scheduler/forks.h"
#include "runtime/core/scheduler/stack.h"

namespace weft::internal {

class Worker;

// An endpoint that a failure has destroyed, but whose peers must not yet see it gone: the failure
// may be about to cancel them. channel/ending.h has the rules.
struct HeldEndpoint {
  virtual void explain(const Failure& failure) noexcept = 0;
  // Lets its peers see that it has gone, and frees this record.
  virtual void release() noexcept = 0;

  HeldEndpoint* next = nullptr;
  bool unexplained = false;  // The exception that destroyed it is not yet known.

 protected:
  ~HeldEndpoint() = default;
};

struct HeldEndpoints {
  bool empty() const noexcept { return head == nullptr; }

  // Moves all of `other` to the front.
  void take(HeldEndpoints& other) noexcept {
    if (other.empty()) return;
    other.tail->next = head;
    if (empty()) tail = other.tail;
    head = other.head;
    unexplained += other.unexplained;
    other = {};
  }

  // Records `failure` as the reason for those that have none yet.
  void explain(const Failure& failure) noexcept {
    for (HeldEndpoint* held = head; unexplained > 0; held = held->next) {
      if (!std::exchange(held->unexplained, false)) continue;
      --unexplained;
      held->explain(failure);
    }
  }

  HeldEndpoint* head = nullptr;
  HeldEndpoint* tail = nullptr;
  std::size_t unexplained = 0;
};

// What the running frame wants once it has suspended. kNone means that it has parked. kCall and
// kPreempt are for a worker that is due to look, after a call and after an operation.
enum class Request : std::uint8_t {
  kNone,
  kResume,
  kCall,
  kTailCall,
  kReturn,
  kYield,
  kPreempt,
  kDestroy
};

class Slice {
 public:
  Slice(Worker& worker, std::uint16_t token) noexcept
      : worker_(&worker), token_(token), key_(token) {}

  // The running fibre, or null, to be looked at. It may stand for many tasks of a `when_all`.
  const Fibre* running() const noexcept { return bare_fibre; }

  // The gate. Only this gives the fibre in a form that can park, spawn or be named, and so it first
  // promotes any such tasks. If it leaves some, the fibre has been cancelled.
  Fibre& fibre() noexcept {
    if (unusual_) [[unlikely]] {
      promote_all();
    }
    return *bare_fibre;
  }

  // The same for an operation on a channel. Null if the frame is to suspend and do nothing.
  Fibre* fibre_to_operate() noexcept {
    if (unusual_) [[unlikely]] {
      release_caught();
      if (refuses_waits()) return nullptr;
    }
    return &fibre();
  }

  // A frame that is being destroyed may catch a destructor's exception and go on. If this returns
  // true, it is to suspend.
  bool refuses_waits() noexcept {
    if (tearing_down) request = Request::kDestroy;
    return tearing_down;
  }

  // Whether the fibre, which is cancelled, might be ended before it could use a value.
  bool too_late_for_a_value() const noexcept {
    return bare_fibre != nullptr && bare_fibre->late_calls > Fibre::kCallsToUseAValue &&
           !tearing_down;
  }

  // Whether the fibre has tasks that were not promoted, whose frames may be being destroyed.
  bool hides_tasks() const noexcept { return !forks.empty() || hid_tasks; }

  // If it is not, the gate has nothing to do.
  bool unusual() const noexcept { return unusual_; }
  void reconsider() noexcept {
    unusual_ = !forks.empty() || tearing_down || !held.empty();
    key_ = unusual_ ? BiasedLock::kNobody : token_;
  }

  // The gate and a biased lock in one test, for a caller that is in a section. Null if either
  // has something to do.
  Fibre* fibre_if_favoured_by(const BiasedLock& lock) const noexcept {
    if (!lock.favours(key_)) return nullptr;
    if (bare_fibre == nullptr) __builtin_unreachable();
    return bare_fibre;
  }

  // For the running fibre. A `bool` says whether it must now suspend.

  // No peer can ever come for `waiter`.
  bool meet_end(Waiter& waiter) noexcept;
  bool doom(Resumption why) noexcept;

  enum class Parking : std::uint8_t { kParked, kNoNeed, kCancelled };
  // Unless it gives kNoNeed, the fibre must suspend.
  Parking park(ExternalWait& wait) noexcept;
  // The same, but a fibre that is cancelled is left to go on.
  Parking park_unless_cancelled(Fibre& fibre, ExternalWait& wait) noexcept;

  // Whether an exception is destroying the running fibre's objects.
  bool unwinding() const noexcept;

  void hold(HeldEndpoints& endpoints) noexcept {
    held.take(endpoints);
    reconsider();
  }
  // Releases the endpoints that it holds, if the exception that destroyed them has been dealt with.
  // Call it before anything that could tell that they are still open.
  void release_caught() noexcept;
  void release_endpoints() noexcept;

  // The rest is for the scheduler.

  // Runs `fibre` until it waits or is gone, and gives the request that ended that. After kYield and
  // kPreempt, `bare_fibre` is the caller's to make active.
  [[gnu::always_inline]] Request run(Fibre& fibre) noexcept {
    if (kStressed && !is_clean()) std::abort();
    bare_fibre = &fibre;
    if (fibre.resumption != Resumption::kProceed) [[unlikely]] {
      return prepare_and_run();
    }
    fibre.top->handle.resume();
    return (static_cast<unsigned>(request) | unsigned{unusual_} << 8) == 0 ? Request::kNone
                                                                           : serve_requests();
  }

  // Gives the coroutine that returns to the worker.
  void* ask(Request wanted) noexcept;

  Fibre* bare_fibre = nullptr;  // It bypasses the gate. The lint keeps it to the scheduler.
  Frame* thrower = nullptr;     // The task that has just failed a fork which was not promoted.
  Forks forks;
  bool tearing_down = false;     // Its frames are being destroyed, so nothing may park.
  bool hid_tasks = false;        // It had `forks` when that began.
  bool failing = false;          // The frame of a callee that threw is being destroyed.
  std::exception_ptr exception;  // On its way from that callee to its caller.
  HeldEndpoints held;
  Failure cause;  // Why the fibre is being destroyed, unless that is in the normal way.
  FibreList* stranded = nullptr;  // If set, it takes the fibres that this one's end starves.
  FibreList to_wake_at_end;       // Woken once the fibre is quite gone.
  Trail trail;
  alignas(2) Request request = Request::kNone;

 private:
  bool unusual_ = false;  // Beside `request`, so that both are tested at once.

  bool is_clean() const noexcept {
    return request == Request::kNone && !unusual_ && forks.empty() && held.empty() && !exception &&
           !cause && to_wake_at_end.empty();
  }

  void promote_all() noexcept;
  bool prepare() noexcept;
  Request prepare_and_run() noexcept;
  Request serve_requests() noexcept;
  Request make_tail_call() noexcept;
  Request end(Request last) noexcept;

  Worker* worker_;
  std::uint16_t token_;  // The thread's,
  std::uint16_t key_;    // and the same unless the slice is unusual.
};

}  // namespace weft::internal
