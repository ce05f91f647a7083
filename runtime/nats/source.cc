// The source: a durable pull consumer.
#include <algorithm>
#include <optional>
#include <utility>
#include <vector>

#include "runtime/nats/connection.h"
#include "runtime/nats/delivery.h"
#include "runtime/nats/puller.h"

namespace weft::nats {
namespace internal {
namespace {

class DurableSource {
 public:
  DurableSource(std::shared_ptr<NatsLink> link, const nats::SourceOptions& options,
                const Out<nats::Delivery>& out)
      : origin_(new Origin{std::move(link)}),
        link_(*origin_->link),
        options_(options),
        out_(out),
        name_("consumer " + quoted(options.consumer) + " of stream " + quoted(options.stream)) {}
  DurableSource(const DurableSource&) = delete;
  DurableSource& operator=(const DurableSource&) = delete;
  ~DurableSource() { origin_->ended = true; }

  Task<> run() {
    try {
      co_await open();
      puller_->mailbox.interrupt_on(options_.stop_token);
      co_await pull();
    } catch (const Stopped&) {
      co_return;
    }
    if (!puller_->waiting() || out_.ended()) co_return;
    co_await puller_->mailbox.drain();
    co_await hand_on(co_await puller_->receive(std::chrono::seconds(0)));
  }

 private:
  static constexpr std::chrono::nanoseconds kShortestRequest = std::chrono::milliseconds(20);
  static constexpr std::chrono::nanoseconds kLongestRequest = std::chrono::seconds(5);
  static constexpr std::chrono::milliseconds kBetweenLooksAtReader{250};

  Outgoing info_request() const {
    return api_request("CONSUMER.INFO." + options_.stream + '.' + options_.consumer);
  }

  Task<> open() {
    check_name("consumer", options_.consumer);
    co_await stream_info(link_, options_.stream, options_.stop_token);
    Reply found = co_await ask(link_, info_request(), "use " + name_, options_.stop_token);
    if (absl::IsNotFound(found.status)) found = co_await create();
    if (!found.status.ok()) throw StatusError(cannot("use " + name_, found.status));
    const Json& config = found.body.at("config");
    const std::string filter = config.value("filter_subject", "");
    if (config.value("ack_policy", "") != "explicit") {
      refuse("it does not use explicit acknowledgements, so messages could be lost");
    }
    if (config.contains("deliver_subject")) refuse("it is a push consumer");
    if (!options_.subject.empty() && filter != options_.subject) {
      refuse("it exists, and takes " + (filter.empty() ? "every subject" : quoted(filter)) +
             ", not " + quoted(options_.subject));
    }
    ack_wait_ = std::chrono::nanoseconds(config.value("ack_wait", std::int64_t{0}));
    puller_.emplace(link_, found.body, options_.batch, options_.batch_bytes);
  }

  [[noreturn]] void refuse(const std::string& reason) const {
    throw StatusError(cannot("use " + name_, absl::FailedPreconditionError(reason)));
  }

  Task<Reply> create() {
    Json config = {{"durable_name", options_.consumer},
                   {"ack_policy", "explicit"},
                   {"ack_wait", milliseconds(options_.ack_wait) * 1'000'000}};
    if (!options_.subject.empty()) config["filter_subject"] = options_.subject;
    // It is shared by every process, and the default of 1,000 would hold a few of them up.
    for (std::int64_t pending = 65536;; pending /= 4) {
      config["max_ack_pending"] = pending >= 1000 ? pending : 0;
      const Json request = {{"stream_name", options_.stream}, {"config", config}};
      Reply made = co_await ask(
          link_,
          api_request("CONSUMER.DURABLE.CREATE." + options_.stream + '.' + options_.consumer,
                      request),
          "create " + name_, options_.stop_token);
      if (made.error != Reply::kTooManyPendingAcks || pending < 1000) co_return made;
    }
  }

