#include "runtime/core/channel/block.h"

#include <utility>

#include "runtime/core/channel/channel_table.h"

namespace weft::internal {

// `used` stays as it is: nobody can read this buffer again, so it need never have room.
void Discarded::take_all(ChannelState& channel) noexcept {
  head_ = std::exchange(channel.buffer->head, nullptr);
  ops_ = channel.buffer->ops;
  ++channel.version[kWrite];
  set_traced(channel, false);
}

// A value may hold the last endpoint of another full channel, and so on without limit.
void Discarded::destroy() noexcept {
  if (head_ == nullptr) return;
  without_recursion(
      [](void* object) {
        const Discarded self = *static_cast<Discarded*>(object);
        deallocate(object, sizeof(Discarded));
        for (Block* block = self.head_; block != nullptr;) {
          destroy_block(*std::exchange(block, block->next), self.ops_);
        }
      },
      new (allocate(sizeof(Discarded))) Discarded(*this));
}

}  // namespace weft::internal
