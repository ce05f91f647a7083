// A slice: one turn of one fibre on a worker, from when it is resumed until it waits or is gone.
//
// Once a fibre has parked, another thread may be running it. So a frame says what it wants next by
// writing here, and the worker reads nothing of the fibre unless it was told that the fibre is
// still its own.
//
// Invariant: nothing here outlives the slice. Between two slices it is `clean`.
#pragma once

#include <cstdint>
#include <exception>

#include "runtime/core/scheduler/fibre.h"

namespace weft::internal {

struct HeldEndpoint;

// What the running frame wants once it has suspended. kNone means that it has parked.
enum class Request : std::uint8_t { kNone, kCall, kTailCall, kReturn, kYield, kPreempt, kDestroy };

struct Slice {
  bool clean() const noexcept {
    return request == Request::kNone && held == nullptr && !exception && to_wake_at_end.empty();
  }

  Fibre* fibre = nullptr;
  Request request = Request::kNone;
  HeldEndpoint* held = nullptr;  // See `Worker::unwinding`.
  Frame* returned = nullptr;     // The callee that has just returned to the running frame.
  std::exception_ptr exception;  // On its way from that callee to its caller.
  FibreList to_wake_at_end;      // Woken once the fibre is quite gone.
};

}  // namespace weft::internal
