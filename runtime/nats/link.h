// A connection, with the thread that works it and replaces it when it fails.
#pragma once

#include <memory>
#include <string>
#include <thread>

#include "runtime/nats/wire.h"

namespace weft::nats::internal {

class NatsLink {
 public:
  // It blocks.
  static absl::StatusOr<std::shared_ptr<NatsLink>> open(const nats::ConnectOptions& options);

  NatsLink(Dialler dialler, Client client, const nats::ConnectOptions& options);
  // It waits for the answers that are queued to be sent, if there is a connection.
  ~NatsLink();

  const std::shared_ptr<Wire> wire = std::make_shared<Wire>();
  const Duration timeout;
  const Duration patience;
  const std::string inbox;  // The start of every reply's subject.

 private:
  std::thread thread_;
};

}  // namespace weft::nats::internal
