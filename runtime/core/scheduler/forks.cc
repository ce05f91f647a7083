#include "runtime/core/scheduler/forks.h"

#include <algorithm>
#include <utility>

#include "runtime/core/base/memory.h"
#include "runtime/core/scheduler/teardown.h"
#include "runtime/core/scheduler/worker.h"

namespace weft::internal {
namespace {

constexpr std::chrono::microseconds kCreditForAPromotion{40};

void* run_task(Worker& worker, Frame& task) noexcept {
  return worker.quantum().step() ? worker.slice().ask(Request::kCall) : task.handle.address();
}

[[gnu::noinline]] void* begin_outermost(Worker& worker, Fork& fork, Frame& task) noexcept {
  worker.slice().forks.begin_with(fork);
  worker.slice().reconsider();
  worker.sharing().on_new_fork(worker, fork.caller->awaiting);
  return run_task(worker, task);
}

[[gnu::always_inline]] inline void* resume_waiting_frame(Slice& slice, Fibre& fibre,
                                                         Branch& branch) noexcept {
  Frame& waiting = *branch.caller;
  fibre.top = &waiting;
  slice.forks.innermost = branch.outer;
  if (branch.outer == nullptr) slice.reconsider();
  return waiting.handle.address();
}

// With no `thrower`, the exception came from taking a task's value.
[[gnu::noinline, gnu::cold]] void* fail_branch(Worker& worker, Branch& branch,
                                               Frame* thrower) noexcept {
  Slice& slice = worker.slice();
  slice.fibre();  // So that the rest are cancelled for this cause, before it is thrown again.
  if (branch.caller == nullptr) {
    fail_running(worker, std::exchange(slice.exception, nullptr));
    return slice.ask(Request::kDestroy);
  }
  branch.failed = true;
  slice.thrower = thrower;
  return resume_waiting_frame(slice, *slice.bare_fibre, branch);
}

// After the last task the values are all there, unless something that it spawned was not run.
[[gnu::noinline, gnu::cold]] void* end_cancelled_task(Slice& slice, Branch& branch) noexcept {
  slice.bare_fibre->top = &branch;
  const bool cut_short =
      branch.next != branch.end || (branch.caller != nullptr && branch.has_lost_child());
  if (cut_short) slice.doom(Resumption::kCancelled);
  return cut_short || branch.caller == nullptr
             ? slice.ask(Request::kDestroy)
             : resume_waiting_frame(slice, *slice.bare_fibre, branch);
}

[[gnu::always_inline]] inline void* after_task(Worker& worker, Branch& branch) noexcept {
  Slice& slice = worker.slice();
  Fibre& fibre = *slice.bare_fibre;
  if (fibre.group().flagged()) return end_cancelled_task(slice, branch);
  if (branch.next != branch.end) return run_task(worker, begin_task(fibre, branch));
  if (branch.caller != nullptr) return resume_waiting_frame(slice, fibre, branch);
  fibre.top = &branch;
  return slice.ask(Request::kDestroy);
}

}  // namespace

Frame& begin_task(Fibre& fibre, Branch& branch) noexcept {
  Frame& task = *branch.next++->task;
  task.caller = &branch;
  task.exit = Exit::kToBranch;
  fibre.top = &task;
  return task;
}

void* begin_fork(Fork& fork) noexcept {
  Worker& worker = *current_worker();
  Slice& slice = worker.slice();
  Fibre& fibre = *slice.bare_fibre;
  fork.caller = fibre.top;
  Frame& task = begin_task(fibre, fork);
  // A teardown empties the list, and may not be left.
  Branch* const outer = slice.forks.innermost;
  if (outer == nullptr) {
    return slice.tearing_down ? slice.ask(Request::kCall) : begin_outermost(worker, fork, task);
  }
  fork.outer = outer;
  slice.forks.innermost = outer->inner = &fork;
  return run_task(worker, task);
}

void* pass_empty_fork() noexcept {
  Worker& worker = *current_worker();
  return run_task(worker, *worker.slice().bare_fibre->top);
}

[[gnu::noinline]] void* leave_branch(Worker& worker, Frame& returned) noexcept {
  Slice& slice = worker.slice();
  auto& branch = static_cast<Branch&>(*returned.caller);
  if (returned.failed) return fail_branch(worker, branch, &returned);
  slice.bare_fibre->top = &branch;
  try {
    // A destructor may spawn, and so promote it.
    branch.fork->ops->take(*branch.fork, branch.next - 1, returned);
  } catch (...) {
    slice.exception = std::current_exception();
  }
  return slice.exception ? fail_branch(worker, branch, nullptr) : after_task(worker, branch);
}

void* leave_plain_frame(Frame& returning, std::uint64_t word) noexcept {
  Worker& worker = *current_worker();
  auto& branch = static_cast<Branch&>(*returning.caller);
  const std::size_t size = (std::size_t{returning.size} + kSizeStep - 1) / kSizeStep * kSizeStep;
  if (size > kLargestInSteps ||
      !try_free_small_frame(worker.thread(), returning.handle.address(), size)) [[unlikely]] {
    return leave_branch(worker, returning);
  }
  branch.next[-1].word = word;
  return after_task(worker, branch);
}

void abandon_fork(Fork& fork) noexcept {
  while (fork.next != fork.end) {
    if (Frame* const task = fork.next++->task) destroy_unstarted(*task);
  }
}

void Sharing::attach(std::size_t spares, bool eager) noexcept {
  spares_ = spares;
  eager_ = eager;
  sites_ = spares == 0 && !eager ? ~std::uint64_t{0} : 0;
}

void Sharing::note(const Quantum::Look& look) noexcept {
  constexpr std::chrono::microseconds kBetweenTriesOfAPlace{100};
  constexpr int kMostSaved = 64;
  last_stride_ = look.elapsed;
  if (spares_ == 0) return;
  credit_ = std::min<std::chrono::nanoseconds>(
      credit_ + look.elapsed, kCreditForAPromotion * (kMostSaved + static_cast<int>(spares_)));
  if (look.time < sites_expire_) return;
  sites_ = tried_ = 0;
  sites_expire_ = look.time + kBetweenTriesOfAPlace;
}

void Sharing::encourage() noexcept {
  sites_ = tried_ = 0;
  credit_ =
      std::max<std::chrono::nanoseconds>(credit_, kCreditForAPromotion * static_cast<int>(spares_));
}

// Its tasks may be long, unless those of the same place were short a moment ago.
void Sharing::consider_new_fork(Worker& worker, std::uint64_t bit) noexcept {
  if (eager_) return void(worker.slice().fibre());
  const Branch& branch = *worker.slice().forks.outermost;
  if (branch.next == branch.end) return;
  const std::uint64_t before = tried_;
  const bool is_new = (before & bit) == 0;
  if (is_new) encourage();
  sites_ = tried_ = before | bit;
  if (!is_new || promote_outermost(worker, Split::kHalf)) share(worker);
}

void Sharing::on_resuming(Worker& worker) noexcept {
  using std::chrono::nanoseconds;
  constexpr nanoseconds kLeast{2'000}, kMost{4'000'000}, kLongestHidden{10'000'000};
  constexpr std::size_t kMostCounted = 15;
  const Forks& forks = worker.slice().forks;
  if (eager_) return void(worker.slice().fibre());
  // A task that only computes must not keep the next from starting. But each that starts early
  // takes memory, so that comes more seldom as the queue grows.
  forks.outermost->age += std::clamp(last_stride_, kLeast, kMost).count();
  const auto crowd = static_cast<std::int64_t>(std::min(worker.queue().size(), kMostCounted));
  if (forks.outermost->age >= kLongestHidden.count() * (1 + crowd)) {
    promote_outermost(worker, Split::kAll);
  }
  share(worker);
}

void Sharing::share(Worker& worker) noexcept {
  const Forks& forks = worker.slice().forks;
  while (worker.queue().size() < spares_ && credit_ >= kCreditForAPromotion) {
    credit_ -= kCreditForAPromotion;
    if (forks.empty() ||
        (forks.outermost == forks.innermost && forks.outermost->next == forks.outermost->end)) {
      // The task may fork again, and from the same place if it is recursive.
      sites_ = 0;
      return worker.quantum().poke();
    }
    if (!promote_outermost(worker, Split::kHalf)) return;
  }
}

}  // namespace weft::internal
