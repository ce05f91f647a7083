// Memory that the collector can see into: that of `weft::vector`.
#include "weft/core/vector.h"

#include <algorithm>
#include <new>

#include "runtime/core/base/memory.h"
#include "runtime/core/channel/block.h"
#include "runtime/core/channel/channel_table.h"

namespace weft::internal {
namespace {

struct Storage : Block {
  ChannelState* channel = nullptr;
};

std::size_t header_size(std::size_t alignment) {
  return std::max(alignment, class_size(size_class(sizeof(Storage))));
}

}  // namespace

void try_open_anchor(EndpointLink& anchor) noexcept {
  try {
    open_anchor(anchor);
  } catch (const std::bad_alloc&) {  // NOLINT(bugprone-empty-catch): untraced storage is safe.
  }
}

void* allocate_traced(EndpointLink& anchor, std::size_t size, std::size_t alignment) {
  if (anchor.channel == nullptr) open_anchor(anchor);
  ChannelState& channel = *anchor.channel;
  // One more byte, so that a pointer past the last element is not into another block.
  size += header_size(alignment) + 1;
  auto* memory = static_cast<std::byte*>(allocate_aligned(size, alignment));
  auto* storage = new (memory) Storage{{.size = size}, &channel};
  const Hold hold(channel.lock);
  channel.buffer->append(*storage);
  set_traced(channel, true);
  return memory + header_size(alignment);
}

void deallocate_traced(void* elements, std::size_t alignment) noexcept {
  auto* storage =
      reinterpret_cast<Storage*>(static_cast<std::byte*>(elements) - header_size(alignment));
  ChannelState& channel = *storage->channel;
  Unused unused;
  {
    const Hold hold(channel.lock);
    Buffer& buffer = *channel.buffer;
    // A vector has two blocks at most, while it grows.
    for (Block* block = std::exchange(buffer.head, nullptr); block != nullptr;) {
      Block& current = *std::exchange(block, block->next);
      if (&current != storage) buffer.append(current);
    }
    ++channel.version[kWrite];
    set_traced(channel, buffer.head != nullptr);
    unused.consider(channel);
  }
  unused.free();
  deallocate_aligned(storage, storage->size, alignment);
}

}  // namespace weft::internal
