#include "runtime/core/base/memory.h"

#include <array>
#include <atomic>
#include <cstdint>
#include <limits>
#include <new>
#include <thread>
#include <utility>

#include "oneapi/tbb/scalable_allocator.h"
#include "runtime/core/base/races.h"

namespace weft::internal {
namespace {

// What has ever been in each region of the address space, by its number modulo the table's size.
// Relaxed: a reader that misses a flag takes an endpoint for a root, which is safe.
enum RegionUse : std::uint8_t { kObjects = 1, kChannels = 2 };
constexpr int kRegionBits = 18;
std::array<std::atomic<std::uint32_t>, std::size_t{1} << 16> region_uses;

// The use, and the rest of the region's number both plain and inverted. So a region does not pass
// for another that has the same entry, wherever the system has chosen to put things.
constexpr std::uint32_t flags_of(std::uintptr_t region, RegionUse use) {
  constexpr std::uint32_t kMask = (1U << 15) - 1;
  const std::uint32_t rest = region / region_uses.size() & kMask;
  return use | rest << 2 | (rest ^ kMask) << 17;
}

bool region_has(std::uintptr_t region, RegionUse use) {
  const std::uint32_t flags = flags_of(region, use);
  return (region_uses[region % region_uses.size()].load(std::memory_order_relaxed) & flags) ==
         flags;
}

std::uintptr_t region_of(const void* address, std::size_t offset = 0) {
  return (reinterpret_cast<std::uintptr_t>(address) + offset) >> kRegionBits;
}

template <RegionUse kUse>
void note_regions(const void* memory, std::size_t size) {
  for (auto region = region_of(memory); region <= region_of(memory, size - 1); ++region) {
    if (region_has(region, kUse)) continue;
    region_uses[region % region_uses.size()].fetch_or(flags_of(region, kUse),
                                                      std::memory_order_relaxed);
  }
}

void consult_hook() {
  auto* const hook = allocation_hook.load(std::memory_order_relaxed);
  if (hook != nullptr && !hook()) [[unlikely]] {
    throw std::bad_alloc();
  }
}

void* noted(void* memory, std::size_t size) {
  if (memory == nullptr) throw std::bad_alloc();
  note_regions<kObjects>(memory, size);
  return memory;
}

constinit Arena object_arena(note_regions<kObjects>);
constinit std::array<Depot, ThreadState::kSizeClasses> object_depots;
constinit Arena channel_arena(note_regions<kChannels>);
constinit Depot channel_depot;

// How many `StalePointers` live, plus `kZeroing` while records are going back.
constexpr std::int64_t kZeroing = std::int64_t{1} << 40;
std::atomic<std::int64_t> stale_users{0};

}  // namespace

bool may_be_allocated_here(const void* address) noexcept {
  return region_has(region_of(address), kObjects);
}

[[gnu::always_inline]] static inline void* allocate_for(ThreadState& state, std::size_t size) {
  // A sanitizer must see every allocation, and cannot see into slabs or oneTBB.
  if constexpr (kSanitized) return noted(::operator new(size), size);
  consult_hook();
  if (size > kLargestCached) return noted(scalable_malloc(size), size);
  const std::size_t index = size_class(size);
  return state.free_objects[index].take(object_depots[index], object_arena, class_size(index));
}

[[gnu::always_inline]] static inline void deallocate_for(ThreadState& state, void* memory,
                                                         std::size_t size) noexcept {
  if constexpr (kSanitized) {
    const Unseen unseen;
    return ::operator delete(memory);
  }
  if (size > kLargestCached) return scalable_free(memory);
  const std::size_t index = size_class(size);
  state.free_objects[index].put(object_depots[index], memory, class_size(index));
}

[[gnu::noinline]] static void* allocate_in_general(std::size_t size) {
  return allocate_for(thread_state(), size);
}

[[gnu::noinline]] static void deallocate_in_general(void* memory, std::size_t size) noexcept {
  deallocate_for(thread_state(), memory, size);
}

void* allocate(std::size_t size) {
  ThreadState* const state = kChecksMemory || size > kLargestInSteps ? nullptr : this_thread_state;
  void* const memory = state != nullptr ? allocate_cached(*state, size) : nullptr;
  return memory != nullptr ? memory : allocate_in_general(size);
}

void deallocate(void* memory, std::size_t size) noexcept {
  ThreadState* const state = kSanitized || size > kLargestInSteps ? nullptr : this_thread_state;
  if (state == nullptr || !state->free_objects[size_class(size)].try_put(memory)) {
    deallocate_in_general(memory, size);
  }
}

// A slab is aligned, and so its objects are to whatever divides their size.
static bool comes_aligned(std::size_t size, std::size_t alignment) {
  return alignment <= kSizeStep ||
         (!kSanitized && size <= kLargestCached && class_size(size_class(size)) % alignment == 0);
}

void* allocate_aligned(std::size_t size, std::size_t alignment) {
  if (comes_aligned(size, alignment)) return allocate(size);
  return noted(::operator new(size, std::align_val_t{alignment}), size);
}

void deallocate_aligned(void* memory, std::size_t size, std::size_t alignment) noexcept {
  if (comes_aligned(size, alignment)) return deallocate(memory, size);
  const Unseen unseen;
  ::operator delete(memory, std::align_val_t{alignment});
}

[[gnu::noinline]] void* allocate_frame(std::size_t size) {
  ThreadState& state = thread_state();
  void* frame = allocate_for(state, size);
  state.new_frame = frame;
  state.new_frame_size = size;
  if (kChecksMemory) state.live_frames.add();
  return frame;
}

[[gnu::noinline]] void deallocate_frame(void* frame, std::size_t size) noexcept {
  ThreadState& state = thread_state();
  if (kChecksMemory) state.live_frames.add(-1);
  // When a parameter's destructor throws, Clang's code frees the frame and then reads the exception
  // from it. So such a frame stays until the next takes its place.
  if (state.uncaught_exceptions() > 0) [[unlikely]] {
    frame = std::exchange(state.unwound_frame, frame);
    size = std::exchange(state.unwound_frame_size, size);
    if (frame == nullptr) return;
  }
  deallocate_for(state, frame, size);
}

void* allocate_small_frame(std::size_t size) {
  ThreadState* const state = kChecksMemory ? nullptr : this_thread_state;
  void* const frame = state != nullptr ? cache_in_steps(*state, size).try_take() : nullptr;
  return frame != nullptr ? frame : allocate_frame(size);
}

void deallocate_small_frame(void* frame, std::size_t size) noexcept {
  ThreadState* const state = this_thread_state;
  if (state == nullptr || !try_free_small_frame(*state, frame, size)) deallocate_frame(frame, size);
}

// The address differs if moving a parameter into the frame made another coroutine, or if the
// compiler put the frame somewhere else. Its endpoints then count as roots, which is safe.
std::uint32_t size_of_new_frame(const void* address) noexcept {
  const ThreadState& state = thread_state();
  const bool known = state.new_frame == address &&
                     state.new_frame_size <= std::numeric_limits<std::uint32_t>::max();
  return known ? static_cast<std::uint32_t>(state.new_frame_size) : 0;
}

void* allocate_channel_record() {
  consult_hook();
  const Unseen unseen;
  void* const record = thread_state().free_channels.take(channel_depot, channel_arena, kCacheLine);
  order_after(record);
  return record;
}

void free_channel_record(void* record) noexcept {
  order_before(record);
  const Unseen unseen;
  thread_state().free_channels.put(channel_depot, record, kCacheLine);
}

Chunk* channel_chunks() noexcept { return channel_arena.chunks(); }

bool is_channel_record(const void* address) noexcept {
  const auto number = reinterpret_cast<std::uintptr_t>(address);
  if (number % kCacheLine != 0 || !region_has(region_of(address), kChannels)) return false;
  const Chunk* chunk = channel_chunks();
  while (chunk != nullptr && number - reinterpret_cast<std::uintptr_t>(chunk) >= Chunk::kBytes) {
    chunk = chunk->next;
  }
  return chunk != nullptr;
}

StalePointers::StalePointers() noexcept {
  if (++stale_users < kZeroing) return;
  while (stale_users.load() >= kZeroing) std::this_thread::yield();
}

StalePointers::~StalePointers() { --stale_users; }

void flush_caches() noexcept {
  ThreadState& state = thread_state();
  state.free_channels.flush(channel_depot);
  for (std::size_t i = 0; i < object_depots.size(); ++i)
    state.free_objects[i].flush(object_depots[i]);
}

void release_spare_memory() noexcept {
  static bool records_wait = false;
  if (memory_lay_unused()) {
    flush_caches();
    for (std::size_t i = 1; i < object_depots.size(); ++i) {
      object_depots[i].trim(object_arena, class_size(i));
    }
    object_arena.release_unused();
    channel_depot.trim(channel_arena, kCacheLine);
    records_wait = true;
  }
  if (std::int64_t none = 0; records_wait && stale_users.compare_exchange_strong(none, kZeroing)) {
    channel_arena.release_unused();
    stale_users -= kZeroing;
    records_wait = false;
  }
}

}  // namespace weft::internal
