// The untyped part of locks.h. runtime/core/channel/permits.cc has the protocol.
#pragma once

#include <cstdint>
#include <source_location>

#include "weft/core/internal/endpoint.h"
#include "weft/core/internal/operation.h"

namespace weft::internal {

void open_permits(EndpointLink& anchor, std::int64_t count, bool is_mutex,
                  std::source_location site);

// As `suspend_read`. `permit` is empty, and is filled by the time that the fibre goes on.
bool suspend_for_permit(Waiter& waiter, EndpointLink& permit) noexcept;
void try_take_permit(ChannelState& permits, EndpointLink& permit);
void give_back_permit(EndpointLink& permit) noexcept;

void open_event(EndpointLink& flag, std::source_location site);
bool event_is_set(ChannelState& flag);
// For a wait that has ended. It throws if the collector ended it.
void check_event(ChannelState& flag);

}  // namespace weft::internal
