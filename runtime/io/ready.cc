#include "weft/io/internal/ready.h"

#include "runtime/core/owners/spawn.h"
#include "runtime/io/calls.h"

namespace weft {
namespace internal {
namespace {

bool would_not_wait(Descriptor& descriptor, Side side, std::uint32_t seen) {
  if (side == kWrite) return is_ready(descriptor, side);
  if (descriptor.cipher == nullptr) return is_ready(descriptor, side);
  descriptor.forget_drained();
  return descriptor.cipher->can_read(seen);
}

// If waiting fails, the read or write will say why.
Task<> tell_when_ready(DescriptorPtr descriptor, Side side, std::uint32_t seen,
                       std::stop_token stop, Out<std::monostate> ready) {
  for (bool waiting = true; waiting;) {
    const absl::Status woken = co_await descriptor->wait(side, seen, stop);
    seen = descriptor->edges(side);
    waiting = woken.ok() && !would_not_wait(*descriptor, side, seen);
  }
  co_await ready.offer({});
}

}  // namespace

Waiter& ReadyOperation::prepare() {
  unwanted_.request_stop();
  auto [in, out] = channel<std::monostate>(1);
  ready_ = std::move(in);
  const std::uint32_t seen = descriptor_->edges(side_);
  if (!would_not_wait(*descriptor_, side_, seen) || !out.try_write({})) {
    unwanted_ = std::stop_source();
    spawn_helper(tell_when_ready(descriptor_, side_, seen, unwanted_.get_token(), std::move(out)));
  }
  return waiter_.emplace(EndpointAccess::of(ready_).channel, kRead, /*survives_end=*/false);
}

}  // namespace internal

internal::ReadyOperation io::Stream::readable() const {
  return {internal::StreamAccess::descriptor(*this), internal::kRead};
}

internal::ReadyOperation io::Stream::writable() const {
  return {internal::StreamAccess::descriptor(*this), internal::kWrite};
}

}  // namespace weft
