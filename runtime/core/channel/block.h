// The memory of buffered values.
#pragma once

#include <algorithm>
#include <cstddef>
#include <new>
#include <utility>

#include "runtime/core/base/memory.h"
#include "runtime/core/channel/channel_state.h"

namespace weft::internal {

// It is also where the value starts.
inline std::size_t block_alignment(const ValueOps* ops) noexcept {
  return ops == nullptr ? sizeof(Block) : std::max(sizeof(Block), ops->alignment);
}

inline void* value_in(Block& block, const ValueOps* ops) noexcept {
  return reinterpret_cast<std::byte*>(&block) + block_alignment(ops);
}

// These have no value in them yet.
inline Block& new_block(std::size_t size, const ValueOps* ops) {
  return *new (allocate_aligned(size, block_alignment(ops))) Block{.size = size};
}
inline Block& new_block(const ValueOps* ops) {
  return new_block(block_alignment(ops) + ops->size, ops);
}

// Null unless the thread has one at hand, so it may be called under a spinlock.
inline Block* cached_block(std::size_t size) noexcept {
  ThreadState* const state = this_thread_state;
  void* const memory = state != nullptr ? allocate_cached(*state, size) : nullptr;
  return memory != nullptr ? new (memory) Block{.size = size} : nullptr;
}

// Makes a vacancy for a word, if that needs no call to the allocator. It may use up `spare`.
inline bool find_vacancy(Buffer& buffer, Block*& spare) noexcept {
  if (buffer.has_vacancy()) return true;
  Block* const block =
      spare != nullptr ? std::exchange(spare, nullptr) : cached_block(buffer.word_block_size());
  if (block != nullptr) buffer.extend(*block);
  return block != nullptr;
}

// For a value that `moves_plainly`. Returns false if that would need a call to the allocator.
inline bool append_plain(Buffer& buffer, void* value, const ValueOps& ops) noexcept {
  Block* const block = cached_block(sizeof(Block) + ops.size);
  if (block == nullptr) return false;
  ops.construct(block + 1, value);
  buffer.append(*block);
  return true;
}

inline void free_block(Block& block, const ValueOps* ops) noexcept {
  deallocate_aligned(&block, block.size, block_alignment(ops));
}

inline void destroy_block(Block& block, const ValueOps* ops) noexcept {
  if (ops != nullptr) ops->destroy(value_in(block, ops));
  free_block(block, ops);
}

// Values that have been taken out of a buffer, to be destroyed once its channel is unlocked.
class Discarded {
 public:
  void take_all(ChannelState& channel) noexcept ABSL_EXCLUSIVE_LOCKS_REQUIRED(channel.lock);
  void destroy() noexcept {
    if (head_ != nullptr) destroy_soon();
  }

 private:
  void destroy_soon() noexcept;
  void destroy_now() noexcept;

  Block* head_ = nullptr;
  const ValueOps* ops_ = nullptr;
};

}  // namespace weft::internal
