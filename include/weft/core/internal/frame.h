// A coroutine frame, as the scheduler and the collector see it.
//
// Everything that reads the current worker is a function of the compiled library, so that no
// compiler can cache a thread-local address across a suspension.
#pragma once

#include <array>
#include <bit>
#include <coroutine>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <memory>
#include <source_location>
#include <type_traits>

#include "weft/core/internal/config.h"

namespace weft::internal {

// NOLINTBEGIN(bugprone-sizeof-expression): the value may be a pointer.

// Whether a value travels as a machine word.
template <typename T>
inline constexpr bool kIsWord =
    std::is_trivially_copyable_v<T> && sizeof(T) <= sizeof(std::uint64_t);
template <>
inline constexpr bool kIsWord<void> = false;

template <typename T>
std::uint64_t to_word(const T& value) noexcept {
  std::uint64_t word = 0;
  std::memcpy(&word, static_cast<const void*>(std::addressof(value)), sizeof(T));
  return word;
}

template <typename T>
T from_word(std::uint64_t word) noexcept {
  std::array<std::byte, sizeof(T)> bytes;
  std::memcpy(bytes.data(), &word, sizeof(T));
  return std::bit_cast<T>(bytes);
}

// NOLINTEND(bugprone-sizeof-expression)

// What the end of a frame leads to. Anything out of the way changes it once, to the last.
enum class Exit : std::int8_t { kToBranch = -1, kToCaller, kOther };

// The base of every promise. A fibre is a chain of these, from its top frame through `caller`.
struct Frame {
  Frame() noexcept {}  // NOLINT(modernize-use-equals-default)

  // It sets the last five fields together, which takes one store.
  void set_up(std::uint32_t bytes) noexcept {
    size = bytes;
    failed = is_branch = insists = false;
    exit = Exit::kToCaller;
  }

  bool contains(const void* address) const {
    const auto start = reinterpret_cast<std::uintptr_t>(handle.address());
    return reinterpret_cast<std::uintptr_t>(address) - start < size;
  }

  std::coroutine_handle<> handle;
  union {
    Frame* caller;                           // Once started.
    const void* const* arguments = nullptr;  // Until then: see arguments.h.
  };
  union {
    std::source_location awaiting;  // Its last `co_await`, or else its start.
  };
  std::uint32_t size;  // Bytes from `handle.address()`. 0 if unknown, which hides the frame.
  bool failed;         // It ended with an exception, which the worker holds.
  bool is_branch;      // No coroutine, but a `Branch` of fork.h.
  Exit exit;
  bool insists;  // It owns what it waits for, which may have come. So it starts even if cancelled.
};

// Memory from the calling thread's cache, aligned as by `operator new`.
void* allocate(std::size_t size);
void deallocate(void* memory, std::size_t size) noexcept;

// The same for frames. The size of a small one is rounded up to a step, at compile time.
inline constexpr std::size_t kSizeStep = 16;
inline constexpr std::size_t kLargestInSteps = 2048;
void* allocate_small_frame(std::size_t size);
void deallocate_small_frame(void* frame, std::size_t size) noexcept;
void deallocate_frame(void* frame, std::size_t size) noexcept;
// This one remembers the size, for a compiler that cannot tell the promise.
void* allocate_frame(std::size_t size);
std::uint32_t size_of_new_frame(const void* address) noexcept;

// Each of these gives the coroutine to go on with: the fibre's new top frame, or one that does
// nothing, so that the worker can act.
void* enter_call(Frame& callee) noexcept;
void* leave_frame(Frame& returning) noexcept;
// The same, for one whose value is `word`, and that has nothing to destroy but its memory.
void* leave_plain_frame(Frame& returning, std::uint64_t word) noexcept;

// Requests to the worker, which acts on them once the running frame has suspended.
void request_resume() noexcept;
void request_tail_call(Frame& callee) noexcept;
void request_return() noexcept;
void request_yield() noexcept;

// Clang always makes it a jump when one coroutine passes control to another. Other compilers may
// make it a call, which would use up the stack, so there each goes by way of the worker. Functions
// that differ in this are always inlined, since one program may have both kinds.
#if defined(__clang__) && __clang_major__ >= 19
#define WEFT_JUMPS_BETWEEN_FRAMES 1
[[gnu::always_inline]] inline auto go_on_with(void* coroutine) noexcept {
  return std::coroutine_handle<>::from_address(coroutine);
}
#else
[[gnu::always_inline]] inline void go_on_with(void* /*coroutine*/) noexcept { request_resume(); }
#endif

// Takes off the chain the frame that has just returned to the running one: its callee, or the last
// tail call of that.
Frame& end_call() noexcept;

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
