// Where frames, buffered values and channel records come from: slabs that are cut into objects of
// one size. Threads trade free objects with a depot, a batch at a time. Unlike a general
// allocator's, its memory can go back to the system while the thread that allocated it sleeps.
//
// Nothing is ever unmapped. A slab that goes back reads as zeros.
#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <utility>

#include "runtime/core/base/pages.h"

namespace weft::internal {

inline constexpr std::size_t kSlabBytes = std::size_t{32} * 1024;

// 64 slabs, aligned to their size. This header takes the place of the first.
struct Chunk {
  static constexpr std::size_t kSlabs = 64;
  static constexpr std::size_t kBytes = kSlabs * kSlabBytes;

  static std::size_t offset_of(const void* address) noexcept {
    return reinterpret_cast<std::uintptr_t>(address) % kBytes;
  }
  static Chunk& of(void* address) noexcept {
    return *reinterpret_cast<Chunk*>(static_cast<std::byte*>(address) - offset_of(address));
  }
  std::byte* at(std::size_t offset) noexcept { return reinterpret_cast<std::byte*>(this) + offset; }

  Chunk* next = nullptr;
  // A bit for each slab, guarded by `process_lock()`.
  std::uint64_t unused = ~std::uint64_t{1};
  std::uint64_t resident = 0;                      // Unused, and not yet given back.
  std::array<std::uint16_t, kSlabs> found_free{};  // For `Depot::trim`.
  // A bit for each 64 bytes, for the arena's user.
  std::array<std::atomic<std::uint64_t>, kBytes / 64 / 64> marks{};
};

class Arena {
 public:
  // `on_map` is told of each new chunk.
  explicit constexpr Arena(void (*on_map)(const void* start, std::size_t size)) : on_map_(on_map) {}

  Chunk* chunks() const noexcept { return chunks_.load(); }

  // Gives its unused slabs back to a system whose pages have this size.
  void release_unused(std::size_t page_bytes = page_size()) noexcept;

 private:
  friend class Depot;

  std::byte* take_slab();

  void (*on_map_)(const void*, std::size_t);
  std::atomic<Chunk*> chunks_ = nullptr;
  Chunk* roomy_ = nullptr;  // No chunk before this one has an unused slab.
};

// What a free object holds. The rest of it is left as it was.
struct FreeObject {
  FreeObject* next;
  FreeObject* next_batch;
};

// The free objects of one size that are in no thread's cache.
class Depot {
 public:
  // About a slab's worth. Throws std::bad_alloc.
  FreeObject* take(Arena& arena, std::size_t size);
  void put(FreeObject* batch) noexcept;

  // Returns the slabs that are wholly free to the arena. For one thread at a time.
  void trim(Arena& arena, std::size_t size) noexcept;

 private:
  FreeObject* batches_ = nullptr;  // Guarded by `process_lock()`.
};

// One thread's free objects of one size: up to two batches, so that it seldom needs the depot.
class alignas(32) ObjectCache {
 public:
  // Null if it would have to go to the depot, so it may be called under a spinlock.
  void* try_take() noexcept {
    FreeObject* object = head_;
    if (object != nullptr) {
      head_ = object->next;
      ++room_;
    }
    return object;
  }
  void* take(Depot& depot, Arena& arena, std::size_t size) {
    if (head_ == nullptr) [[unlikely]] {
      refill(depot, arena, size);
    }
    return try_take();
  }
  bool try_put(void* memory) noexcept {
    if (__builtin_sub_overflow(room_, std::size_t{1}, &room_)) [[unlikely]] {
      room_ = 0;
      return false;
    }
    auto* object = static_cast<FreeObject*>(memory);
    object->next = std::exchange(head_, object);
    return true;
  }

  void put(Depot& depot, void* memory, std::size_t size) noexcept {
    if (try_put(memory)) return;
    spill(depot);
    room_ = kSlabBytes / size;
    try_put(memory);
  }

  void flush(Depot& depot) noexcept;

 private:
  void refill(Depot& depot, Arena& arena, std::size_t size);
  void spill(Depot& depot) noexcept;

  FreeObject* head_ = nullptr;
  std::size_t room_ = 0;  // Roughly how many more make a batch.
  FreeObject* spare_ = nullptr;
};

// Whether the depots hold enough to be worth trimming.
bool has_spare_memory() noexcept;

// Whether they have held that much ever since the last call, and have changed since the last
// `trim`.
bool memory_lay_unused() noexcept;

}  // namespace weft::internal
