// nats.c: its objects, its options, and its errors as statuses.
//
// Weft uses it to connect, publish and subscribe, and speaks JetStream's protocol over that itself.
// The client's own JetStream calls block a thread each, and before 3.9 its fetch overruns its
// array.
#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "nats/nats.h"
#include "runtime/nats/basics.h"
#include "weft/nats/nats.h"

namespace weft::nats::internal {

template <auto kDestroy>
struct Destroyer {
  template <typename T>
  void operator()(T* object) const noexcept {
    kDestroy(object);
  }
};

template <typename T, auto kDestroy>
using Unique = std::unique_ptr<T, Destroyer<kDestroy>>;

using Client = Unique<natsConnection, natsConnection_Destroy>;
using ClientMessage = Unique<natsMsg, natsMsg_Destroy>;

// "nats: cannot ACTION: REASON". Call it on the thread that failed, where the client keeps the
// reason.
absl::Status nats_error(natsStatus status, const std::string& action);

// At least 1, since the client takes 0 for a default.
std::int64_t milliseconds(Duration length);

// Makes clients that never reconnect. So what reaches the server from one is the first so many of
// the messages that it was given, and never a later one without an earlier.
class Dialler {
 public:
  static absl::StatusOr<Dialler> make(const nats::ConnectOptions& options);

  // It blocks.
  absl::StatusOr<Client> dial();

  // Remembers the other servers of the client's cluster.
  void learn_from(natsConnection* client);

 private:
  natsStatus set_servers(const std::vector<std::string>& discovered);

  std::vector<std::string> urls_;
  std::string action_;
  Unique<natsOptions, natsOptions_Destroy> options_;
};

}  // namespace weft::nats::internal
