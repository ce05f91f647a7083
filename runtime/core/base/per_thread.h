// What each thread has for itself, in place of `thread_local`.
//
// The few pointers that every operation reads are in *static* thread-local storage, which needs no
// call to reach. That puts all the thread-locals of their shared library there too, and the C
// library keeps under 2 kB for all the libraries that a process loads as it runs. So the runtime
// has no other: the rest are in the thread's record. The lint holds that.
#pragma once

#include <cstddef>
#include <new>
#include <type_traits>

#include "runtime/core/base/thread_state.h"

namespace weft::internal {

// A place in every thread's `locals`.
std::size_t reserve_local(std::size_t size) noexcept;

// The calling thread's `T`, which starts as all zeros. Give each use a type of its own.
template <typename T>
T& per_thread() noexcept {
  static_assert(std::is_trivial_v<T> && alignof(T) <= alignof(void*));
  static const std::size_t kOffset = reserve_local(sizeof(T));
  return *std::launder(reinterpret_cast<T*>(thread_state().locals.data() + kOffset));
}

// Has `call` made when the calling thread ends or calls `exit`, as for the destructor of a
// `thread_local`.
void at_thread_exit(void (*call)(void* unused)) noexcept;

}  // namespace weft::internal
