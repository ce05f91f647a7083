#include "runtime/core/channel/channel_table.h"

#include <array>
#include <bit>
#include <cstdint>
#include <memory>
#include <new>
#include <utility>

#include "runtime/core/base/memory.h"
#include "runtime/core/base/process.h"

namespace weft::internal {
namespace {

constexpr std::size_t kSlabBytes = std::size_t{64} * 1024;
constexpr std::size_t kSlabChannels = 1020;
constexpr std::size_t kBatch = 60;  // Channels move between threads this many at a time.
static_assert(kSlabChannels % kBatch == 0);

struct Slab {
  std::array<ChannelState, kSlabChannels> channels;
  std::array<std::atomic<std::uint64_t>, 16> traced{};
  Slab* next = nullptr;
};
static_assert(sizeof(Slab) <= kSlabBytes);

struct Table {
  std::atomic<Slab*> slabs = nullptr;
  // Guarded by `process_lock()`.
  std::vector<ChannelState*> batches;
  std::size_t batch_count = 0;
  std::byte* unused = nullptr;
  std::size_t unused_slabs = 0;
};

// Slabs are aligned to their size, so that a channel can find its own. Taking several at once keeps
// the allocator's padding small; untouched ones cost no memory.
void add_slab(Table& table) {
  constexpr std::size_t kSlabsAtOnce = 32;
  table.batch_count += kSlabChannels / kBatch;
  if (table.batches.capacity() < table.batch_count) table.batches.reserve(2 * table.batch_count);
  if (table.unused_slabs == 0) {
    table.unused = static_cast<std::byte*>(
        ::operator new(kSlabsAtOnce * kSlabBytes, std::align_val_t{kSlabBytes}));
    table.unused_slabs = kSlabsAtOnce;
  }
  auto* slab = new (std::exchange(table.unused, table.unused + kSlabBytes)) Slab;
  --table.unused_slabs;
  for (std::size_t i = kSlabChannels; i-- > 0;) {
    if ((i + 1) % kBatch != 0) slab->channels[i].next_free = &slab->channels[i + 1];
    if (i % kBatch == 0) table.batches.push_back(&slab->channels[i]);
  }
  slab->next = table.slabs.load();
  table.slabs.store(slab);
}

void refill(ThreadState& state) {
  auto& table = immortal<Table>();
  const std::lock_guard hold(process_lock());
  if (table.batches.empty()) add_slab(table);
  state.free_channels = table.batches.back();
  state.free_channel_count = kBatch;
  table.batches.pop_back();
}

void spill(ThreadState& state) noexcept {
  ChannelState* first = state.free_channels;
  ChannelState* last = first;
  for (std::size_t n = 1; n < kBatch; ++n) last = last->next_free;
  state.free_channels = std::exchange(last->next_free, nullptr);
  state.free_channel_count -= kBatch;
  auto& table = immortal<Table>();
  const std::lock_guard hold(process_lock());
  table.batches.push_back(first);  // There is room for every batch.
}

}  // namespace

ChannelState& new_channel(std::size_t capacity, const ValueOps* ops, bool anchor) {
  ThreadState& state = thread_state();
  if (state.free_channels == nullptr) refill(state);
  Buffer* buffer = capacity == 0 ? nullptr
                                 : new (allocate(sizeof(Buffer)))
                                       Buffer{.capacity = capacity, .ops = ops};
  ChannelState& channel = *state.free_channels;
  state.free_channels = channel.next_free;
  --state.free_channel_count;
  channel.buffer = buffer;
  channel.anchor = anchor;
  if (!anchor) state.channels_opened.add();
  return channel;
}

void free_channel(ChannelState& channel) noexcept {
  ThreadState& state = thread_state();
  if (channel.buffer != nullptr) deallocate(channel.buffer, sizeof(Buffer));
  if (!channel.anchor) state.channels_freed.add();
  channel.next_free = std::exchange(state.free_channels, &channel);
  if (++state.free_channel_count == 4 * kBatch) spill(state);
}

void set_traced(ChannelState& channel, bool traced) noexcept {
  if (std::exchange(channel.traced, traced) == traced) return;
  const std::size_t offset = reinterpret_cast<std::uintptr_t>(&channel) % kSlabBytes;
  auto& slab = *reinterpret_cast<Slab*>(reinterpret_cast<std::byte*>(&channel) - offset);
  const std::size_t index = offset / sizeof(ChannelState);
  // Relaxed: the bit is a hint, and the flag under the lock is the truth.
  slab.traced[index / 64].fetch_xor(std::uint64_t{1} << (index % 64), std::memory_order_relaxed);
}

std::vector<ChannelState*> traced_channels() {
  std::vector<ChannelState*> found;
  for (Slab* slab = immortal<Table>().slabs.load(); slab != nullptr; slab = slab->next) {
    for (std::size_t word = 0; word < slab->traced.size(); ++word) {
      std::uint64_t bits = slab->traced[word].load(std::memory_order_relaxed);
      for (; bits != 0; bits &= bits - 1) {
        found.push_back(&slab->channels[word * 64 + std::countr_zero(bits)]);
      }
    }
  }
  return found;
}

}  // namespace weft::internal
