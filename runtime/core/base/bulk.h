// Memory for arrays that can grow to many megabytes and are soon thrown away. Faulting those in
// 4 kB at a time can cost more than the work that is done in them, above all in a virtual machine.
// So a large one asks for huge pages, and goes straight back to the kernel when it is freed.
#pragma once

#include <cstddef>
#include <memory_resource>
#include <vector>

namespace weft::internal {

// Whole huge pages of 2 MiB, aligned, straight from the kernel. Throws std::bad_alloc.
void* map_aligned(std::size_t size);

// Aligned as by `operator new`. Throws std::bad_alloc.
void* allocate_bulk(std::size_t size);
void deallocate_bulk(void* memory, std::size_t size) noexcept;

// The same, for an arena to draw on.
std::pmr::memory_resource& bulk_resource();

template <typename T>
struct BulkAllocator {
  using value_type = T;

  BulkAllocator() = default;
  template <typename U>
  explicit BulkAllocator(const BulkAllocator<U>& /*other*/) noexcept {}

  T* allocate(std::size_t count) {
    static_assert(alignof(T) <= alignof(std::max_align_t));
    return static_cast<T*>(allocate_bulk(count * sizeof(T)));
  }
  void deallocate(T* memory, std::size_t count) noexcept {
    deallocate_bulk(memory, count * sizeof(T));
  }
  bool operator==(const BulkAllocator&) const = default;
};

template <typename T>
using BulkVector = std::vector<T, BulkAllocator<T>>;

}  // namespace weft::internal
