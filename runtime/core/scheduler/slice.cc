// What a frame's compiled code asks of the slice that it runs in.
#include "runtime/core/scheduler/slice.h"

#include <utility>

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

void hold_current_exception() noexcept { this_slice().exception = std::current_exception(); }

void rethrow_held_exception() {
  std::rethrow_exception(std::exchange(this_slice().exception, nullptr));
}

}  // namespace weft::internal
