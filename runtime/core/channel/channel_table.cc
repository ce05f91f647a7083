#include "runtime/core/channel/channel_table.h"

#include <bit>
#include <cstdint>
#include <new>
#include <utility>

#include "runtime/core/base/memory.h"
#include "runtime/core/channel/ending.h"

namespace weft::internal {

ChannelState& new_channel(std::size_t capacity, const ValueOps* ops, ChannelKind kind) {
  auto& channel = *static_cast<ChannelState*>(allocate_channel_record());
  channel.buffer = capacity == 0 ? nullptr : try_new<Buffer>();
  if (capacity > 0) {
    if (channel.buffer == nullptr) {
      free_channel_record(&channel);
      throw std::bad_alloc();
    }
    *channel.buffer = {.capacity = capacity, .ops = ops};
  }
  channel.site = {};
  channel.kind.store(kind, std::memory_order_relaxed);
  if (kind == ChannelKind::kChannel) thread_state().channels_opened.add();
  return channel;
}

void Unused::take(ChannelState& channel) noexcept {
  if (channel.waiters[kRead] != nullptr || channel.waiters[kWrite] != nullptr ||
      channel.has_value() || is_held(channel, kRead) || is_held(channel, kWrite)) {
    return;
  }
  channel_ = &channel;
  if (channel.has_notes) notes_ = channel.notes;
  channel.closed = channel.has_notes = channel.lost_notes = false;
  channel.deliberate = false;
  channel.written_off = 0;
  channel.lock.forget_bias_earned();
}

void Unused::free_channel() noexcept {
  delete_object(notes_);
  delete_object(channel_->buffer);
  if (channel_->is(ChannelKind::kChannel)) thread_state().channels_freed.add();
  free_channel_record(channel_);
}

void set_traced(ChannelState& channel, bool traced) noexcept {
  if (channel.traced == traced) return;
  channel.traced = traced;
  (traced ? thread_state().traced_made : thread_state().traced_ended).add();
  const std::size_t index = Chunk::offset_of(&channel) / sizeof(ChannelState);
  // Relaxed: the bit is a hint, and the flag under the lock is the truth.
  Chunk::of(&channel).marks[index / 64].fetch_xor(std::uint64_t{1} << (index % 64),
                                                  std::memory_order_relaxed);
}

std::optional<std::vector<ChannelState*>> traced_channels(std::size_t most) {
  std::vector<ChannelState*> found;
  for (Chunk* chunk = channel_chunks(); chunk != nullptr; chunk = chunk->next) {
    for (std::size_t word = 0; word < chunk->marks.size(); ++word) {
      std::uint64_t bits = chunk->marks[word].load(std::memory_order_relaxed);
      for (; bits != 0; bits &= bits - 1) {
        const std::size_t index = word * 64 + std::countr_zero(bits);
        found.push_back(reinterpret_cast<ChannelState*>(chunk->at(index * sizeof(ChannelState))));
      }
      if (found.size() > most) return std::nullopt;
    }
  }
  return found;
}

}  // namespace weft::internal
