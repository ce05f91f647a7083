// What a frame's compiled code asks of the slice that it runs in.
#include "runtime/core/scheduler/slice.h"

#include <utility>

#include "runtime/core/scheduler/upcalls.h"
#include "runtime/core/scheduler/worker.h"

namespace weft::internal {
namespace {

Slice& this_slice() noexcept { return current_worker()->slice(); }

}  // namespace

void request_call(Frame& callee) noexcept {
  Slice& slice = this_slice();
  callee.caller = std::exchange(slice.fibre->top, &callee);
  slice.request = Request::kCall;
}

void request_tail_call(Frame& callee) noexcept {
  request_call(callee);
  this_slice().request = Request::kTailCall;
}

void request_return() noexcept { this_slice().request = Request::kReturn; }

void request_yield() noexcept { this_slice().request = Request::kYield; }

Frame& returned_frame() noexcept { return *this_slice().returned; }

void hold_current_exception() noexcept {
  Worker& worker = *current_worker();
  worker.slice().exception = std::current_exception();
  if (!worker.slice().tearing_down)
    worker.trail().note(worker.slice().exception, *worker.running());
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
  if (slice.held.unexplained > 0) explain_held(slice.held, Failure(exception));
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
    worker->promote_all();
    return worker->running()->group().fail(failure, std::current_exception());
  }
  warn("weft: a destructor threw outside any fibre, where there is no status to give it to:");
  warn(failure.status().message());
}

}  // namespace weft::internal
