// The fast paths of the per-thread size-class caches, for the runtime's own objects.
#pragma once

#include <cstddef>

#include "runtime/core/base/thread_state.h"
#include "weft/core/internal/frame.h"

namespace weft::internal {

constexpr std::size_t size_class(std::size_t size) {
  return (size + ThreadState::kSizeStep - 1) / ThreadState::kSizeStep;
}

// As `allocate`, but null instead of going to the allocator, so it may be called under a spinlock.
inline void* allocate_cached(ThreadState& state, std::size_t size) noexcept {
  if (size > ThreadState::kLargestCached) return nullptr;
  ThreadState::FreeList& list = state.free_lists[size_class(size)];
  void* memory = list.head;
  if (memory != nullptr) {
    list.head = *static_cast<void**>(memory);
    list.bytes -= size_class(size) * ThreadState::kSizeStep;
  }
  return memory;
}

// False only if `address` has never been in memory from these functions, and so is in no frame,
// buffer or `weft::vector`.
bool may_be_allocated_here(const void* address) noexcept;

// For alignments that may exceed `operator new`'s.
void* allocate_aligned(std::size_t size, std::size_t alignment);
void deallocate_aligned(void* memory, std::size_t size, std::size_t alignment) noexcept;

}  // namespace weft::internal
