#include "runtime/nats/publisher.h"

#include <algorithm>
#include <stdexcept>
#include <utility>

#include "absl/strings/match.h"

namespace weft::nats::internal {
namespace {

bool has_control(const std::string& text) {
  return std::ranges::any_of(text, [](unsigned char c) { return c < ' ' || c == 0x7f; });
}

// nats.c would read an empty value back as the whole of the next header.
void check_header(const std::string& name, const std::string& value) {
  const auto is_plain = [](unsigned char c) { return c > ' ' && c < 0x7f && c != ':'; };
  if (name.empty() || !std::ranges::all_of(name, is_plain) || value.empty() || has_control(value) ||
      value.starts_with(' ') || value.ends_with(' ')) {
    throw std::invalid_argument("nats: header " + quoted(name) +
                                " needs a name of ASCII with no space or colon, and a value that "
                                "is not empty and has no control "
                                "character and no space at either end");
  }
  // The server takes the first mention of an id for the id, even inside another header.
  if (name.starts_with("Nats-") || absl::StrContains(name + value, kIdHeader)) {
    throw std::invalid_argument("nats: the server would take header " + quoted(name) +
                                " for one of its own, which begin with \"Nats-\"");
  }
}

std::string publishing(const Outgoing& message) {
  return "publish " + std::to_string(message.data.size()) + " bytes to " + quoted(message.subject);
}

}  // namespace

Outgoing as_outgoing(nats::Publication& publication, const std::string& id) {
  check_subject(publication.subject);
  if (has_control(id)) throw std::invalid_argument("nats: an id cannot have a control character");
  for (const auto& [name, value] : publication.headers) check_header(name, value);
  Outgoing message{std::move(publication.subject), std::move(publication.data),
                   std::move(publication.headers)};
  message.headers.emplace(kIdHeader, id);
  return message;
}

Task<Json> Publisher::look_up() {
  Json info = co_await stream_info(link_, options_.stream);
  subjects_ = info.at("config").value("subjects", std::vector<std::string>());
  largest_ = info.at("config").value("max_msg_size", std::int64_t{-1});
  co_return info;
}

bool Publisher::takes(const std::string& subject) const {
  return std::ranges::any_of(subjects_,
                             [&](const std::string& it) { return subject_matches(it, subject); });
}

absl::Status Publisher::check_size(const Outgoing& message) const {
  const std::size_t size = message.size();
  const bool over_server = size > link_.wire->max_payload();
  if (!over_server && (largest_ < 0 || std::cmp_less_equal(size, largest_)))
    return absl::OkStatus();
  return absl::ResourceExhaustedError(
      "with its headers it is over " +
      (over_server ? "the server's maximum payload of " + std::to_string(link_.wire->max_payload())
                   : "the stream's maximum of " + std::to_string(largest_)));
}

absl::Status Publisher::not_taken() const {
  return absl::NotFoundError("stream " + quoted(options_.stream) + " does not take that subject");
}

void Publisher::refuse_unfit(const Outgoing& message) const {
  const absl::Status status = takes(message.subject) ? check_size(message) : not_taken();
  if (!status.ok()) throw StatusError(cannot(publishing(message), status));
}

// It stops before a message that is sure to be refused, and after one that may be, so that nothing
// is stored beyond a gap.
std::size_t Publisher::next_window(std::span<Outgoing> rest) const {
  constexpr std::size_t kMostBytes = std::size_t{4} << 20;
  constexpr const char* kExpected = "Nats-Expected-Stream";
  std::size_t count = 0;
  for (std::size_t bytes = 0;
       count < rest.size() && std::cmp_less(count, options_.in_flight) && bytes < kMostBytes;) {
    Outgoing& message = rest[count];
    // The server may map the subject to one of the stream's, or give it to another stream. This
    // header prevents the second, but is stored, and then stops a mirror. So no other message has
    // it.
    const bool astray = !takes(message.subject);
    message.headers.erase(kExpected);
    if (astray) message.headers.emplace(kExpected, options_.stream);
    if (const absl::Status fits = check_size(message); !fits.ok()) {
      if (count == 0) throw StatusError(cannot(publishing(message), fits));
      break;
    }
    bytes += message.data.size();
    ++count;
    if (astray) break;
  }
  return count;
}

Task<> Publisher::publish(std::span<Outgoing> messages, std::vector<Receipt>& receipts) {
  Patience patience(link_);
  // After a failure, one message shows that the stream is back before any other can overtake it.
  for (bool probing = false; !messages.empty();) {
    const std::size_t count = next_window(probing ? messages.first(1) : messages);
    absl::Status failure;
    const auto answers = co_await mailbox_.exchange(messages.first(count));
    for (const absl::StatusOr<std::string>& text : answers) {
      const Reply reply(text);
      failure = reply.status;
      if (failure.ok() && reply.body.value("stream", "") != options_.stream) {
        failure = absl::FailedPreconditionError("it went to stream " +
                                                quoted(reply.body.value("stream", "")));
      }
      if (!failure.ok()) break;
      receipts.push_back(
          {reply.body.value("seq", std::uint64_t{0}), reply.body.value("duplicate", false)});
      messages = messages.subspan(1);
      patience.renew();
    }
    probing = !failure.ok();
    if (failure.ok()) continue;
    if (failure.message() == Mailbox::kNoResponders) {
      co_await look_up();
      if (!takes(messages.front().subject)) failure = not_taken();
    }
    co_await patience.bear(cannot(publishing(messages.front()), failure));
  }
}

}  // namespace weft::nats::internal