  Task<> pull() {
    Patience patience(link_, options_.stop_token);
    Patience while_blocked(link_, options_.stop_token);
    TimePoint last = now();
    std::chrono::nanoseconds shortest = kShortestRequest;
    while (!options_.stop_token.stop_requested() && !out_.ended()) {
      const TimePoint idle_at = options_.idle_limit.after(last);
      if (!puller_->waiting()) {
        puller_->request(std::clamp(idle_at - now(), shortest, kLongestRequest));
      }
      std::vector<Incoming> batch = co_await puller_->receive(kBetweenLooksAtReader);
      const bool empty = batch.empty();
      if (!empty) {
        co_await hand_on(std::move(batch));
        last = now();
        patience.renew();
        while_blocked.renew();
      } else if (puller_->waiting()) {
        continue;
      } else if (now() < idle_at) {
        while_blocked.renew();
      }
      if (const absl::Status trouble = std::exchange(puller_->trouble, {}); !trouble.ok()) {
        lost_until_ = RealClock::now() + ack_wait_ + std::chrono::seconds(1);
        // Server 2.9 says nothing of a fetch that expires while it is being served, and on a busy
        // machine every short one can.
        shortest = std::chrono::seconds(1);
        // A consumer that has been deleted looks like one that is away.
        co_await demand(link_, info_request(), "reach " + name_, options_.stop_token);
        co_await patience.bear(cannot("fetch from " + name_, trouble));
      } else if (!puller_->waiting()) {
        patience.renew();
        if (!empty || now() < idle_at) continue;
        if (co_await is_dry(while_blocked)) co_return;
      }
    }
  }

  // What was on its way when a connection failed comes again after the consumer's wait.
  Task<bool> is_dry(Patience& patience) {
    const Json info = co_await demand(link_, info_request(), "reach " + name_, options_.stop_token);
    const auto pending = info.value("num_pending", std::uint64_t{0});
    const auto unanswered = info.value("num_ack_pending", std::int64_t{0});
    if (pending > 0 && unanswered >= info.at("config").value("max_ack_pending", std::int64_t{0})) {
      co_await patience.bear(cannot(
          "fetch from " + name_,
          absl::UnavailableError("it has more, but is at its limit of unacknowledged messages")));
    }
    co_return pending == 0 && (unanswered == 0 || RealClock::now() >= lost_until_);
  }

  Task<> hand_on(std::vector<Incoming> batch) {
    unread_ = std::move(batch);
    for (Incoming& message : unread_) {
      in_hand_ = NatsAccess::wrap(std::make_shared<NatsDelivery>(origin_, std::move(message)));
      if (in_hand_.attempt() == 1 || !sets_aside(in_hand_)) co_await out_.write(in_hand_);
      in_hand_ = {};
    }
  }

  bool sets_aside(const nats::Delivery& delivery) {
    const std::string which = "message " + std::to_string(delivery.sequence()) + " for " + name_;
    if (options_.max_attempts == 0 ||
        std::cmp_less_equal(delivery.attempt(), options_.max_attempts)) {
      if (origin_->dropped == delivery.sequence() && !std::exchange(warned_, true)) {
        warn("nats: " + which +
             " has come again, because the pipeline dropped it. Give every message to a result's "
             "cause or causes, or to nats::acknowledge");
      }
      return false;
    }
    if (options_.on_poison) {
      options_.on_poison(delivery);
    } else {
      warn("nats: " + which + " is set aside after " + std::to_string(delivery.attempt() - 1) +
           " attempts. It is still in the stream");
    }
    delivery.term();
    return true;
  }

  const std::shared_ptr<Origin> origin_;
  const NatsLink& link_;
  const nats::SourceOptions& options_;
  const Out<nats::Delivery>& out_;
  const std::string name_;
  std::chrono::nanoseconds ack_wait_{};
  TimePoint lost_until_;
  bool warned_ = false;
  // These are given back, after the puller has stopped.
  std::vector<Incoming> unread_;
  nats::Delivery in_hand_;
  std::optional<Puller> puller_;
};

Task<> pull_durable(std::shared_ptr<NatsLink> link, nats::SourceOptions options,
                    Out<nats::Delivery> out) {
  DurableSource source(std::move(link), options, out);
  co_await source.run();
}

}  // namespace
}  // namespace internal

Source<nats::Delivery> source(Connection connection, SourceOptions options) {
  internal::checked_count("nats::source", "a batch", options.batch, 10'000);
  internal::checked_count("nats::source", "a batch_bytes", options.batch_bytes, 32 << 20);
  if (options.max_attempts < 0)
    throw std::invalid_argument("nats: max_attempts cannot be negative");
  return flow::as_connector(
             chip(internal::pull_durable, internal::NatsAccess::of(connection), std::move(options)))
      .named("nats::source")
      .with_control("W*");
}

}  // namespace weft::nats
