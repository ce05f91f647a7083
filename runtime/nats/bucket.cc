#include "runtime/nats/bucket.h"

#include <algorithm>
#include <span>
#include <stdexcept>
#include <utility>

#include "absl/strings/ascii.h"
#include "runtime/nats/connection.h"
#include "runtime/nats/publisher.h"

namespace weft::nats::internal {
namespace {

constexpr const char* kPadding = "padding";

}  // namespace

Bucket::Bucket(const NatsLink& link, std::string name)
    : link_(link), name_(std::move(name)), stream_("KV_" + name_), prefix_("$KV." + name_ + '.') {
  const auto is_plain = [](char c) { return absl::ascii_isalnum(c) || c == '-' || c == '_'; };
  if (name_.empty() || !std::ranges::all_of(name_, is_plain)) {
    throw std::invalid_argument("nats: a bucket's name is made of letters, digits, '-' and '_'");
  }
}

std::string Bucket::name() const { return "bucket " + quoted(name_); }

Task<> Bucket::ensure(int replicas) const {
  const Json wanted = {{"name", stream_},           {"subjects", Json::array({prefix_ + '>'})},
                       {"storage", "file"},         {"num_replicas", replicas},
                       {"max_msgs_per_subject", 1}, {"discard", "new"},
                       {"allow_rollup_hdrs", true}};
  const Json config = co_await find_or_create_stream(link_, wanted);
  if (config.value("max_age", std::int64_t{0}) == 0 && !config.value("deny_delete", false))
    co_return;
  throw StatusError(
      absl::FailedPreconditionError("nats: " + name() +
                                    " has a time to live or forbids deleting, so it cannot keep "
                                    "checkpoints. Name one that Weft may create"));
}

Task<std::uint64_t> Bucket::put(const std::string& key, std::string value) const {
  Outgoing request{prefix_ + key, std::move(value)};
  const Json receipt = co_await demand(link_, std::move(request), "write to " + name());
  co_return receipt.at("seq").get<std::uint64_t>();
}

Task<std::optional<std::uint64_t>> Bucket::update(const std::string& key, std::string value,
                                                  std::uint64_t revision) const {
  // With the id, a second try gets the receipt of a first whose answer was lost.
  Outgoing request{prefix_ + key,
                   std::move(value),
                   {{kIdHeader, random_name()},
                    {"Nats-Expected-Last-Subject-Sequence", std::to_string(revision)}}};
  const Reply reply = co_await ask(link_, std::move(request), "write to " + name());
  if (reply.error == Reply::kWrongLastSequence ||
      reply.error == Reply::kWrongLastSequenceInFlight) {
    co_return std::nullopt;
  }
  if (!reply.status.ok()) throw StatusError(cannot("write to " + name(), reply.status));
  co_return reply.body.at("seq").get<std::uint64_t>();
}

Task<std::uint64_t> Bucket::latest_revision() const {
  const std::string key = kPadding;
  co_return co_await put(key, "");
}

Task<bool> Bucket::has_lost_its_first() const {
  const Json info = co_await stream_info(link_, stream_);
  co_return info.at("state").value("first_seq", std::uint64_t{0}) > 1;
}

Task<std::map<std::string, Bucket::Entry>> Bucket::get(std::vector<std::string> keys) const {
  std::vector<Outgoing> requests;
  requests.reserve(keys.size());
  for (const std::string& key : keys) {
    requests.push_back(api_request("STREAM.MSG.GET." + stream_, {{"last_by_subj", prefix_ + key}}));
  }
  Mailbox mailbox(link_);
  for (Patience patience(link_);;) {
    const std::vector<absl::StatusOr<std::string>> replies = co_await mailbox.exchange(requests);
    std::map<std::string, Entry> entries;
    absl::Status failure;
    for (std::size_t i = 0; i < keys.size(); ++i) {
      const Reply reply(replies[i]);
      if (reply.status.ok()) {
        const Json& message = reply.body.at("message");
        entries[keys[i]] = {stored_data(message), message.at("seq").get<std::uint64_t>()};
      } else if (reply.error != Reply::kNoMessage) {
        failure.Update(reply.status);
      }
    }
    if (failure.ok()) co_return entries;
    co_await patience.bear(cannot("read " + name(), failure));
  }
}

Task<std::vector<std::string>> Bucket::keys(std::string pattern, std::uint64_t revision) const {
  const Outgoing request =
      api_request("STREAM.INFO." + stream_, {{"subjects_filter", prefix_ + pattern}});
  for (Patience patience(link_);;) {
    const Json info = co_await demand(link_, request, "read " + name());
    const Json& state = info.at("state");
    if (state.value("last_seq", std::uint64_t{0}) >= revision) {
      std::vector<std::string> found;
      const Json subjects = state.value("subjects", Json::object());
      if (info.value("total", std::size_t{0}) > subjects.size()) {
        throw StatusError(cannot(
            "read " + name(), absl::ResourceExhaustedError("it has too many keys for one answer")));
      }
      for (const auto& [subject, count] : subjects.items())
        found.push_back(subject.substr(prefix_.size()));
      co_return found;
    }
    co_await patience.bear(
        cannot("read " + name(), absl::UnavailableError("its leader is behind")));
  }
}

Task<std::vector<std::uint64_t>> Bucket::try_to_put(std::vector<Outgoing> requests) const {
  Mailbox mailbox(link_);
  const auto replies = co_await mailbox.exchange(requests);
  std::vector<std::uint64_t> revisions;
  revisions.reserve(replies.size());
  for (const absl::StatusOr<std::string>& text : replies) {
    const Reply reply(text);
    if (!reply.status.ok() && !absl::IsUnavailable(reply.status))
      throw StatusError(cannot("write to " + name(), reply.status));
    revisions.push_back(reply.status.ok() ? reply.body.at("seq").get<std::uint64_t>() : 0);
  }
  co_return revisions;
}

Task<> Bucket::remove(std::vector<std::string> keys) const {
  constexpr std::size_t kMargin = 32;  // How far the servers' numbers may differ.
  const Outgoing padding{prefix_ + kPadding, ""};
  std::vector<Outgoing> writes(kMargin, padding);
  for (const std::string& key : keys) writes.push_back({prefix_ + key, ""});
  writes.insert(writes.end(), kMargin, padding);
  const std::vector<std::uint64_t> revisions = co_await try_to_put(std::move(writes));

  const auto leave_a_gap = [](std::uint64_t a, std::uint64_t b) { return a == 0 || b != a + 1; };
  std::vector<Outgoing> deletions;
  for (std::size_t i = 0; i < keys.size(); ++i) {
    const auto around = std::span(revisions).subspan(i, 2 * kMargin + 1);
    if (std::ranges::adjacent_find(around, leave_a_gap) != around.end()) continue;
    deletions.push_back(api_request("STREAM.MSG.DELETE." + stream_,
                                    {{"seq", around[kMargin]}, {"no_erase", true}}));
  }
  Mailbox mailbox(link_);
  const auto replies = co_await mailbox.exchange(deletions);
  for (const absl::StatusOr<std::string>& text : replies) {
    const Reply reply(text);
    if (!reply.status.ok() && !absl::IsUnavailable(reply.status) &&
        reply.error != Reply::kNoSequence && reply.error != Reply::kNotDeleted) {
      throw StatusError(cannot("remove a key from " + name(), reply.status));
    }
  }
}

}  // namespace weft::nats::internal
