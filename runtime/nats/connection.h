// What the source and the sink share: the client's objects, and its errors as statuses.
#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <utility>

#include "nats/nats.h"
#include "weft/nats/nats.h"

namespace weft::internal {

template <auto kDestroy>
struct Destroyer {
  template <typename T>
  void operator()(T* object) const noexcept {
    kDestroy(object);
  }
};

template <typename T, auto kDestroy>
using Owned = std::unique_ptr<T, Destroyer<kDestroy>>;

using Context = Owned<jsCtx, jsCtx_Destroy>;

// "nats: cannot ACTION: REASON". Call it on the thread that failed, where the client keeps the
// reason.
absl::Status nats_error(natsStatus status, const std::string& action, jsErrCode code = {});

// InvalidArgument unless `name` can be one token of a subject, which is how the client sends it.
absl::Status check_name(const char* of, const std::string& name);

// At least 1, since the client takes 0 for a default.
std::int64_t milliseconds(Duration length);

// Every member may block.
class NatsConnection {
 public:
  NatsConnection(Owned<natsConnection, natsConnection_Destroy> client,
                 const nats::ConnectOptions& options)
      : timeout(options.timeout), patience(options.patience), client_(std::move(client)) {}

  natsConnection* client() const { return client_.get(); }

  // `on_error` is for asynchronous publishing.
  absl::StatusOr<Context> new_context(jsPubAckErrHandler on_error = nullptr) const;
  static absl::Status find_stream(jsCtx* context, const std::string& name);

  const Duration timeout;
  const Duration patience;

 private:
  Owned<natsConnection, natsConnection_Destroy> client_;
};

// Offloads `attempt` until it gives anything but Unavailable, or the patience runs out, and throws
// any failure. Once `stop` is requested it gives up quietly.
Task<> keep_trying(const NatsConnection& connection, std::function<absl::Status()> attempt,
                   const char* name, std::stop_token stop = {});

struct NatsSubscription {
  std::shared_ptr<NatsConnection> connection;
  Context context;
  Owned<natsSubscription, natsSubscription_Destroy> subscription;
};

struct NatsDelivery {
  std::shared_ptr<NatsSubscription> source;  // The message points to it.
  Owned<natsMsg, natsMsg_Destroy> message;
};

struct NatsAccess {
  static const std::shared_ptr<NatsConnection>& of(const nats::Connection& connection) {
    if (connection.state_ == nullptr) throw_usage_error("weft: the Connection was moved from");
    return connection.state_;
  }
  static const NatsDelivery& of(const nats::Delivery& delivery) {
    if (!delivery) throw_usage_error("weft: the Delivery is empty");
    return *delivery.state_;
  }
  static nats::Delivery wrap(NatsDelivery state) {
    nats::Delivery delivery;
    delivery.state_ = std::make_shared<const NatsDelivery>(std::move(state));
    return delivery;
  }
};

}  // namespace weft::internal
