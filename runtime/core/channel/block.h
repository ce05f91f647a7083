// The memory of buffered values.
#pragma once

#include <algorithm>
#include <cstddef>
#include <new>

#include "runtime/core/base/memory.h"
#include "runtime/core/channel/channel_state.h"

namespace weft::internal {

inline constexpr std::size_t kWordBlockSize = sizeof(Block) + sizeof(Payload);

// It is also where the value starts.
inline std::size_t block_alignment(const ValueOps* ops) noexcept {
  return ops == nullptr ? sizeof(Block) : std::max(sizeof(Block), ops->alignment);
}

inline void* value_in(Block& block, const ValueOps* ops) noexcept {
  return reinterpret_cast<std::byte*>(&block) + block_alignment(ops);
}

inline Payload& word_in(Block& block) noexcept {
  return *static_cast<Payload*>(value_in(block, nullptr));
}

// With no value in it yet.
inline Block& new_block(const ValueOps* ops) {
  const std::size_t size = ops == nullptr ? kWordBlockSize : block_alignment(ops) + ops->size;
  return *new (allocate_aligned(size, block_alignment(ops))) Block{.size = size};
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
