// The life of a channel's record.
#pragma once

#include <atomic>
#include <cstddef>
#include <optional>
#include <vector>

#include "runtime/core/channel/channel_state.h"

namespace weft::internal {

// A channel with no endpoints. It has a buffer unless `capacity` is 0.
ChannelState& new_channel(std::size_t capacity, const ValueOps* ops, ChannelKind kind);

// A channel that nothing refers to, to be freed once it is unlocked.
class Unused {
 public:
  // Takes `channel` if it is such a one.
  void consider(ChannelState& channel) noexcept ABSL_EXCLUSIVE_LOCKS_REQUIRED(channel.lock) {
    if (channel.endpoints[kRead] == nullptr && channel.endpoints[kWrite] == nullptr) take(channel);
  }
  void free() noexcept {
    if (channel_ != nullptr) free_channel();
  }

 private:
  void take(ChannelState& channel) noexcept ABSL_EXCLUSIVE_LOCKS_REQUIRED(channel.lock);
  void free_channel() noexcept;

  ChannelState* channel_ = nullptr;
  ChannelNotes* notes_ = nullptr;
};

// Whether a `Traced` object has ever been made whose type could have a `std::stop_callback` in it.
inline std::atomic<bool> has_immovable_objects{false};

// Whether the collector should look into the channel's buffer.
void set_traced(ChannelState& channel, bool traced) noexcept
    ABSL_EXCLUSIVE_LOCKS_REQUIRED(channel.lock);

// Channels that were traced a moment ago, or nothing if there were over `most`.
std::optional<std::vector<ChannelState*>> traced_channels(std::size_t most);

}  // namespace weft::internal
