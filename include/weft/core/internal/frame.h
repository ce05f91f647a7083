// A coroutine frame, as the scheduler and the collector see it.
//
// Everything that reads the current worker is a function of the compiled library, so that no
// compiler can cache a thread-local address across a suspension.
#pragma once

#include <coroutine>
#include <cstddef>
#include <cstdint>
#include <source_location>
#include <type_traits>

#include "weft/core/internal/config.h"

namespace weft::internal {

// The base of every promise. A fibre is a chain of these, from its top frame through `caller`.
struct Frame {
  bool contains(const void* address) const {
    const auto start = reinterpret_cast<std::uintptr_t>(handle.address());
    return reinterpret_cast<std::uintptr_t>(address) - start < size;
  }

  std::coroutine_handle<> handle;
  union {
    Frame* caller;                           // Once started.
    const void* const* arguments = nullptr;  // Until then: see arguments.h.
  };
  std::source_location awaiting;  // Its last `co_await`, or else its start.
  std::uint32_t size = 0;  // Bytes from `handle.address()`. 0 if unknown, which hides the frame.
  bool failed = false;     // It ended with an exception, which the worker holds.
  bool is_branch = false;  // No coroutine, but a `Branch` of fork.h.
};

// Memory from the calling thread's cache, aligned as by `operator new`.
void* allocate(std::size_t size);
void deallocate(void* memory, std::size_t size) noexcept;

// As `allocate`, and remembers the size until the promise asks for it.
void* allocate_frame(std::size_t size);
void deallocate_frame(void* frame, std::size_t size) noexcept;
std::uint32_t size_of_new_frame(const void* address) noexcept;

// Requests to the worker, which acts on them once the running frame has suspended.
void request_call(Frame& callee) noexcept;
void request_tail_call(Frame& callee) noexcept;
void request_return() noexcept;
void request_yield() noexcept;

// The frame that has just returned to the running one: its callee, or the last tail call of that.
Frame& returned_frame() noexcept;

// Carry an exception from a callee to its caller.
void hold_current_exception() noexcept;
[[noreturn]] void rethrow_from(Frame& callee);  // It destroys the frame.

// In a handler for the exception of a destructor that the runtime ran. It fails the running fibre's
// group.
void destructor_threw() noexcept;

// Destroys a frame that never started, in constant stack however many others it owns.
void destroy_unstarted(Frame& frame) noexcept;

// The base of everything that a `Task` may await.
struct Awaitable {
  static constexpr bool await_ready() noexcept { return false; }
};

// The handle that an `Awaitable` takes. Only a `Task`'s converts to it.
struct Suspended {
  template <typename Promise>
  Suspended(std::coroutine_handle<Promise> /*handle*/) noexcept {
    static_assert(std::is_base_of_v<Frame, Promise>,
                  "Weft's operations can be awaited only in a coroutine that returns weft::Task.");
  }
};

}  // namespace weft::internal
