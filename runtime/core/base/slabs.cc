#include "runtime/core/base/slabs.h"

#include <sys/mman.h>

#include <algorithm>
#include <bit>
#include <mutex>
#include <new>
#include <utility>

#include "runtime/core/base/bulk.h"
#include "runtime/core/base/process.h"

namespace weft::internal {
namespace {

static_assert(sizeof(Chunk) <= kSlabBytes);

constexpr std::int64_t kBatchesWorthTrimming = (std::int64_t{4} << 20) / kSlabBytes;

// Written under `process_lock()`.
std::atomic<std::int64_t> spare_batches{0};
std::int64_t fewest_spare_batches = 0;
bool put_since_trim = false;

void count_batches(std::int64_t change) {
  fewest_spare_batches = std::min(fewest_spare_batches, spare_batches += change);
}

std::size_t slab_of(const void* object) { return Chunk::offset_of(object) / kSlabBytes; }

template <typename Visit>
void for_each_object(FreeObject* batches, Visit visit) {
  while (FreeObject* object = batches) {
    batches = object->next_batch;
    while (object != nullptr) visit(*std::exchange(object, object->next));
  }
}

}  // namespace

std::byte* Arena::take_slab() {
  const std::lock_guard hold(process_lock());
  while (roomy_ != nullptr && roomy_->unused == 0) roomy_ = roomy_->next;
  Chunk* chunk = roomy_;
  if (chunk == nullptr) {
    chunk = roomy_ = new (map_aligned(Chunk::kBytes)) Chunk{.next = chunks()};
    // One huge page would keep a whole chunk resident for the sake of one object.
    madvise(chunk, Chunk::kBytes, MADV_NOHUGEPAGE);
    on_map_(chunk, Chunk::kBytes);
    chunks_.store(chunk);
  }
  const int slab = std::countr_zero(chunk->resident != 0 ? chunk->resident : chunk->unused);
  chunk->unused &= ~(std::uint64_t{1} << slab);
  chunk->resident &= chunk->unused;
  return chunk->at(slab * kSlabBytes);
}

// A page may be several slabs, and goes back only when none of them is in use.
void Arena::release_unused(std::size_t page_bytes) noexcept {
  const std::size_t step = std::max<std::size_t>(1, page_bytes / kSlabBytes);
  for (Chunk* chunk = chunks(); chunk != nullptr && step < Chunk::kSlabs; chunk = chunk->next) {
    const std::lock_guard hold(process_lock());
    std::uint64_t left = 0;
    for (std::uint64_t page = (std::uint64_t{1} << step) - 1; page != 0; page <<= step) {
      if ((chunk->unused & page) == page && (chunk->resident & page) != 0) left |= page;
    }
    chunk->resident &= ~left;
    while (left != 0) {
      const int first = std::countr_zero(left);
      const int count = std::countr_one(left >> first);
      madvise(chunk->at(first * kSlabBytes), count * kSlabBytes, MADV_DONTNEED);
      left &= ~(((std::uint64_t{1} << count) - 1) << first);
    }
  }
}

FreeObject* Depot::take(Arena& arena, std::size_t size) {
  {
    const std::lock_guard hold(process_lock());
    if (batches_ != nullptr) {
      count_batches(-1);
      return std::exchange(batches_, batches_->next_batch);
    }
  }
  std::byte* const slab = arena.take_slab();
  FreeObject* batch = nullptr;
  for (std::size_t i = kSlabBytes / size; i-- > 0;) {
    auto* object = reinterpret_cast<FreeObject*>(slab + i * size);
    object->next = std::exchange(batch, object);
  }
  return batch;
}

void Depot::put(FreeObject* batch) noexcept {
  if (batch == nullptr) return;
  const std::lock_guard hold(process_lock());
  batch->next_batch = std::exchange(batches_, batch);
  count_batches(1);
  put_since_trim = true;
}

void Depot::trim(Arena& arena, std::size_t size) noexcept {
  FreeObject* all = nullptr;
  {
    const std::lock_guard hold(process_lock());
    all = std::exchange(batches_, nullptr);
    put_since_trim = false;
  }
  if (all == nullptr) return;
  std::int64_t change = 0;
  for (const FreeObject* batch = all; batch != nullptr; batch = batch->next_batch) --change;
  for_each_object(all, [](FreeObject& it) { ++Chunk::of(&it).found_free[slab_of(&it)]; });

  const std::size_t whole = kSlabBytes / size;
  FreeObject* kept = nullptr;
  FreeObject* oldest = nullptr;
  std::size_t count = 0;
  for_each_object(all, [&](FreeObject& object) {
    if (Chunk::of(&object).found_free[slab_of(&object)] == whole) return;
    if (count++ % whole != 0) {
      object.next = std::exchange(kept->next, &object);
      return;
    }
    object = {nullptr, std::exchange(kept, &object)};
    if (oldest == nullptr) oldest = kept;
    ++change;
  });

  const std::lock_guard hold(process_lock());
  if (oldest != nullptr) oldest->next_batch = std::exchange(batches_, kept);
  count_batches(change);
  for (Chunk* chunk = arena.chunks(); chunk != nullptr; chunk = chunk->next) {
    for (std::size_t slab = 1; slab < Chunk::kSlabs; ++slab) {
      if (std::exchange(chunk->found_free[slab], 0) != whole) continue;
      chunk->unused |= std::uint64_t{1} << slab;
      chunk->resident |= std::uint64_t{1} << slab;
    }
  }
  arena.roomy_ = arena.chunks();
}

void ObjectCache::refill(Depot& depot, Arena& arena, std::size_t size) {
  head_ = spare_ != nullptr ? std::exchange(spare_, nullptr) : depot.take(arena, size);
  room_ = 0;
}

void ObjectCache::spill(Depot& depot) noexcept {
  depot.put(std::exchange(spare_, std::exchange(head_, nullptr)));
  room_ = 0;
}

void ObjectCache::flush(Depot& depot) noexcept {
  spill(depot);
  spill(depot);
}

bool has_spare_memory() noexcept { return spare_batches.load() >= kBatchesWorthTrimming; }

bool memory_lay_unused() noexcept {
  const std::lock_guard hold(process_lock());
  return std::exchange(fewest_spare_batches, spare_batches.load()) >= kBatchesWorthTrimming &&
         put_since_trim;
}

}  // namespace weft::internal
