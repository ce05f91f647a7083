// The way into the public handles.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "runtime/nats/api.h"

namespace weft::nats::internal {

struct NatsAccess {
  static const std::shared_ptr<NatsLink>& of(const nats::Connection& connection) {
    if (connection.state_ == nullptr) throw UsageError("weft: the Connection was moved from");
    return connection.state_;
  }
  static NatsDelivery& of(const nats::Delivery& delivery) {
    if (!delivery) throw UsageError("weft: the Delivery is empty");
    return *delivery.state_;
  }
  static NatsClaim* claim_of(const nats::Cause& cause) { return cause.claim_.get(); }
  static nats::Delivery wrap(std::shared_ptr<NatsDelivery> state) {
    nats::Delivery delivery;
    delivery.state_ = std::move(state);
    return delivery;
  }
};

// Creates a stream with this configuration unless there is one of its name. Gives the one in force.
Task<Json> find_or_create_stream(const NatsLink& link, Json config);

}  // namespace weft::nats::internal
