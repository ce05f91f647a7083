// How a fibre ends: at the end of a stream, by an exception, or by the collector; and the
// destruction of its frames, whose destructors may do anything.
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

}  // namespace

bool Worker::survives_end(Fibre& fibre, Waiter& waiter) noexcept {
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
    set_.report(Warning::kLockUp, fibre.site, [&] { return ending.failure.status(); });
  }
  if (ending.survives) {
    fibre.resumption = Resumption::kProceed;
    return true;
  }
  if (fibre.is(Fibre::kPrincipal) && group.policy().needs_result)
    group.cancel(never_returned(fibre, ending));
  if (!collected) fibre.resumption = Resumption::kStarved;
  slice_.cause = std::move(ending.failure);
  return false;
}

void Worker::reclaim(Fibre& fibre, Failure cause, FibreList& stranded) noexcept {
  ticks_.add();
  slice_.fibre = &fibre;
  slice_.stranded = &stranded;
  slice_.cause = std::move(cause);
  fibre.resumption = Resumption::kCollected;
  as_fibre(fibre, [&] {
    order_after(&kAtRest);
    if (!slice_.cause) survives_end(fibre, *fibre.waiter);
    destroy(fibre);
    order_before(&kAtRest);
  });
  slice_.stranded = nullptr;
}

void Worker::fail_running(std::exception_ptr exception) noexcept {
  counters_.failed.add();
  slice_.cause = trail_.failure_of(exception);
  explain_held(slice_.held, slice_.cause);
  slice_.fibre->group().fail(slice_.cause, std::move(exception));
}

// Innermost first, down to `keep`. Returns false if a destructor threw.
//
// The exception of a local's destructor goes to the coroutine's own handlers, and the frame then
// suspends instead of being freed: at its end, or at the next `co_await` after a `catch`.
bool Worker::destroy_frames(Fibre& fibre, const Frame* keep) noexcept {
  constexpr int kMostAttempts = 16;
  ThreadState& state = thread_state();
  slice_.tearing_down = slice_.unusual = true;
  bool clean = true;
  int attempts = 0;
  while (fibre.top != keep) {
    Frame& frame = *fibre.top;
    Frame* const caller = frame.caller;
    if (frame.is_branch) {
      fibre.top = caller;
      continue;
    }
    const void* const address = frame.size > 0 ? frame.handle.address() : nullptr;
    std::exception_ptr error;
    state.last_freed_frame = nullptr;
    try {
      frame.handle.destroy();
    } catch (...) {
      error = std::current_exception();  // From a parameter's destructor.
    }
    const Request request = std::exchange(slice_.request, Request::kNone);
    const bool suspended = !error && (request != Request::kNone ||
                                      (address != nullptr && state.last_freed_frame != address));
    if (suspended) [[unlikely]] {
      error = request == Request::kReturn ? std::exchange(slice_.exception, nullptr)
                                          : went_on_after_destructor();
    }
    if (error && std::exchange(clean, false)) fail_running(std::move(error));
    // Until a select in the top frame has left its channels, the collector may be reading `top`. A
    // frame that throws and catches for ever is left undestroyed.
    if (!suspended || ++attempts > kMostAttempts) fibre.top = caller;
  }
  slice_.tearing_down = false;
  slice_.set_forking(slice_.forking && keep != nullptr);
  return clean;
}

// Destructors run as part of the fibre, so they may spawn.
void Worker::destroy(Fibre& fibre) noexcept {
  Group& group = fibre.group();
  const Resumption why = fibre.resumption;
  if (why != Resumption::kProceed && group.flagged()) {
    slice_.cause = group.cause();
    if (!fibre.is(Fibre::kHelper)) group.note(Group::Fate::kCutShort);
  }
  destroy_frames(fibre, nullptr);
  slice_.fibre = nullptr;
  if (slice_.unusual && slice_.cause && group.parent() != nullptr && group.flagged()) {
    explain_held(slice_.held, slice_.cause);
    group.keep(slice_.held);
  }
  if (slice_.unusual) release_endpoints();
  slice_.cause = {};
  order_before(&group);
  const Unseen unseen;
  if (fibre.loans != nullptr) fibre.loans->close();
  if (fibre.is(Fibre::kNamed)) forget_name(fibre);

  // Counted before leaving, so that whoever waits for the group finds the counts settled.
  ThreadState& state = thread_state();
  if (why == Resumption::kCancelled) counters_.cancelled.add();
  if (why == Resumption::kStarved || why == Resumption::kCollected) counters_.reclaimed.add();
  if (why == Resumption::kCollected) state.fibres_collected.add();
  counters_.ended.add();
  state.fibres_ended.add();
  group.leave(fibre);
  deallocate(&fibre, sizeof(Fibre));
  if (!slice_.to_wake_at_end.empty()) wake_all(slice_.to_wake_at_end);
}

}  // namespace weft::internal
