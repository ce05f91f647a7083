// Memory from the calling thread's cache, for any type.
#pragma once

#include <cstddef>

#include "weft/core/internal/config.h"

namespace weft::internal {

// For alignments that may exceed `operator new`'s.
void* allocate_aligned(std::size_t size, std::size_t alignment);
void deallocate_aligned(void* memory, std::size_t size, std::size_t alignment) noexcept;

// For a standard container or `std::allocate_shared`, on a path that is taken often.
template <typename T>
struct CachedAllocator {
  using value_type = T;

  CachedAllocator() = default;
  template <typename U>
  explicit CachedAllocator(const CachedAllocator<U>& /*other*/) noexcept {}

  static T* allocate(std::size_t count) {
    return static_cast<T*>(allocate_aligned(count * sizeof(T), alignof(T)));
  }
  static void deallocate(T* memory, std::size_t count) noexcept {
    deallocate_aligned(memory, count * sizeof(T), alignof(T));
  }
  bool operator==(const CachedAllocator&) const = default;
};

}  // namespace weft::internal
