// What a frame's compiled code asks of the slice that it runs in.
#include <utility>

#include "runtime/core/scheduler/worker.h"
#include "weft/core/errors.h"
#include "weft/core/task.h"

namespace weft::internal {

void* enter_call(Frame& callee) noexcept {
  Worker& worker = *current_worker();
  Slice& slice = worker.slice();
  callee.caller = std::exchange(slice.bare_fibre->top, &callee);
  return worker.quantum().step() ? slice.ask(Request::kCall) : callee.handle.address();
}

void* leave_frame(Frame& returning) noexcept {
  Worker& worker = *current_worker();
  Frame* const caller = returning.caller;
  if (caller == nullptr || worker.slice().tearing_down) return worker.slice().ask(Request::kReturn);
  if (caller->is_branch) return leave_branch(worker, returning);
  const bool looks = !returning.failed && worker.slice().held.empty() && worker.quantum().step(0);
  return looks ? worker.slice().ask(Request::kPreempt) : caller->handle.address();
}

void request_resume() noexcept {
  if (this_slice().request == Request::kNone) this_slice().request = Request::kResume;
}

void request_tail_call(Frame& callee) noexcept {
  callee.caller = std::exchange(this_slice().bare_fibre->top, &callee);
  this_slice().request = Request::kTailCall;
}

void request_return() noexcept { this_slice().request = Request::kReturn; }
void request_yield() noexcept { this_slice().request = Request::kYield; }

Frame& end_call() noexcept {
  Worker& worker = *current_worker();
  Frame*& top = worker.slice().bare_fibre->top;
  Frame& returned = *std::exchange(top, top->caller);
  worker.count_return(*top);
  return returned;
}

void throw_empty_task() {
  throw_usage_error("weft: the Task is empty: it was moved from, or has been started already");
}

void hold_current_exception() noexcept {
  Slice& slice = this_slice();
  slice.exception = std::current_exception();
  if (!slice.tearing_down) slice.trail.note(slice.exception, *slice.running());
}

void rethrow_from(Frame& callee) {
  Slice& slice = this_slice();
  const std::exception_ptr exception = std::exchange(slice.exception, nullptr);
  slice.failing = true;
  try {
    callee.handle.destroy();
  } catch (...) {  // NOLINT(bugprone-empty-catch): a parameter's destructor; the first error wins.
  }
  slice.failing = false;
  if (slice.held.unexplained > 0) slice.held.explain(Failure(exception));
  std::rethrow_exception(exception);
}

void destroy_unstarted(Frame& frame) noexcept {
  without_recursion(
      [](void* doomed) {
        try {
          static_cast<Frame*>(doomed)->handle.destroy();
        } catch (...) {
          destructor_threw();
        }
      },
      &frame);
}

void destructor_threw() noexcept {
  const Failure failure(std::current_exception());
  Worker* const worker = current_worker();
  if (worker != nullptr && worker->running() != nullptr) {
    return worker->slice().fibre().group().fail(failure, std::current_exception());
  }
  warn("weft: a destructor threw outside any fibre, where there is no status to give it to:");
  warn(failure.status().message());
}

}  // namespace weft::internal
