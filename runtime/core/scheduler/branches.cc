// Running the branches of a `when_all`. See weft/core/internal/fork.h.
#include <utility>

#include "runtime/core/scheduler/upcalls.h"
#include "runtime/core/scheduler/worker.h"
#include "weft/core/internal/fork.h"

namespace weft::internal {

void begin_fork(Fork& fork) noexcept {
  Worker& worker = *current_worker();
  Slice& slice = worker.slice();
  fork.outermost = !slice.forking;
  slice.forking = slice.unusual = true;
  slice.request = Request::kCall;
  worker.begin_branch(fork.branches.front(), slice.fibre->top);
}

// A branch may compute for long without suspending, and only fibres can be stolen. So the first
// fork of a tree is promoted at once, and another whenever this worker has too few for the rest to
// take.
void Worker::begin_branch(Branch& branch, Frame* waiting) noexcept {
  Fibre& fibre = *slice_.fibre;
  branch.caller = waiting;
  fibre.top = std::exchange(branch.task, nullptr);
  fibre.top->caller = &branch;
  if (spares_wanted_ == 0 || slice_.tearing_down) return;
  const Fork& fork = *branch.fork;
  if (fork.outermost && &branch == &fork.branches.back()) return;
  if (queue_.size() < spares_wanted_ || (fork.outermost && !fibre.group().policy().fork)) {
    promote_forks(*this, /*all=*/false);
  }
}

// kNone is to resume the frame that waits.
Request Worker::end_branch() noexcept {
  Frame& returned = *slice_.fibre->top;
  auto& branch = static_cast<Branch&>(*returned.caller);
  Fork& fork = *branch.fork;
  if (returned.failed) {
    promote_all();  // So that the rest are cancelled for this cause, before it is thrown again.
    if (branch.caller == nullptr) return Request::kReturn;
    fork.failed = &returned;
  } else {
    slice_.fibre->top = &branch;
    std::exception_ptr error;
    try {
      branch.take(returned, branch.slot);  // A destructor may spawn, and so promote it.
    } catch (...) {
      error = std::current_exception();
    }
    if (error) promote_all();
    if (branch.caller == nullptr) {
      if (error) fail_running(std::move(error));
      return Request::kDestroy;
    }
    // After the last branch the values are all there, unless something that it spawned was not run.
    if (const Group& group = slice_.fibre->group();
        group.flagged() &&
        (&branch != &fork.branches.back() || group.fate() != Group::Fate::kWhole)) [[unlikely]] {
      slice_.fibre->resumption = Resumption::kCancelled;
      return Request::kDestroy;
    }
    if (error) {
      fork.error = std::move(error);
    } else if (&branch != &fork.branches.back()) {
      begin_branch((&branch)[1], branch.caller);
      return Request::kCall;
    }
  }
  slice_.fibre->top = branch.caller;
  if (fork.outermost) slice_.set_forking(false);
  return Request::kNone;
}

}  // namespace weft::internal
