// Making the object of a `Traced`, which is the one value in the buffer of a channel of its own.
#include "weft/core/traced.h"

#include "runtime/core/channel/block.h"
#include "runtime/core/channel/channel_table.h"
#include "runtime/core/collector/collector.h"

namespace weft::internal {

void* make_traced_object(EndpointLink& anchor, const ValueOps* ops, bool movable,
                         void (*construct)(void* memory, void* context), void* context) {
  note_new_object();
  if (!movable && !has_immovable_objects.load()) has_immovable_objects.store(true);
  open_anchor(anchor, ops);
  Block& block = new_block(ops);
  try {
    construct(value_in(block, ops), context);
  } catch (...) {
    free_block(block, ops);
    throw;
  }
  const Hold hold(anchor.channel->lock);
  anchor.channel->buffer->append(block);
  set_traced(*anchor.channel, true);
  return value_in(block, ops);
}

}  // namespace weft::internal
