#include "runtime/core/channel/block.h"

#include <utility>

#include "runtime/core/channel/channel_table.h"

namespace weft::internal {

// `used` stays as it is: nobody can read this buffer again, so it need never have room.
void Discarded::take_all(ChannelState& channel) noexcept {
  head_ = channel.buffer->take_all();
  ops_ = channel.buffer->ops;
  ++channel.version[kWrite];
  set_traced(channel, false);
}

// A value may hold the last endpoint of another full channel, and so on without limit.
void Discarded::destroy_soon() noexcept {
  auto* const kept = try_new<Discarded>();
  if (kept == nullptr) return destroy_now();
  *kept = *this;
  without_recursion(
      [](void* object) {
        Discarded self = *static_cast<Discarded*>(object);
        delete_object(static_cast<Discarded*>(object));
        self.destroy_now();
      },
      kept);
}

void Discarded::destroy_now() noexcept {
  while (head_ != nullptr) destroy_block(*std::exchange(head_, head_->next), ops_);
}

}  // namespace weft::internal
