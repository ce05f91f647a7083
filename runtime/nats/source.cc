// The source: a durable pull consumer.
#include <span>
#include <vector>

#include "runtime/nats/connection.h"
#include "weft/chips/internal/limits.h"
#include "weft/chips/junction.h"

namespace weft {
namespace internal {
namespace {

// An idle source looks up this often, to see whether it should end.
constexpr std::int64_t kFetchMilliseconds = 250;

// The client deletes a consumer that it created when the subscription ends, so this creates it
// apart.
absl::Status ensure_consumer(jsCtx* context, const nats::SourceOptions& options) {
  if (absl::Status valid = check_name("consumer", options.consumer); !valid.ok()) return valid;
  jsConsumerInfo* info = nullptr;
  jsErrCode code = {};
  natsStatus status = js_GetConsumerInfo(&info, context, options.stream.c_str(),
                                         options.consumer.c_str(), nullptr, &code);
  const Owned<jsConsumerInfo, jsConsumerInfo_Destroy> existing(info);
  if (status == NATS_OK && existing->Config->AckPolicy != js_AckExplicit) {
    return absl::FailedPreconditionError(
        "nats: consumer \"" + options.consumer +
        "\" does not use explicit acknowledgements, so messages could be lost");
  }
  if (status == NATS_NOT_FOUND) {
    jsConsumerConfig config;
    jsConsumerConfig_Init(&config);
    config.Durable = options.consumer.c_str();
    config.FilterSubject = options.subject.empty() ? nullptr : options.subject.c_str();
    config.AckPolicy = js_AckExplicit;
    config.AckWait = milliseconds(options.ack_wait) * 1'000'000;
    // Shared by every process. The server's default would hold a few of them up.
    config.MaxAckPending = 65536;
    status = js_AddConsumer(nullptr, context, options.stream.c_str(), &config, nullptr, &code);
  }
  return status == NATS_OK ? absl::OkStatus()
                           : nats_error(status, "use consumer \"" + options.consumer + "\"", code);
}

absl::Status subscribe(NatsSubscription& source, const nats::SourceOptions& options) {
  absl::StatusOr<Context> context = source.connection->new_context();
  if (!context.ok()) return context.status();
  source.context = *std::move(context);
  absl::Status ready = NatsConnection::find_stream(source.context.get(), options.stream);
  if (ready.ok()) ready = ensure_consumer(source.context.get(), options);
  if (!ready.ok()) return ready;
  jsSubOptions binding;
  jsSubOptions_Init(&binding);
  binding.Stream = options.stream.c_str();
  binding.Consumer = options.consumer.c_str();
  natsSubscription* subscription = nullptr;
  jsErrCode code = {};
  const natsStatus status =
      js_PullSubscribe(&subscription, source.context.get(),
                       options.subject.empty() ? nullptr : options.subject.c_str(),
                       options.consumer.c_str(), nullptr, &binding, &code);
  source.subscription.reset(subscription);
  return status == NATS_OK
             ? absl::OkStatus()
             : nats_error(status, "subscribe to consumer \"" + options.consumer + "\"", code);
}

// An empty fetch is a time-out. So is one from a server that is away, or a consumer that has been
// deleted, and only asking after the consumer tells them apart.
absl::Status fetch(const std::shared_ptr<NatsSubscription>& source,
                   const nats::SourceOptions& options, std::vector<nats::Delivery>& into) {
  natsMsgList list{};
  jsErrCode code = {};
  natsStatus status =
      natsSubscription_Fetch(&list, source->subscription.get(), static_cast<int>(options.batch),
                             kFetchMilliseconds, &code);
  const Owned<natsMsgList, natsMsgList_Destroy> owner(&list);
  for (natsMsg*& message : std::span(list.Msgs, list.Count)) {
    into.push_back(NatsAccess::wrap(
        {source, Owned<natsMsg, natsMsg_Destroy>(std::exchange(message, nullptr))}));
  }
  if (status == NATS_OK) return absl::OkStatus();
  const absl::Status failure =
      status == NATS_TIMEOUT ? absl::OkStatus()
                             : nats_error(status, "fetch from \"" + options.consumer + "\"", code);
  jsConsumerInfo* info = nullptr;
  status = js_GetConsumerInfo(&info, source->context.get(), options.stream.c_str(),
                              options.consumer.c_str(), nullptr, &code);
  jsConsumerInfo_Destroy(info);
  if (status != NATS_OK) {
    return nats_error(status, "reach consumer \"" + options.consumer + "\"", code);
  }
  // With the consumer in order, a refusal such as a change of leader will pass.
  return failure.ok() ? failure : absl::UnavailableError(failure.message());
}

Task<> pull(std::shared_ptr<NatsConnection> connection, nats::SourceOptions options,
            Out<nats::Delivery> out) {
  const auto source = std::make_shared<NatsSubscription>();
  source->connection = connection;
  co_await keep_trying(
      *connection, [&] { return subscribe(*source, options); }, "nats subscribe",
      options.stop_token);
  std::vector<nats::Delivery> batch;
  for (TimePoint last = now(); !options.stop_token.stop_requested() && has_reader(out);
       batch.clear()) {
    co_await keep_trying(
        *connection, [&] { return fetch(source, options, batch); }, "nats fetch",
        options.stop_token);
    for (nats::Delivery& delivery : batch) co_await out.write(std::move(delivery));
    if (!batch.empty()) last = now();
    if (batch.empty() && now() >= options.idle_limit.after(last)) co_return;
  }
}

}  // namespace
}  // namespace internal

Source<nats::Delivery> nats::source(Connection connection, SourceOptions options) {
  internal::checked_count("nats::source", "a batch", options.batch, 10'000);
  return internal::make_chip<Out<Delivery>>({"nats::source", "W*"}, internal::pull,
                                            internal::NatsAccess::of(connection),
                                            std::move(options));
}

}  // namespace weft
