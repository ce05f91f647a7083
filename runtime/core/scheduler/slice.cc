#include "runtime/core/scheduler/slice.h"

#include <coroutine>
#include <utility>

#include "runtime/core/scheduler/teardown.h"
#include "runtime/core/scheduler/worker.h"

namespace weft::internal {
[[gnu::noinline]] void* Slice::ask(Request wanted) noexcept {
  request = wanted;
  return std::noop_coroutine().address();
}

void Slice::promote_all() noexcept {
  while (!forks.empty() && promote_outermost(*worker_, Split::kAll)) {
  }
}

// Returns false if the fibre is to be destroyed.
[[gnu::always_inline]] inline bool Slice::prepare() noexcept {
  using Ended = ExternalWait::Ended;
  Fibre& fibre = *bare_fibre;
  ActiveSet& set = worker_->set();
  if (fibre.resumption == Resumption::kPreempted) {
    fibre.resumption = Resumption::kProceed;
    if (fibre.late_calls > 0) worker_->quantum().poke();
    if (fibre.branch != nullptr) forks.take_up(*fibre.branch);
    return true;
  }

  Ended ended = Ended::kPlainly;
  // Only the fibre's owner writes this field, so the read needs no lock.
  if (ExternalWait* wait = fibre.external) {
    const bool outside = wait->ends_outside();
    ended = wait->finish(*this);
    const Unseen unseen;
    if (outside) --set.outside_waits();
    worker_->counters().sleeping.add(-1);
    const Hold hold(fibre.group().roster_of(fibre).lock);
    fibre.external = nullptr;
    order_after(&fibre);
  }
  if (fibre.resumption == Resumption::kAtEnd) return survives_end(*worker_, fibre, *fibre.waiter);
  const bool begins_branch = fibre.resumption == Resumption::kBranch;
  if (fibre.resumption != Resumption::kUnlessCancelled && !begins_branch) return false;
  Group& group = fibre.group();
  // When the whole pool or run is being ended, nobody is left to give a result to.
  const bool cancelled = ended == Ended::kPlainly ? group.cancelled_nearby()
                         : ended == Ended::kWithEffect
                             ? set.flagged() && group.cancelled()
                             : ended == Ended::kCancelled && group.cancelled();
  fibre.resumption = cancelled ? Resumption::kCancelled : Resumption::kProceed;
  if (begins_branch && !cancelled) {
    forks.begin_with(static_cast<Branch&>(*fibre.top));
    begin_task(fibre, *forks.outermost);
  }
  return !cancelled;
}

[[gnu::noinline]] Request Slice::prepare_and_run() noexcept {
  if (!prepare()) {
    request = Request::kDestroy;
    return serve_requests();
  }
  if (!forks.empty()) {
    reconsider();
    worker_->sharing().on_resuming(*worker_);
  }
  const Frame& top = *bare_fibre->top;  // It may have been preempted as it returned.
  (top.handle.done() ? top.caller->handle : top.handle).resume();
  // One load of both flags would have to wait for the store of a request.
  return request != Request::kNone || unusual_ ? serve_requests() : Request::kNone;
}

// Promotion changes the slice's fibre, so that is read afresh after anything has run.
[[gnu::noinline]] Request Slice::serve_requests() noexcept {
  for (std::uint64_t calls = 0;; bare_fibre->top->handle.resume()) {
    while (request == Request::kReturn && bare_fibre->top->caller != nullptr) {
      request = Request::kNone;
      std::coroutine_handle<>::from_address(leave_frame(*bare_fibre->top)).resume();
    }
    Request wanted = std::exchange(request, Request::kNone);
    if (wanted == Request::kTailCall) wanted = make_tail_call();
    // The end of the slice would release what it holds, and the exception may yet be thrown again.
    if (wanted == Request::kCall && !held.empty()) {
      if (++calls >= Quantum::kSteps) release_caught();
      if (!held.empty()) continue;
    }
    if (wanted != Request::kResume) return end(wanted);
  }
}

Request Slice::make_tail_call() noexcept {
  Fibre& caller = fibre();  // A destructor may spawn or throw.
  Frame& callee = *std::exchange(caller.top, caller.top->caller);
  callee.exit = caller.top->exit;
  const bool destroyed = destroy_frames(*worker_, caller, caller.top->caller);
  callee.caller = std::exchange(caller.top, &callee);
  if (!destroyed) return Request::kDestroy;
  return worker_->quantum().step() ? Request::kCall : Request::kResume;
}

[[gnu::always_inline]] inline Request Slice::end(Request last) noexcept {
  if (last == Request::kReturn && bare_fibre->top->failed) {
    fail_running(*worker_, std::exchange(exception, nullptr));
  } else if (last == Request::kYield) {
    fibre().resumption = Resumption::kUnlessCancelled;
    if (!forks.empty()) {
      bare_fibre->resumption = Resumption::kCancelled;
      last = Request::kDestroy;
    }
  } else if (last == Request::kCall && bare_fibre->group().cancelled_nearby() &&
             ++bare_fibre->late_calls > 2 * Fibre::kCallsToUseAValue) {
    bare_fibre->resumption = Resumption::kCancelled;
    last = Request::kDestroy;
  } else if (last == Request::kCall || last == Request::kPreempt) {
    // A loop's looks might never fall on a call. From now on every step has one.
    if (bare_fibre->late_calls == 0 && bare_fibre->group().cancelled_nearby())
      bare_fibre->late_calls = 1;
    bare_fibre->resumption = Resumption::kPreempted;
    bare_fibre->branch = forks.put_aside();
    last = Request::kPreempt;
  }

  if (last == Request::kReturn || last == Request::kDestroy) {
    destroy_running(*worker_, /*returned=*/last == Request::kReturn);
    last = Request::kNone;
  } else if (unusual_) {
    Fibre* const mine = std::exchange(bare_fibre, nullptr);
    release_endpoints();
    bare_fibre = mine;
  }
  if (last != Request::kNone) order_before(bare_fibre);
  if (!trail.empty()) [[unlikely]] {
    trail.clear();
  }
  return last;
}

bool Slice::meet_end(Waiter& waiter) noexcept {
  waiter.outcome = Outcome::kEnded;
  if (survives_end(*worker_, *bare_fibre, waiter)) return worker_->count_step();
  request = Request::kDestroy;
  return true;
}

bool Slice::doom(Resumption why) noexcept {
  bare_fibre->resumption = why;
  request = Request::kDestroy;
  return true;
}

Slice::Parking Slice::park(ExternalWait& wait) noexcept {
  if (refuses_waits()) return Parking::kCancelled;
  const Parking parking = park_unless_cancelled(fibre(), wait);
  if (parking == Parking::kCancelled) doom(Resumption::kCancelled);
  return parking;
}

Slice::Parking Slice::park_unless_cancelled(Fibre& fibre, ExternalWait& wait) noexcept {
  const Group& group = fibre.group();
  std::atomic<std::int64_t>& outside_waits = worker_->set().outside_waits();
  const Unseen unseen;
  const Hold hold(group.roster_of(fibre).lock);
  if (group.flagged()) return Parking::kCancelled;
  const bool outside = wait.ends_outside();
  if (outside) ++outside_waits;
  fibre.external = &wait;
  fibre.resumption = Resumption::kUnlessCancelled;
  order_before(&fibre);
  if (const SeenAgain seen; wait.arm(fibre)) {
    order_before(&fibre);  // `prepare` waits for the lock.
    order_before(&kAtRest);
    worker_->counters().sleeping.add();
    return Parking::kParked;
  }
  if (outside) --outside_waits;
  fibre.external = nullptr;
  fibre.resumption = Resumption::kProceed;
  return Parking::kNoNeed;
}

bool Slice::unwinding() const noexcept {
  return bare_fibre != nullptr &&
         (failing || worker_->thread().uncaught_exceptions() > worker_->host().uncaught);
}

void Slice::release_caught() noexcept {
  // A handler may yet throw again.
  if (!held.empty() && !tearing_down && !unwinding() &&
      std::current_exception() == worker_->host().handled) {
    release_endpoints();
  }
}

void Slice::release_endpoints() noexcept {
  HeldEndpoints endpoints = std::exchange(held, {});
  reconsider();
  if (endpoints.unexplained > 0) endpoints.explain(Failure::unknown_exception());
  while (endpoints.head != nullptr) std::exchange(endpoints.head, endpoints.head->next)->release();
}

}  // namespace weft::internal
