// The untyped part of `In` and `Out`.
#pragma once

#include <cstddef>
#include <cstdint>
#include <source_location>

#include "absl/status/status.h"
#include "weft/core/internal/config.h"

namespace weft::internal {

struct ChannelState;

enum Side : std::uint8_t { kRead, kWrite };

constexpr Side opposite(Side side) { return side == kRead ? kWrite : kRead; }

// How to move and destroy a channel's values. Null for those that travel as a machine word.
struct ValueOps {
  std::size_t size;
  std::size_t alignment;
  void (*construct)(void* raw, void* source);
  void (*emplace)(void* optional, void* source);
  void (*destroy)(void* value) noexcept;
  bool moves_plainly = false;  // It is small, and moving it runs none of the user's code.
};

// A node in its channel's list of endpoints. The list stands in for a reference count, and tells
// the collector where each endpoint is.
struct EndpointLink {
  ChannelState* channel = nullptr;  // Belongs to the holder.
  EndpointLink* next = nullptr;     // These two are guarded by the channel's lock.
  EndpointLink** previous = nullptr;
};

// In each of these the destination is empty and the source is not.
void open_channel(EndpointLink& in, EndpointLink& out, std::size_t capacity, const ValueOps* ops,
                  std::source_location site);
// For memory that the collector is to see into: the object of a `Traced`, or else plain storage.
void open_anchor(EndpointLink& anchor, const ValueOps* object = nullptr);
void copy_endpoint(EndpointLink& to, const EndpointLink& from, Side side) noexcept;
void move_endpoint(EndpointLink& to, EndpointLink& from, Side side) noexcept;
void drop_endpoint(EndpointLink& endpoint, Side side) noexcept;

void fail_endpoint(EndpointLink& endpoint, const absl::Status& status);

// False too if the channel is closed.
bool has_endpoints(ChannelState& channel, Side side) noexcept;
std::size_t buffered_count(ChannelState& channel);
std::size_t capacity_of(const ChannelState& channel) noexcept;
// Whether no operation of `side` can ever succeed.
bool is_over(ChannelState& channel, Side side);
void close_channel(ChannelState& channel);
void allow_cycle(ChannelState& channel) noexcept;
absl::Status stream_status(ChannelState& channel);

[[noreturn]] void throw_empty_endpoint(Side side);

template <Side kSide>
class Endpoint : public EndpointLink {
 public:
  Endpoint() = default;
  Endpoint(const Endpoint& other) noexcept : EndpointLink() {
    if (other.channel != nullptr) copy_endpoint(*this, other, kSide);
  }
  Endpoint(Endpoint&& other) noexcept : EndpointLink() { take(other); }

  // `other` is a copy because the original may live in a buffer that `reset` destroys.
  Endpoint& operator=(Endpoint other) noexcept {
    reset();
    take(other);
    return *this;
  }
  ~Endpoint() { reset(); }

  void reset() noexcept {
    if (channel != nullptr) drop_endpoint(*this, kSide);
  }

  ChannelState* checked() const {
    if (channel == nullptr) throw_empty_endpoint(kSide);
    return channel;
  }

 private:
  void take(Endpoint& other) noexcept {
    if (other.channel != nullptr) move_endpoint(*this, other, kSide);
  }
};

// Reaches the private `Endpoint` of an `In` or `Out`.
struct EndpointAccess {
  template <typename Handle>
  static auto& of(Handle& handle) noexcept {
    return handle.endpoint_;
  }
};

}  // namespace weft::internal
