#include "runtime/nats/puller.h"

#include <algorithm>
#include <limits>
#include <new>
#include <utility>

namespace weft::nats::internal {
namespace {

std::int64_t limit_of(const Json& consumer, const char* field) {
  const auto limit = consumer.at("config").value(field, std::int64_t{0});
  return limit > 0 ? limit : std::numeric_limits<std::int64_t>::max();
}

std::chrono::nanoseconds keep_alive_of(const Json& consumer) {
  if (consumer.at("config").value("ack_policy", "") == "none") return {};
  return std::chrono::nanoseconds(limit_of(consumer, "ack_wait") / 4 + 1);
}

}  // namespace

Puller::Puller(const NatsLink& link, const Json& consumer, std::int64_t batch, std::int64_t bytes)
    : mailbox(link, keep_alive_of(consumer)),
      link_(link),
      consumer_(consumer.at("stream_name").get<std::string>() + '.' +
                consumer.at("name").get<std::string>()),
      answers_(keep_alive_of(consumer).count() > 0),
      batch_(std::min(batch, limit_of(consumer, "max_batch"))),
      longest_(limit_of(consumer, "max_expires")) {
  constexpr std::int64_t kForSubjects = 8192;
  const auto largest = static_cast<std::int64_t>(link.wire->max_payload()) + kForSubjects;
  bytes_ = std::min(std::max(bytes, largest), limit_of(consumer, "max_bytes"));
}

// Giving messages back to a request that still stood would only fetch them again. Asking after the
// consumer has the server forget it, where 2.9 would spend a redelivery on finding that out.
Puller::~Puller() {
  if (!waiting() || !answers_) return;
  try {
    mailbox.start_draining();
    mailbox.send(api_request("CONSUMER.INFO." + consumer_), epoch_);
  } catch (const std::bad_alloc&) {  // NOLINT(bugprone-empty-catch): they come back later.
  }
}

void Puller::request(std::chrono::nanoseconds length) {
  length = std::min(length, longest_);
  trouble = absl::OkStatus();
  epoch_ = link_.wire->epoch();
  token_ = mailbox.send(api_request(subject_, {{"batch", batch_},
                                               {"max_bytes", bytes_},
                                               {"no_wait", true},
                                               {"expires", length.count()}}),
                        epoch_);
  owed_ = batch_;
  overdue_ = link_.timeout.after(RealClock::now() + length);
}

void Puller::end_with(const std::string& status) {
  const bool got_nothing = std::exchange(owed_, 0) == batch_;
  if (status.starts_with("404") || status.starts_with("408") || status.ends_with("Completed"))
    return;
  if (status.ends_with("Exceeds MaxBytes")) {
    if (!got_nothing) return;
    trouble = absl::ResourceExhaustedError("a message is over the " + std::to_string(bytes_) +
                                           " bytes that one fetch may have");
  } else {
    trouble = absl::UnavailableError("the server said " + status);
  }
}

Task<std::vector<Incoming>> Puller::receive(Duration limit) {
  std::vector<Incoming> arrived = mailbox.take();
  if (arrived.empty() && waiting() && Wire::is_up(epoch_) && link_.wire->epoch() == epoch_) {
    co_await mailbox.wait(limit);
    arrived = mailbox.take();
  }
  std::vector<Incoming> deliveries;
  deliveries.reserve(arrived.size());
  for (Incoming& message : arrived) {
    if (message.is_delivery()) {
      owed_ -= waiting() ? 1 : 0;
      deliveries.push_back(std::move(message));
    } else if (waiting() && message.token() == token_) {
      end_with(message.status());
    }
  }
  const TimePoint time = RealClock::now();
  if (!arrived.empty()) {
    overdue_ = std::max(overdue_, link_.timeout.after(time));
  } else if (waiting()) {
    const absl::Status why = link_.wire->silence("$JS.API." + subject_);
    if (time >= overdue_ || !Wire::is_up(epoch_) || link_.wire->epoch() != epoch_ ||
        absl::IsPermissionDenied(why)) {
      owed_ = 0;
      trouble = why;
    }
  }
  co_return deliveries;
}

}  // namespace weft::nats::internal
