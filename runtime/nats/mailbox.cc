#include "runtime/nats/mailbox.h"

#include <algorithm>
#include <atomic>
#include <new>
#include <utility>

#include "weft/io/time.h"

namespace weft::nats::internal {
namespace {

std::shared_ptr<Letterbox> new_letterbox(const NatsLink& link,
                                         std::chrono::nanoseconds keep_alive) {
  static std::atomic<std::uint64_t> made = 0;
  const std::uint64_t id = ++made;
  return std::shared_ptr<Letterbox>(
      new Letterbox{link.wire, id, link.inbox + std::to_string(id) + '.', keep_alive});
}

}  // namespace

Mailbox::Mailbox(const NatsLink& link, std::chrono::nanoseconds keep_alive)
    : link_(link), box_(new_letterbox(link, keep_alive)) {
  link_.wire->push({Command::Kind::kSubscribe, box_});
}

Mailbox::~Mailbox() {
  try {
    link_.wire->push({Command::Kind::kUnsubscribe, box_});
  } catch (const std::bad_alloc&) {  // NOLINT(bugprone-empty-catch): it goes with the link.
  }
}

Command Mailbox::publication(Outgoing message, std::uint64_t epoch) {
  return {Command::Kind::kPublish, nullptr, std::move(message),
          box_->inbox + std::to_string(++tokens_), epoch};
}

std::uint64_t Mailbox::send(Outgoing message, std::uint64_t epoch) {
  link_.wire->push(publication(std::move(message), epoch));
  return tokens_;
}

std::vector<Incoming> Mailbox::take() {
  const std::lock_guard hold(box_->mutex);
  return std::exchange(box_->arrived, {});
}

Task<> Mailbox::command(Command::Kind kind) {
  box_->done = false;
  link_.wire->push({kind, box_});
  while (!box_->done) co_await box_->bell.wait();
}

Task<std::vector<absl::StatusOr<std::string>>> Mailbox::exchange(
    std::span<const Outgoing> messages) {
  Wire& wire = *link_.wire;
  const std::uint64_t epoch = wire.epoch();
  const std::uint64_t first = tokens_ + 1;
  std::vector<Command> commands;
  commands.reserve(messages.size());
  for (const Outgoing& message : messages) commands.push_back(publication(message, epoch));
  wire.push(std::move(commands));

  std::vector<absl::StatusOr<std::string>> replies(messages.size());
  std::vector<bool> answered(messages.size());
  std::size_t oldest = 0;  // That has no answer.
  for (TimePoint limit = link_.timeout.after(RealClock::now());;) {
    const std::vector<Incoming> arrived = take();
    for (const Incoming& reply : arrived) {
      const std::uint64_t index = reply.token() - first;
      if (index >= messages.size() || answered[index]) continue;
      answered[index] = true;
      replies[index] = std::string(reply.data());
      if (!reply.status().empty()) replies[index] = absl::UnavailableError(kNoResponders);
    }
    while (oldest < messages.size() && answered[oldest]) ++oldest;
    const TimePoint time = RealClock::now();
    if (!arrived.empty()) limit = link_.timeout.after(time);
    if (oldest == messages.size() || time >= limit || wire.epoch() != epoch ||
        !Wire::is_up(epoch) ||
        (arrived.empty() && absl::IsPermissionDenied(wire.silence(messages[oldest].subject)))) {
      break;
    }
    co_await wait(limit - time);
  }
  for (; oldest < messages.size(); ++oldest) {
    if (!answered[oldest]) replies[oldest] = wire.silence(messages[oldest].subject);
  }
  co_return replies;
}

Task<> Patience::bear(absl::Status failure) {
  if (absl::IsUnavailable(failure) && stop_.stop_requested()) throw Stopped(failure);
  if (!absl::IsUnavailable(failure) || RealClock::now() >= length_.after(since_)) {
    throw StatusError(failure);
  }
  co_await sleep_for(std::chrono::milliseconds(100));
}

absl::Status cannot(const std::string& action, const absl::Status& reason) {
  return {reason.code(), "nats: cannot " + action + ": " + std::string(reason.message())};
}

}  // namespace weft::nats::internal
