#include "runtime/nats/api.h"

#include <algorithm>
#include <stdexcept>
#include <utility>

#include "absl/strings/escaping.h"
#include "weft/io/time.h"

namespace weft::nats::internal {
namespace {

absl::StatusCode code_of_refusal(int code, int error, const std::string& text) {
  using enum absl::StatusCode;
  switch (error) {
    case 10002:  // An account's limits,
    case 10023:  // a server's,
    case 10026:  // those on consumers and streams,
    case 10027:
    case 10028:  // on memory and storage,
    case 10047:
    case 10054:  // and on a message and its headers.
    case 10097:
      return kResourceExhausted;
    case 10077:  // It could not be stored.
      return text.find("exceed") != std::string::npos || text.find("large") != std::string::npos
                 ? kResourceExhausted
                 : kUnavailable;
    case 10039:  // JetStream is not enabled.
    case 10076:
      return kFailedPrecondition;
    case 10005:  // There are too few servers, for now.
    case 10118:  // A stream or consumer is offline.
    case 10119:
      return kUnavailable;
    default:
      return code == 404 ? kNotFound : code == 503 ? kUnavailable : kFailedPrecondition;
  }
}

bool is_blank(unsigned char c) { return c <= ' ' || c == 0x7f; }

std::string_view take_token(std::string_view& subject) {
  const std::string_view token = subject.substr(0, subject.find('.'));
  subject.remove_prefix(std::min(subject.size(), token.size() + 1));
  return token;
}

}  // namespace

Reply::Reply(const absl::StatusOr<std::string>& text) : status(text.status()) {
  if (!text.ok()) return;
  body = Json::parse(*text, nullptr, /*allow_exceptions=*/false);
  if (!body.is_object()) {
    status = absl::FailedPreconditionError("something other than JetStream answered");
  } else if (const auto found = body.find("error"); found != body.end()) {
    error = found->value("err_code", 0);
    const std::string reason = found->value("description", "");
    status = {code_of_refusal(found->value("code", 0), error, reason), reason};
  }
}

Outgoing api_request(const std::string& what, const Json& body) {
  return {"$JS.API." + what,
          body.is_null() ? "" : body.dump(-1, ' ', false, Json::error_handler_t::replace)};
}

Task<Reply> ask(const NatsLink& link, Outgoing request, std::string action, std::stop_token stop) {
  Mailbox mailbox(link);
  for (Patience patience(link, std::move(stop));;) {
    Reply reply((co_await mailbox.exchange({&request, 1})).front());
    if (reply.status.message() == Mailbox::kNoResponders &&
        request.subject.starts_with("$JS.API")) {
      reply.status = absl::UnavailableError("nothing answered (is JetStream enabled?)");
    }
    if (!absl::IsUnavailable(reply.status)) co_return reply;
    co_await patience.bear(cannot(action, reply.status));
  }
}

Task<Json> demand(const NatsLink& link, Outgoing request, std::string action,
                  std::stop_token stop) {
  Reply reply = co_await ask(link, std::move(request), action, std::move(stop));
  if (!reply.status.ok()) throw StatusError(cannot(action, reply.status));
  co_return std::move(reply.body);
}

Task<Json> stream_info(const NatsLink& link, const std::string& stream, std::stop_token stop) {
  check_name("stream", stream);
  return demand(link, api_request("STREAM.INFO." + stream), "find stream " + quoted(stream),
                std::move(stop));
}

// A leader that has just been elected may not have applied all of its log.
Task<std::optional<Json>> stream_that_reaches(const NatsLink& link, const std::string& stream,
                                              std::uint64_t sequence, std::stop_token stop) {
  constexpr int kLooks = 20;
  for (int look = 0; look < kLooks; ++look) {
    Json info = co_await stream_info(link, stream, stop);
    if (info.at("state").value("last_seq", std::uint64_t{0}) >= sequence)
      co_return std::optional<Json>(std::in_place, std::move(info));
    co_await sleep_for(std::chrono::milliseconds(100));
  }
  co_return std::nullopt;
}

void check_name(const char* of, std::string_view name) {
  if (!name.empty() && std::ranges::none_of(name, is_blank) &&
      name.find_first_of(".*>") == std::string_view::npos) {
    return;
  }
  throw std::invalid_argument(
      std::string("nats: a ") + of +
      "'s name cannot be empty, or have a space, a control character, '.', '*' or '>'");
}

void check_subject(std::string_view subject) {
  constexpr std::size_t kLongest = 2048;  // The server closes a connection for a line of 4 KiB.
  if (!subject.empty() && subject.size() <= kLongest && std::ranges::none_of(subject, is_blank) &&
      !subject.starts_with('.') && !subject.ends_with('.') &&
      subject.find("..") == std::string_view::npos) {
    return;
  }
  throw std::invalid_argument(
      "nats: a subject cannot be empty or over 2,048 bytes, or have a space, a control character "
      "or "
      "an empty part between dots");
}

bool subject_matches(std::string_view pattern, std::string_view subject) {
  while (!pattern.empty() && !subject.empty()) {
    const std::string_view wanted = take_token(pattern);
    if (wanted == ">") return true;
    if (take_token(subject) != wanted && wanted != "*") return false;
  }
  return pattern.empty() && subject.empty();
}

std::int64_t unix_nanos(const Json& time) {
  absl::Time parsed;
  std::string error;
  if (!absl::ParseTime(absl::RFC3339_full, time.get<std::string>(), &parsed, &error)) {
    throw std::runtime_error("nats: the server gave a time that cannot be read: " + error);
  }
  return absl::ToUnixNanos(parsed);
}

std::string stored_data(const Json& message) {
  std::string data;
  const auto found = message.find("data");
  if (found != message.end() &&
      !absl::Base64Unescape(found->get_ref<const std::string&>(), &data)) {
    throw std::runtime_error("nats: the server gave data that is not base64");
  }
  return data;
}

}  // namespace weft::nats::internal
