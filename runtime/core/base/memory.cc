#include "runtime/core/base/memory.h"

#include <array>
#include <atomic>
#include <cstdint>
#include <limits>
#include <new>

#include "oneapi/tbb/scalable_allocator.h"

namespace weft::internal {
namespace {

// For each size class, so that a thread that only frees does not grow.
constexpr std::size_t kMostCachedBytes = std::size_t{32} * 1024;

// A flag for each region of the address space, by its number modulo the table's size. Relaxed: a
// reader that misses a flag takes an endpoint for a root, which is safe.
constexpr int kRegionBits = 18;
std::array<std::atomic<bool>, std::size_t{1} << 16> used_regions;

void* note_regions(void* memory, std::size_t size) {
  const auto start = reinterpret_cast<std::uintptr_t>(memory);
  for (auto region = start >> kRegionBits; region <= (start + size) >> kRegionBits; ++region) {
    std::atomic<bool>& used = used_regions[region % used_regions.size()];
    if (!used.load(std::memory_order_relaxed)) used.store(true, std::memory_order_relaxed);
  }
  return memory;
}

}  // namespace

bool may_be_allocated_here(const void* address) noexcept {
  const auto region = reinterpret_cast<std::uintptr_t>(address) >> kRegionBits;
  return used_regions[region % used_regions.size()].load(std::memory_order_relaxed);
}

void* allocate(std::size_t size) {
  // A sanitizer must see every allocation, and cannot see into oneTBB's.
  if constexpr (kSanitized) return note_regions(::operator new(size), size);
  if (void* cached = allocate_cached(thread_state(), size)) return cached;
  void* memory = scalable_malloc(size_class(size) * ThreadState::kSizeStep);
  if (memory == nullptr) throw std::bad_alloc();
  return note_regions(memory, size_class(size) * ThreadState::kSizeStep);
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
  return note_regions(::operator new(size, std::align_val_t{alignment}), size);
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
