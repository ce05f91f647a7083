// Where channels live: slabs that are reused but never released.
#pragma once

#include <cstddef>
#include <vector>

#include "runtime/core/channel/channel_state.h"

namespace weft::internal {

// A channel with no endpoints. It has a buffer unless `capacity` is 0.
ChannelState& new_channel(std::size_t capacity, const ValueOps* ops, bool anchor);

// For a channel that the caller found `unused` under its lock, and has unlocked.
void free_channel(ChannelState& channel) noexcept;

// Whether the collector should look into the channel's buffer.
void set_traced(ChannelState& channel, bool traced) noexcept
    ABSL_EXCLUSIVE_LOCKS_REQUIRED(channel.lock);

// Channels that were traced a moment ago.
std::vector<ChannelState*> traced_channels();

}  // namespace weft::internal
