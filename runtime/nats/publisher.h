// Storing messages in a stream, in order.
#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <vector>

#include "runtime/nats/api.h"

namespace weft::nats::internal {

inline constexpr const char* kIdHeader = "Nats-Msg-Id";

// Throws `std::invalid_argument` for what the protocol could not carry. It takes the data.
Outgoing as_outgoing(nats::Publication& publication, const std::string& id);

// It sends many at once. After a failure that may pass, it goes back to the first that has no
// receipt, and the ids keep the server from storing any twice.
class Publisher {
 public:
  struct Receipt {
    std::uint64_t sequence = 0;
    bool duplicate = false;
  };

  Publisher(const NatsLink& link, const nats::SinkOptions& options)
      : link_(link), options_(options), mailbox_(link) {}

  // Gives the server's description of the stream. It comes first, and may be called again.
  Task<Json> look_up();

  // Adds a receipt for each message that is stored, even if a later one makes it throw.
  Task<> publish(std::span<Outgoing> messages, std::vector<Receipt>& receipts);

  // Throws if the message is too large, or is not for one of the stream's own subjects.
  void refuse_unfit(const Outgoing& message) const;

 private:
  absl::Status not_taken() const;
  bool takes(const std::string& subject) const;
  absl::Status check_size(const Outgoing& message) const;
  std::size_t next_window(std::span<Outgoing> rest) const;

  const NatsLink& link_;
  const nats::SinkOptions options_;
  Mailbox mailbox_;
  std::vector<std::string> subjects_;
  std::int64_t largest_ = -1;
};

}  // namespace weft::nats::internal
