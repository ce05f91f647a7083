#include "runtime/core/memory.h"

#include <cstdint>
#include <limits>
#include <new>

#include "oneapi/tbb/scalable_allocator.h"

namespace weft::internal {
namespace {

// For each size class, so that a thread that only frees does not grow.
constexpr std::size_t kMostCachedBytes = std::size_t{32} * 1024;

}  // namespace

void* allocate(std::size_t size) {
  // A sanitizer must see every allocation, and cannot see into oneTBB's.
  if constexpr (kSanitized) return ::operator new(size);
  if (void* cached = allocate_cached(thread_state(), size)) return cached;
  void* memory = scalable_malloc(size_class(size) * ThreadState::kSizeStep);
  if (memory == nullptr) throw std::bad_alloc();
  return memory;
}

void deallocate(void* memory, std::size_t size) noexcept {
  if constexpr (kSanitized) return ::operator delete(memory);
  if (size <= ThreadState::kLargestCached) {
    ThreadState::FreeList& list = thread_state().free_lists[size_class(size)];
    if (list.bytes < kMostCachedBytes) {
      *static_cast<void**>(memory) = list.head;
      list.head = memory;
      list.bytes += size_class(size) * ThreadState::kSizeStep;
      return;
    }
  }
  scalable_free(memory);
}

void* allocate_aligned(std::size_t size, std::size_t alignment) {
  if (alignment <= ThreadState::kSizeStep) return allocate(size);
  return ::operator new(size, std::align_val_t{alignment});
}

void deallocate_aligned(void* memory, std::size_t size, std::size_t alignment) noexcept {
  if (alignment <= ThreadState::kSizeStep) return deallocate(memory, size);
  ::operator delete(memory, std::align_val_t{alignment});
}

void* allocate_frame(std::size_t size) {
  void* frame = allocate(size);
  ThreadState& state = thread_state();
  state.new_frame = frame;
  state.new_frame_size = size;
  return frame;
}

// The address differs if moving a parameter into the frame made another coroutine, or if the
// compiler put the frame somewhere else. Its endpoints then count as roots, which is safe.
std::uint32_t size_of_new_frame(const void* address) noexcept {
  const ThreadState& state = thread_state();
  const bool known = state.new_frame == address &&
                     state.new_frame_size <= std::numeric_limits<std::uint32_t>::max();
  return known ? static_cast<std::uint32_t>(state.new_frame_size) : 0;
}

void destroy_unstarted(Frame& frame) noexcept {
  without_recursion([](void* doomed) { static_cast<Frame*>(doomed)->handle.destroy(); }, &frame);
}

}  // namespace weft::internal
