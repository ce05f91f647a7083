#include "runtime/core/scheduler/teardown.h"

#include <new>
#include <stdexcept>
#include <string>
#include <utility>

#include "runtime/core/base/loans.h"
#include "runtime/core/base/memory.h"
#include "runtime/core/scheduler/names.h"
#include "runtime/core/scheduler/upcalls.h"
#include "runtime/core/scheduler/wake.h"
#include "runtime/core/scheduler/worker.h"

namespace weft::internal {
namespace {

Failure never_returned(const Fibre& fibre, const Ending& ending) noexcept {
  try {
    const bool reading = ending.side == kRead;
    std::string text = "weft: the task started at " + place(fibre.site) + " never returned: it " +
                       (reading ? "read from" : "wrote to") + " the channel made at " +
                       place(ending.site) + ", whose " + (reading ? "writers" : "readers") +
                       " had all gone. Use " + (reading ? "next()" : "offer()") +
                       " to go on after the end of a stream";
    if (ending.failure) text += ". They went with " + ending.failure.status().ToString();
    return {Failure::Kind::kError, absl::AbortedError(text)};
  } catch (const std::bad_alloc&) {
    return Failure::out_of_memory();
  }
}

std::exception_ptr went_on_after_destructor() noexcept {
  try {
    throw std::runtime_error(
        "weft: a destructor threw while its fibre was being destroyed, and the task caught that "
        "and "
        "tried to go on");
  } catch (...) {
    return std::current_exception();
  }
}

// A branch that has been promoted takes the tasks that it has not started with it.
void pass_branch(Fibre& fibre, Branch& branch) noexcept {
  if (branch.caller == nullptr && branch.next != branch.end) return void(begin_task(fibre, branch));
  fibre.top = branch.caller;
  if (&branch != branch.fork) delete_object(&branch);
}

// Only its parameters are left, so it cannot wait or go on.
void destroy_returned(Worker& worker, Fibre& fibre) noexcept {
  Slice& slice = worker.slice();
  slice.tearing_down = true;
  try {
    fibre.top->handle.destroy();
  } catch (...) {
    fail_running(worker, std::current_exception());
  }
  fibre.top = nullptr;
  slice.tearing_down = false;
  if (slice.unusual()) slice.reconsider();
}

}  // namespace

bool survives_end(Worker& worker, Fibre& fibre, Waiter& waiter) noexcept {
  Group& group = fibre.group();
  const bool collected = fibre.resumption == Resumption::kCollected;
  Ending ending = find_ending(waiter);
  const bool made_up = ending.failure.is(Failure::Kind::kLockUp);
  if (made_up) order_after(&kAtRest);
  if (ending.fails_reader || (made_up && group.policy().strict)) group.cancel(ending.failure);
  if (group.cancelled()) {
    fibre.resumption = Resumption::kCancelled;
    return false;
  }
  const bool untold = !group.policy().needs_result && fibre.is(Fibre::kPrincipal);
  if (made_up && (ending.survives || untold) && ending.failure.claim_report()) {
    worker.set().report(Warning::kLockUp, fibre.site, [&] { return ending.failure.status(); });
  }
  if (ending.survives) {
    fibre.resumption = Resumption::kProceed;
    return true;
  }
  if (fibre.is(Fibre::kPrincipal) && group.policy().needs_result)
    group.cancel(never_returned(fibre, ending));
  if (!collected) fibre.resumption = Resumption::kStarved;
  worker.slice().cause = std::move(ending.failure);
  return false;
}

void reclaim(Worker& worker, Fibre& fibre, Failure cause, FibreList* stranded) noexcept {
  Slice& slice = worker.slice();
  worker.quantum().step();
  slice.bare_fibre = &fibre;
  slice.stranded = stranded;
  slice.cause = std::move(cause);
  fibre.resumption = Resumption::kCollected;
  worker.observer().as_fibre(worker, fibre, [&] {
    order_after(&kAtRest);
    if (!slice.cause) survives_end(worker, fibre, *fibre.waiter);
    if (!slice.cause && stranded == nullptr) slice.cause = Failure::reclaimed(fibre.site);
    destroy_running(worker);
    order_before(&kAtRest);
  });
  slice.stranded = nullptr;
}

void fail_running(Worker& worker, std::exception_ptr exception) noexcept {
  Slice& slice = worker.slice();
  worker.counters().failed.add();
  slice.cause = slice.trail.failure_of(exception);
  slice.held.explain(slice.cause);
  slice.bare_fibre->group().fail(slice.cause, std::move(exception));
}

// The exception of a local's destructor goes to the coroutine's own handlers, and the frame then
// suspends instead of being freed: at its end, or at the next `co_await` after a `catch`.
bool destroy_frames(Worker& worker, Fibre& fibre, const Frame* keep) noexcept {
  constexpr int kMostAttempts = 16;
  Slice& slice = worker.slice();
  const Quantum::Barred no_calls(worker.quantum());
  const Forks forks = std::exchange(slice.forks, {});
  slice.tearing_down = true;
  slice.hid_tasks = !forks.empty() && forks.innermost->caller != nullptr;
  slice.reconsider();
  bool clean = true;
  int attempts = 0;
  while (fibre.top != keep) {
    Frame& frame = *fibre.top;
    Frame* const caller = frame.caller;
    if (frame.is_branch) {
      pass_branch(fibre, static_cast<Branch&>(frame));
      continue;
    }
    frame.exit = Exit::kOther;
    std::exception_ptr error;
    try {
      frame.handle.destroy();
    } catch (...) {
      error = std::current_exception();  // From a parameter's destructor.
    }
    const Request request = std::exchange(slice.request, Request::kNone);
    const bool suspended = !error && request != Request::kNone;
    if (suspended) [[unlikely]] {
      error = request == Request::kReturn ? std::exchange(slice.exception, nullptr)
                                          : went_on_after_destructor();
    }
    if (error && std::exchange(clean, false)) fail_running(worker, std::move(error));
    // Until a select in the top frame has left its channels, the collector may be reading `top`. A
    // frame that throws and catches for ever is left undestroyed.
    if (!suspended || ++attempts > kMostAttempts) fibre.top = caller;
  }
  slice.tearing_down = slice.hid_tasks = false;
  if (keep != nullptr) slice.forks = forks;
  slice.reconsider();
  return clean;
}

// Destructors run as part of the fibre, so they may spawn.
void destroy_running(Worker& worker, bool returned) noexcept {
  Slice& slice = worker.slice();
  Fibre& fibre = *slice.bare_fibre;
  Group& group = fibre.group();
  const Resumption why = fibre.resumption;
  if (why != Resumption::kProceed && group.flagged()) {
    slice.cause = group.cause();
    if (!fibre.is(Fibre::kHelper)) group.note(Group::Fate::kCutShort);
  }
  returned ? destroy_returned(worker, fibre) : void(destroy_frames(worker, fibre, nullptr));
  slice.bare_fibre = nullptr;
  if (slice.unusual() && slice.cause && group.parent() != nullptr && group.flagged()) {
    slice.held.explain(slice.cause);
    group.keep(slice.held);
  }
  if (slice.unusual()) slice.release_endpoints();
  slice.cause = {};
  order_before(&group);
  const Unseen unseen;
  if (fibre.loans != nullptr) fibre.loans->close();
  if (fibre.is(Fibre::kNamed)) forget_name(fibre);

  // Counted before leaving, so that whoever waits for the group finds the counts settled.
  ThreadState& state = worker.thread();
  if (why == Resumption::kCancelled) worker.counters().cancelled.add();
  if (why == Resumption::kStarved || why == Resumption::kCollected)
    worker.counters().reclaimed.add();
  if (why == Resumption::kCollected) state.fibres_collected.add();
  worker.counters().ended.add();
  state.fibres_ended.add();
  group.leave(fibre);
  deallocate(&fibre, sizeof(Fibre));
  if (!slice.to_wake_at_end.empty()) wake_all(slice.to_wake_at_end);
}

}  // namespace weft::internal
