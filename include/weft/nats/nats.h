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
#include <map>
#include <memory>
#include <stop_token>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "weft/chips/chip.h"
#include "weft/core/clock.h"

struct __natsOptions;  // NOLINT(readability-identifier-naming): nats.c's `natsOptions`.

namespace weft::nats {
namespace internal {
class NatsLink;
class NatsDelivery;
class NatsClaim;
struct NatsAccess;
}  // namespace internal

// For `Connection::connect`.
struct ConnectOptions {
  std::string url = "nats://127.0.0.1:4222";  // Or several, with commas between.

  // Ways to log in. An empty one is not used.
  std::string user = {};
  std::string password = {};
  std::string token = {};
  std::string credentials_file = {};

  // Any of these turns TLS on.
  bool tls = false;
  std::string ca_file = {};
  std::string certificate_file = {};
  std::string key_file = {};

  // For connecting, and for each request. A connection on which the server is silent, or takes
  // nothing, for about twice this long is replaced.
  Duration timeout = std::chrono::seconds(2);
  // How long a source or sink goes on trying while the server is away, before it fails with
  // Unavailable.
  Duration patience = std::chrono::seconds(60);

  // For anything else that nats.c can be told, apart from how it reconnects: Weft does that itself.
  std::function<void(__natsOptions*)> configure = nullptr;

  // Replies come on subjects under this, so the user must be allowed to subscribe to those.
  std::string inbox_prefix = "_INBOX";
};

// Zero is the server's default: one copy, no limit, and a duplicate window of two minutes.
struct StreamOptions {
  int replicas = 0;                            // Copies, on as many servers of a cluster: up to 5.
  std::int64_t max_messages = 0;               // How many messages it holds.
  std::int64_t max_bytes = 0;                  // How many bytes it holds.
  Duration max_age = std::chrono::seconds(0);  // An older message is removed.
  std::int64_t max_message_bytes = 0;          // A longer message is refused.
  Duration duplicate_window = std::chrono::seconds(0);  // How long it remembers a message's id.

  // At `max_messages` or `max_bytes` a stream refuses more, unless it is to drop its oldest.
  bool drop_oldest = false;
};

// A message's headers. A name may have several values.
using Headers = std::multimap<std::string, std::string>;

// A shared handle, for any number of threads. It reconnects by itself.
class Connection {
 public:
  // These two block, so in a fibre, offload them.
  static absl::StatusOr<Connection> connect(const ConnectOptions& options = {});
  // Creates a stream that is stored in files, unless there is one of that name. If that differs in
  // an option that is not zero, it gives FailedPrecondition.
  absl::Status ensure_stream(const std::string& name, const std::vector<std::string>& subjects,
                             const StreamOptions& options = {}) const;

 private:
  friend internal::NatsAccess;
  Connection() = default;

  std::shared_ptr<internal::NatsLink> state_;
};

// A message that has been received, and is owed an acknowledgement. Copies share it. While one
// lives, the server is told that the work goes on, however long it takes.
class Delivery {
 public:
  // Empty. Its members throw UsageError.
  Delivery() = default;
  explicit operator bool() const noexcept { return state_ != nullptr; }

  // The parts of the message.
  std::string_view subject() const;
  std::string_view data() const;
  const Headers& headers() const;  // Without the server's own, whose names begin with "Nats-".

  // Its place in its stream, which is the same each time that it is delivered.
  std::uint64_t sequence() const;
  // The same each time too, and unlike that of any other message, even of a stream that was deleted
  // and made again. Make the ids of its results from it.
  std::string id() const;
  // 1 the first time.
  std::uint64_t attempt() const;

  // Instead of acknowledging it: has it delivered again after `delay`; or never again. Only the
  // first answer to a delivery counts. Neither waits.
  void nak(Duration delay = std::chrono::seconds(0)) const;
  void term() const;

 private:
  friend internal::NatsAccess;

  std::shared_ptr<internal::NatsDelivery> state_;
};

// A result's claim on the delivery that it came from. Making one from a `Delivery` adds a claim,
// and copies share it. The delivery is acknowledged when the results of all its claims have been
// stored. So make them all before you write the first, or make the last one's `Cause` early.
//
// If a claim is destroyed with its result, the message is delivered again. Assigning to the only
// copy of a claim withdraws it.
class Cause : public Delivery {
 public:
  Cause() = default;
  Cause(Delivery delivery);
  Cause(const Cause&) = default;
  Cause(Cause&&) noexcept = default;
  Cause& operator=(Cause other) noexcept;
  ~Cause() = default;

 private:
  friend internal::NatsAccess;

  std::shared_ptr<internal::NatsClaim> claim_;
};

// A message for `sink` to publish.
struct Publication {
  std::string subject;  // Where to publish it.
  std::string data;     // Its body: any bytes.

  // The server drops a message whose id it has seen in the stream's duplicate window, by default
  // two minutes. To store each result once, make it from the cause's `id()`, and from whatever
  // else tells it from that cause's other results. If it is empty, one is made up.
  std::string id = {};

  // What it came from: one delivery, or several, as `{window.begin(), window.end()}`.
  Cause cause = {};
  std::vector<Cause> causes = {};

  // Names that begin with "Nats-" are orders to the server, and are refused.
  Headers headers = {};
};

// For `source`.
struct SourceOptions {
  std::string stream;  // The name of the JetStream stream to read.
  // A durable pull consumer, created if it does not exist. Processes that share it share the
  // messages.
  std::string consumer;

  // Which subjects. A consumer that exists must have the same, unless this is empty.
  std::string subject = {};
  // For a consumer that is created: how soon a message is delivered again once this process has
  // died or dropped it.
  Duration ack_wait = std::chrono::seconds(30);

  // The most to fetch at once. It fetches again only when these have all been read.
  std::int64_t batch = 256;

  // Either ends the source, after the messages that it has fetched. It is idle only when the server
  // says that it has nothing more to give.
  std::stop_token stop_token = {};
  Duration idle_limit = Duration::infinite();

  // The most bytes to fetch at once; but never less than the largest message that the server takes.
  std::int64_t batch_bytes = std::int64_t{4} << 20;

  // A message that has been delivered this often already is *poison*. It is given to `on_poison`,
  // or named on standard error, and is then not delivered again. It stays in its stream. Zero is no
  // limit. Each fetch counts, so if a message may kill the process, set `batch` to 1 to spare its
  // neighbours.
  std::int64_t max_attempts = 0;
  std::function<void(const Delivery&)> on_poison = nullptr;
};

// These throw `StatusError` from their fibres: NotFound for a missing stream, ResourceExhausted for
// a message that is too large or a stream that is full, PermissionDenied, and Unavailable.
//
// When the source ends or is cancelled, it gives back the messages that nobody has read.
Source<Delivery> source(Connection connection, SourceOptions options);

// For `sink`.
struct SinkOptions {
  std::string stream;  // The name of the JetStream stream that is to store the messages.

  // How many publications may await the server's answer: 1 to 10,000. They are stored in order,
  // through any loss of the connection. Only with 1 is that so through a change of a cluster's
  // leader.
  std::int64_t in_flight = 256;
};

// It ends only when the server has stored everything. As the sink of a checkpointed flow, it
// publishes each result exactly once, after the checkpoint that holds it.
Sink<Publication> sink(Connection connection, SinkOptions options);

// For a pipeline that publishes nothing: acknowledges what reaches it, once any claims on that are
// met.
Sink<Delivery> acknowledge();

}  // namespace weft::nats
