// A slice: one turn of one fibre on a worker, from when it is resumed until it waits or is gone.
//
// Once a fibre has parked, another thread may be running it. So a frame says what it wants next by
// writing here, and the worker reads nothing of the fibre unless it was told that the fibre is
// still its own.
//
// Invariant: nothing here outlives the slice. Between two slices it is `clean`.
#pragma once

#include <cstddef>
#include <cstdint>
#include <exception>

#include "runtime/core/base/failure.h"
#include "runtime/core/scheduler/fibre.h"

namespace weft::internal {

// An endpoint that a failure has destroyed, but whose peers must not yet see it gone: the failure
// may be about to cancel them. channel/ending.h has the rules.
struct HeldEndpoint {
  HeldEndpoint* next = nullptr;
  ChannelState* channel = nullptr;
  Side side = kRead;
  bool unexplained = false;  // The exception that destroyed it is not yet known.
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

  HeldEndpoint* head = nullptr;
  HeldEndpoint* tail = nullptr;
  std::size_t unexplained = 0;
};

// What the running frame wants once it has suspended. kNone means that it has parked.
enum class Request : std::uint8_t { kNone, kCall, kTailCall, kReturn, kYield, kPreempt, kDestroy };

struct Slice {
  bool clean() const noexcept {
    return request == Request::kNone && !unusual && held.empty() && !exception && !cause &&
           to_wake_at_end.empty();
  }

  void hold(HeldEndpoints& endpoints) noexcept {
    held.take(endpoints);
    unusual = unusual || !held.empty();
  }

  void set_forking(bool is) noexcept {
    forking = is;
    unusual = is || tearing_down || !held.empty();
  }

  Fibre* fibre = nullptr;
  Request request = Request::kNone;
  bool unusual = false;  // It holds endpoints, or is one of the next two: an operation must look.
  bool forking = false;  // It is in a branch of a `when_all` that has not been promoted.
  bool tearing_down = false;     // Its frames are being destroyed, so nothing may park.
  bool failing = false;          // The frame of a callee that threw is being destroyed.
  Frame* returned = nullptr;     // The callee that has just returned to the running frame.
  std::exception_ptr exception;  // On its way from that callee to its caller.
  HeldEndpoints held;
  Failure cause;  // Why the fibre is being destroyed, unless that is in the normal way.
  FibreList* stranded = nullptr;  // If set, it takes the fibres that this one's end starves.
  FibreList to_wake_at_end;       // Woken once the fibre is quite gone.
};

}  // namespace weft::internal
