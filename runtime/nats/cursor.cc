#include "runtime/nats/cursor.h"

#include <algorithm>
#include <new>
#include <utility>

#include "absl/time/clock.h"
#include "runtime/nats/delivery.h"

namespace weft::nats::internal {
namespace {

std::uint64_t state_of(const Json& info, const char* field) {
  return info.at("state").value(field, std::uint64_t{0});
}

}  // namespace

StreamCursor::~StreamCursor() {
  try {
    close();
  } catch (const std::bad_alloc&) {  // NOLINT(bugprone-empty-catch): the server will remove it.
  }
}

void StreamCursor::close() {
  if (puller_)
    puller_->mailbox.send(api_request("CONSUMER.DELETE." + consumer_), link_.wire->epoch());
  puller_.reset();
}

void StreamCursor::refuse_loss(const Json& info, std::uint64_t needed) const {
  const std::uint64_t first = state_of(info, "first_seq");
  if (options_.may_skip || first <= needed) return;
  throw StatusError(absl::DataLossError(
      "nats: stream " + quoted(options_.stream) + " now begins at message " +
      std::to_string(first) + ", but the job had not read from " + std::to_string(needed) +
      " on. Give the stream larger limits, and start the job afresh"));
}

// It halves the sequences, which needs no consumer.
Task<> StreamCursor::start_at(std::uint64_t sequence, std::optional<absl::Time> time) {
  if (sequence == 0 && !time) co_return;
  const std::string name = "stream " + quoted(options_.stream);
  const Json info = co_await stream_info(link_, options_.stream, options_.stop);
  std::uint64_t first = std::max<std::uint64_t>(state_of(info, "first_seq"), 1);
  std::uint64_t end = state_of(info, "last_seq") + 1;
  if (!time && (sequence < first || sequence > end)) {
    throw StatusError(absl::OutOfRangeError("nats: " + name + " cannot be read from message " +
                                            std::to_string(sequence) + ", but only from " +
                                            std::to_string(first) + " to " + std::to_string(end)));
  }
  if (time && absl::Now() < *time) {
    throw StatusError(
        absl::OutOfRangeError("nats: the time to read " + name + " from is yet to come"));
  }
  while (time && first < end) {
    const std::uint64_t middle = first + (end - first) / 2;
    // It gives the first at or after that, since some may have been deleted.
    const Json request = {{"seq", middle}, {"next_by_subj", ">"}};
    const Reply reply =
        co_await ask(link_, api_request("STREAM.MSG.GET." + options_.stream, request),
                     "read " + name, options_.stop);
    if (!reply.status.ok() && !absl::IsNotFound(reply.status))
      throw StatusError(cannot("read " + name, reply.status));
    const bool is_earlier =
        reply.status.ok() &&
        absl::FromUnixNanos(unix_nanos(reply.body.at("message").at("time"))) < *time;
    if (is_earlier) first = middle + 1;
    if (!is_earlier) end = middle;
  }
  place.next = time ? first : sequence;
}

Task<> StreamCursor::check() {
  const std::string name = "stream " + quoted(options_.stream);
  const Json info = co_await stream_info(link_, options_.stream, options_.stop);
  if (info.at("config").value("retention", "limits") != "limits") {
    throw StatusError(absl::FailedPreconditionError(
        "nats: " + name + " drops messages once they are acknowledged, so it cannot be replayed"));
  }
  if (place.next == 0) place.next = std::max<std::uint64_t>(state_of(info, "first_seq"), 1);
  if (options_.may_skip) co_return;
  if (info.at("config").value("max_msgs_per_subject", std::int64_t{0}) > 0) {
    throw StatusError(absl::FailedPreconditionError(
        "nats: " + name +
        " has a limit for each subject, so it could drop unread messages unseen"));
  }
  bool replaced = false;
  if (state_of(info, "last_seq") + 1 < place.next) {
    const std::optional<Json> later =
        co_await stream_that_reaches(link_, options_.stream, place.next - 1, options_.stop);
    replaced = !later;
  }
  if (!replaced && place.last_sequence > 0) {
    const Reply last = co_await ask(
        link_, api_request("STREAM.MSG.GET." + options_.stream, {{"seq", place.last_sequence}}),
        "read " + name, options_.stop);
    replaced =
        last.status.ok() && unix_nanos(last.body.at("message").at("time")) != place.last_time;
  }
  if (replaced) {
    throw StatusError(absl::FailedPreconditionError(
        "nats: " + name + " is not the one that the job had read up to message " +
        std::to_string(place.next - 1) + ": it was deleted and made again, or has lost messages"));
  }
  refuse_loss(info, place.next);
}

Task<std::uint64_t> StreamCursor::last() {
  if (options_.subject.empty()) {
    co_return state_of(co_await stream_info(link_, options_.stream, options_.stop), "last_seq");
  }
  const std::string action = "read stream " + quoted(options_.stream);
  const Reply reply = co_await ask(
      link_, api_request("STREAM.MSG.GET." + options_.stream, {{"last_by_subj", options_.subject}}),
      action, options_.stop);
  if (absl::IsNotFound(reply.status)) co_return 0;
  if (!reply.status.ok()) throw StatusError(cannot(action, reply.status));
  co_return reply.body.at("message").value("seq", std::uint64_t{0});
}

Task<> StreamCursor::open() {
  constexpr std::chrono::nanoseconds kLeftFor = std::chrono::seconds(30);
  constexpr std::int64_t kBatch = 4096;
  constexpr std::int64_t kBytes = std::int64_t{2} << 20;
  co_await check();
  Json config = {{"deliver_policy", "by_start_sequence"},
                 {"opt_start_seq", place.next},
                 {"ack_policy", "none"},
                 {"headers_only", options_.headers_only},
                 {"inactive_threshold", kLeftFor.count()},
                 {"mem_storage", true},
                 {"num_replicas", 1}};
  if (!options_.subject.empty()) config["filter_subject"] = options_.subject;
  const Json request = {{"stream_name", options_.stream}, {"config", config}};
  const Json consumer =
      co_await demand(link_, api_request("CONSUMER.CREATE." + options_.stream, request),
                      "read stream " + quoted(options_.stream), options_.stop);
  consumer_ = options_.stream + '.' + consumer.at("name").get<std::string>();
  puller_.emplace(link_, consumer, kBatch, kBytes);
  received_ = 0;
}

// The consumer lives on any one server of the stream, whose copy may have stopped short. It then
// says for ever that there is no more.
Task<> StreamCursor::leave_if_stalled(std::uint64_t end) {
  constexpr int kMostConsumers = 15;
  const Json info = co_await stream_info(link_, options_.stream, options_.stop);
  const bool is_due = end != kNoEnd || state_of(info, "last_seq") >= place.next;
  stalls_ = is_due && stalled_at_ == place.next ? stalls_ + 1 : 0;
  stalled_at_ = is_due ? place.next : 0;
  if (stalls_ == 0) co_return;
  close();
  if (end == kNoEnd || stalls_ < kMostConsumers) co_return;
  throw StatusError(absl::UnavailableError(
      "nats: stream " + quoted(options_.stream) + " reached message " + std::to_string(end) +
      ", but no server gives those from " + std::to_string(place.next) + " on"));
}

// Passes over the messages of other subjects, so that the stream may drop those.
Task<> StreamCursor::catch_up(std::uint64_t end) {
  Mailbox mailbox(link_);
  const Outgoing request = api_request("CONSUMER.INFO." + consumer_);
  const Reply reply((co_await mailbox.exchange({&request, 1})).front());
  if (!reply.status.ok() ||
      reply.body.at("delivered").value("consumer_seq", std::uint64_t{0}) != received_) {
    co_return close();
  }
  const std::uint64_t passed =
      std::min(reply.body.at("delivered").value("stream_seq", std::uint64_t{0}), end);
  if (passed < place.next) co_return co_await leave_if_stalled(end);
  refuse_loss(co_await stream_info(link_, options_.stream, options_.stop), place.next);
  place.next = passed + 1;
}

Task<std::vector<nats::Message>> StreamCursor::read(std::uint64_t end) {
  constexpr std::chrono::seconds kRequest{1};
  constexpr std::chrono::milliseconds kMoment{50};
  if (!puller_) co_await open();
  if (!puller_->waiting()) puller_->request(kRequest);
  const std::vector<Incoming> arrived = co_await puller_->receive(kMoment);
  absl::Status trouble = puller_->trouble;
  Place after = place;
  std::uint64_t first_missing = 0;
  std::vector<nats::Message> messages;
  messages.reserve(arrived.size());
  for (const Incoming& each : arrived) {
    const Metadata metadata(each.reply());
    if (metadata.consumer_sequence != ++received_) {
      trouble = absl::UnavailableError("messages were lost on their way");
      break;
    }
    if (metadata.sequence < after.next || after.next > end) continue;
    if (metadata.sequence > after.next && first_missing == 0) first_missing = after.next;
    if (metadata.sequence > end) {
      after.next = end + 1;
      continue;
    }
    after = {metadata.sequence + 1, metadata.sequence, metadata.time};
    messages.push_back({std::string(each.subject()), std::string(each.data()), each.headers(),
                        metadata.sequence,
                        decltype(nats::Message::time)(std::chrono::nanoseconds(metadata.time))});
  }
  const bool dry = arrived.empty() && !puller_->waiting();
  if (trouble.ok() && !dry && !puller_->waiting() && after.next <= end) puller_->request(kRequest);
  if (first_missing != 0 && !options_.may_skip) {
    refuse_loss(co_await stream_info(link_, options_.stream, options_.stop), first_missing);
  }
  if (trouble.ok() || !messages.empty()) patience_.renew();
  if (!trouble.ok()) {
    close();
    co_await patience_.bear(cannot("read stream " + quoted(options_.stream), trouble));
  }
  place = after;
  if (trouble.ok() && dry) co_await catch_up(end);
  co_return messages;
}

}  // namespace weft::nats::internal
