// Asking a pull consumer for messages, one request at a time.
//
// A request is bounded by count and by bytes. The server ends it as soon as it has sent something
// and has no more, so a lone message comes at once. Messages are taken as they arrive, whichever
// request they are for, so a late one is neither lost nor too many.
#pragma once

#include <chrono>
#include <cstdint>
#include <string>
#include <vector>

#include "runtime/nats/api.h"

namespace weft::nats::internal {

class Puller {
 public:
  // `consumer` is the server's description of it, whose limits lower these.
  Puller(const NatsLink& link, const Json& consumer, std::int64_t batch, std::int64_t bytes);
  Puller(const Puller&) = delete;
  Puller& operator=(const Puller&) = delete;
  ~Puller();

  bool waiting() const noexcept { return owed_ > 0; }

  // The request stands for up to `length`.
  void request(std::chrono::nanoseconds length);

  // Gives what has arrived, waiting up to `limit` if that is nothing.
  Task<std::vector<Incoming>> receive(Duration limit);

  // Why the last request ended, if that was not in the ordinary way. Unavailable may have lost
  // messages.
  absl::Status trouble;
  Mailbox mailbox;

 private:
  void end_with(const std::string& status);

  const NatsLink& link_;
  const std::string consumer_;  // "STREAM.NAME".
  const std::string subject_ = "CONSUMER.MSG.NEXT." + consumer_;
  const bool answers_;
  std::int64_t batch_;
  std::int64_t bytes_;
  std::chrono::nanoseconds longest_;

  std::int64_t owed_ = 0;
  std::uint64_t token_ = 0;
  std::uint64_t epoch_ = 0;
  TimePoint overdue_;
};

}  // namespace weft::nats::internal
