// The sinks of ordinary pipelines.
#include <algorithm>
#include <exception>
#include <optional>
#include <vector>

#include "runtime/nats/connection.h"
#include "runtime/nats/delivery.h"
#include "runtime/nats/publisher.h"
#include "runtime/nats/results.h"
#include "weft/flow/connector/sink.h"

namespace weft::nats {
namespace internal {
namespace {

using nats::Publication;

constexpr std::size_t kSinkBuffer = 256;

// Empty at the end.
template <typename T>
Task<std::vector<T>> read_what_is_there(const In<T>& in, std::size_t most) {
  std::vector<T> batch;
  for (std::optional<T> next = co_await in.next(); next; next = in.try_read()) {
    batch.push_back(*std::move(next));
    if (batch.size() == most) break;
  }
  co_return batch;
}

// The links on which answers were sent, to be flushed before the sink ends.
class Answered {
 public:
  void note(const nats::Delivery& delivery) {
    const std::shared_ptr<NatsLink>& link = NatsAccess::of(delivery).origin->link;
    if (std::ranges::find(links_, link) == links_.end()) links_.push_back(link);
  }

  void meet(const nats::Cause& cause) {
    if (!cause) return;
    note(cause);
    NatsAccess::claim_of(cause)->release(/*met=*/true);
  }

  Task<> flush() {
    for (const std::shared_ptr<NatsLink>& link : links_) {
      Mailbox mailbox(*link);
      co_await mailbox.flush();
    }
  }

 private:
  std::vector<std::shared_ptr<NatsLink>> links_;
};

// An id that begins with its cause's sequence is met again when the cause's stream is deleted and
// made anew. The earlier result is then older than that stream, and this one is no duplicate of it.
Task<bool> is_false_duplicate(const NatsLink& link, const std::string& stream,
                              const Publication& result, std::uint64_t earlier) {
  if (!result.cause) co_return false;
  const NatsDelivery& cause = NatsAccess::of(result.cause);
  if (result.id.substr(0, result.id.find_first_not_of("0123456789")) !=
      std::to_string(cause.metadata.sequence)) {
    co_return false;
  }
  const Reply stored =
      co_await ask(link, api_request("STREAM.MSG.GET." + stream, {{"seq", earlier}}),
                   "read stream " + quoted(stream));
  if (!stored.status.ok()) co_return false;
  const std::int64_t time = unix_nanos(stored.body.at("message").at("time"));
  if (time >= cause.metadata.time) co_return false;
  const std::string input(cause.metadata.stream);
  const Json info = co_await stream_info(*cause.origin->link, input);
  co_return time < unix_nanos(info.at("created"));
}

Task<> publish_all(std::shared_ptr<NatsLink> link, nats::SinkOptions options, In<Publication> in) {
  Publisher publisher(*link, options);
  co_await publisher.look_up();
  Answered answered;
  const std::string id_prefix = random_name() + '-';
  for (std::uint64_t ids_made = 0;;) {
    std::vector<Publication> batch =
        co_await read_what_is_there(in, std::max<std::size_t>(options.in_flight, kSinkBuffer));
    if (batch.empty()) break;
    std::vector<Outgoing> messages;
    messages.reserve(batch.size());
    for (Publication& each : batch) {
      messages.push_back(
          as_outgoing(each, each.id.empty() ? id_prefix + std::to_string(++ids_made) : each.id));
    }
    std::vector<Publisher::Receipt> receipts;
    std::exception_ptr error;
    try {
      co_await publisher.publish(messages, receipts);
    } catch (const StatusError&) {
      error = std::current_exception();
    }
    for (std::size_t i = 0; i < receipts.size(); ++i) {
      if (receipts[i].duplicate) {
        if (co_await is_false_duplicate(*link, options.stream, batch[i], receipts[i].sequence)) {
          messages[i].headers.find(kIdHeader)->second.append("@").append(batch[i].cause.id());
          std::vector<Publisher::Receipt> again;
          co_await publisher.publish({&messages[i], 1}, again);
        }
      }
      answered.meet(batch[i].cause);
      for (const nats::Cause& cause : batch[i].causes) answered.meet(cause);
    }
    if (error) std::rethrow_exception(error);
  }
  co_await answered.flush();
}

Task<> acknowledge_all(In<nats::Delivery> in) {
  Answered answered;
  while (std::optional<nats::Delivery> delivery = co_await in.next()) {
    NatsAccess::of(*delivery);  // It throws for an empty one.
    answered.meet(*std::move(delivery));
  }
  co_await answered.flush();
}

}  // namespace
}  // namespace internal

Sink<nats::Publication> sink(Connection connection, SinkOptions options) {
  using namespace internal;
  checked_count("nats::sink", "an in_flight", options.in_flight, 10'000);
  const std::shared_ptr<NatsLink>& link = NatsAccess::of(connection);
  const auto make = [link, options] { return result_writer(link, options); };
  return flow::write_to<Publication>({"weft/stream", options.stream, /*overlaps=*/true}, make,
                                     chip(publish_all, link, options).named("nats::sink"))
      .named("nats::sink");
}

Sink<nats::Delivery> acknowledge() {
  return flow::as_connector(chip(internal::acknowledge_all))
      .named("nats::acknowledge")
      .with_control("R+");
}

}  // namespace weft::nats
