// Streams between machines, on NATS JetStream.
//
//   weft::nats::source(connection, {.stream = "jobs", .consumer = "workers"})
//       | weft::chips::function(work) | weft::nats::sink(connection, {.stream = "results"})
//
// Delivery is at least once. A message is acknowledged only when the pipeline says that it has been
// dealt with; any other, as after a crash, is delivered again, perhaps to another process and out
// of order.
#pragma once

#include <chrono>
#include <cstdint>
#include <functional>
#include <memory>
#include <stop_token>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "weft/chips/chip.h"
#include "weft/core/clock.h"

struct __natsOptions;  // NOLINT(readability-identifier-naming): nats.c's `natsOptions`.

namespace weft {
namespace internal {
class NatsConnection;
struct NatsDelivery;
struct NatsAccess;
}  // namespace internal

namespace nats {

struct ConnectOptions {
  std::string url = "nats://127.0.0.1:4222";  // Or several, with commas between.

  std::string user = {};
  std::string password = {};
  std::string token = {};
  std::string credentials_file = {};

  // Any of these turns TLS on.
  bool tls = false;
  std::string ca_file = {};
  std::string certificate_file = {};
  std::string key_file = {};

  Duration timeout = std::chrono::seconds(2);  // For connecting, and for each request.
  // How long a source or sink goes on trying while the server is away, before it fails with
  // Unavailable.
  Duration patience = std::chrono::seconds(60);

  // For anything else that nats.c can be told.
  std::function<void(__natsOptions*)> configure = nullptr;
};

// A shared handle, for any number of threads. It reconnects by itself.
class Connection {
 public:
  // These two block, so in a fibre, offload them.
  static absl::StatusOr<Connection> connect(const ConnectOptions& options = {});
  // Creates a stream that is stored in files, unless there is one of that name.
  absl::Status ensure_stream(const std::string& name,
                             const std::vector<std::string>& subjects) const;

 private:
  friend internal::NatsAccess;
  Connection() = default;

  std::shared_ptr<internal::NatsConnection> state_;
};

// A message that has been received, and is owed an acknowledgement. Copies share it.
class Delivery {
 public:
  // Empty. Its members throw UsageError.
  Delivery() = default;
  explicit operator bool() const noexcept { return state_ != nullptr; }

  std::string_view subject() const;
  std::string_view data() const;

  // Its place in its stream, which is the same each time that it is delivered.
  std::uint64_t sequence() const;
  // 1 the first time.
  std::uint64_t attempt() const;

 private:
  friend internal::NatsAccess;

  std::shared_ptr<const internal::NatsDelivery> state_;
};

struct Publication {
  std::string subject;
  std::string data;

  // The server drops a message whose id it has seen in the stream's duplicate window, by default
  // two minutes. To store each result once, make it from the cause's `sequence`, and from whatever
  // else tells it from every other publication to this stream. If it is empty, one is made up.
  std::string id = {};

  // Acknowledged once the server has stored this and every publication before it. Of several with
  // one cause, give it only to the last.
  Delivery cause = {};
};

struct SourceOptions {
  std::string stream;
  // A durable pull consumer, created if it does not exist. Processes that share it share the
  // messages.
  std::string consumer;

  // For a consumer that is created: which subjects, and how long a message may go unacknowledged
  // before it is delivered again. That must cover the time that a whole batch takes.
  std::string subject = {};
  Duration ack_wait = std::chrono::seconds(30);

  // The most to fetch at once. It fetches again only when these have all been read.
  std::int64_t batch = 256;

  // Either ends the source, after the messages that it has fetched.
  std::stop_token stop_token = {};
  Duration idle_limit = Duration::infinite();
};

// These throw `StatusError` from their fibres: NotFound for a missing stream, ResourceExhausted for
// a message that is too large, and Unavailable. Cancelling one can take as long as the connection's
// timeout.
Source<Delivery> source(Connection connection, SourceOptions options);

struct SinkOptions {
  std::string stream;
};

// It has up to 256 publications in flight, and ends only when the server has stored them all.
Sink<Publication> sink(Connection connection, SinkOptions options);

// For a pipeline that publishes nothing: acknowledges what reaches it.
Sink<Delivery> acknowledge();

}  // namespace nats
}  // namespace weft
