// Memory for frames, buffered values, channels and the runtime's own small objects.
#pragma once

#include <atomic>
#include <cstddef>
#include <new>

#include "runtime/core/base/thread_state.h"
#include "weft/core/internal/allocator.h"
#include "weft/core/internal/frame.h"

namespace weft::internal {

// Sizes go up by `kSizeStep` to 2 KiB, and then by 256 to 8 KiB. Anything larger is oneTBB's.
constexpr std::size_t size_class(std::size_t size) {
  return size <= kLargestInSteps ? (size + kSizeStep - 1) / kSizeStep : 120 + (size + 255) / 256;
}
constexpr std::size_t class_size(std::size_t index) {
  return index <= 128 ? index * kSizeStep : (index - 120) * 256;
}
inline constexpr std::size_t kLargestCached = class_size(ThreadState::kSizeClasses - 1);

// As `allocate`, but null instead of going to the allocator, so it may be called under a spinlock.
inline void* allocate_cached(ThreadState& state, std::size_t size) noexcept {
  return state.free_objects[size_class(size)].try_take();
}

// Builds for tests count frames, and let the hook refuse any allocation.
#ifdef NDEBUG
inline constexpr bool kChecksMemory = kStressed;
#else
inline constexpr bool kChecksMemory = true;
#endif

// For a size that is a whole number of steps, and at most `kLargestInSteps`.
inline ObjectCache& cache_in_steps(ThreadState& state, std::size_t size) noexcept {
  return *reinterpret_cast<ObjectCache*>(reinterpret_cast<std::byte*>(state.free_objects.data()) +
                                         size * (sizeof(ObjectCache) / kSizeStep));
}

// Such a frame can still be read afterwards, which `deallocate_frame` says the reason for.
inline bool try_free_small_frame(ThreadState& state, void* frame, std::size_t size) noexcept {
  return !kChecksMemory && cache_in_steps(state, size).try_put(frame);
}

// For tests: if it is set and gives false, an allocation fails, though a cache could have served
// it.
inline std::atomic<bool (*)()> allocation_hook{nullptr};

// An object in such memory, or null if there is none.
template <typename T>
[[gnu::always_inline]] inline T* try_new() noexcept {
  try {
    return new (allocate(sizeof(T))) T();
  } catch (const std::bad_alloc&) {
    return nullptr;
  }
}

template <typename T>
void delete_object(T* object) noexcept {
  if (object == nullptr) return;
  object->~T();
  deallocate(object, sizeof(T));
}

// The slabs of channel records, which have no other use. A pointer to a record that has been freed
// can therefore be locked, so long as a `StalePointers` lives.
void* allocate_channel_record();
void free_channel_record(void* record) noexcept;
Chunk* channel_chunks() noexcept;
bool is_channel_record(const void* address) noexcept;

// While one lives, no channel record is zeroed by going back to the system.
class StalePointers {
 public:
  StalePointers() noexcept;
  ~StalePointers();
  StalePointers(const StalePointers&) = delete;
  StalePointers& operator=(const StalePointers&) = delete;
};

// Empties the calling thread's caches, in which a few objects could keep many slabs.
void flush_caches() noexcept;

// Gives back to the system what has lain unused since the last call. For one thread at a time.
void release_spare_memory() noexcept;

// False only if `address` has never been in memory from these functions, and so is in no frame,
// buffer or `weft::vector`.
bool may_be_allocated_here(const void* address) noexcept;

}  // namespace weft::internal
