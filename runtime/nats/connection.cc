#include "runtime/nats/connection.h"

#include <array>
#include <stop_token>
#include <utility>

#include "absl/strings/str_cat.h"
#include "weft/core/wait.h"

namespace weft::nats {
namespace internal {
namespace {

Task<Json> find_or_create(const NatsLink& link, const Json& config, std::stop_token stop) {
  const std::string name = config.at("name");
  check_name("stream", name);
  const Outgoing find = api_request("STREAM.INFO." + name);
  const std::string action = "create stream " + quoted(name);
  Reply reply = co_await ask(link, find, action, stop);
  if (absl::IsNotFound(reply.status)) {
    const Reply made =
        co_await ask(link, api_request("STREAM.CREATE." + name, config), action, stop);
    if (made.status.ok()) co_return made.body.at("config");
    reply = co_await ask(link, find, action, stop);  // Another may have made it meanwhile.
    if (!reply.status.ok()) reply.status = made.status;
  }
  if (!reply.status.ok()) throw StatusError(cannot(action, reply.status));
  co_return reply.body.at("config");
}

Task<> ensure(const NatsLink& link, std::string name, std::vector<std::string> subjects,
              nats::StreamOptions options) {
  const auto nanos = [](Duration span) {
    return span.is_infinite() ? 0 : span.nanoseconds().count();
  };
  Json wanted = Json::object();
  for (const auto& [field, value] : std::to_array<std::pair<const char*, std::int64_t>>(
           {{"num_replicas", options.replicas},
            {"max_msgs", options.max_messages},
            {"max_bytes", options.max_bytes},
            {"max_age", nanos(options.max_age)},
            {"max_msg_size", options.max_message_bytes},
            {"duplicate_window", nanos(options.duplicate_window)}})) {
    if (value < 0) throw std::invalid_argument("nats: a stream's options cannot be negative");
    if (value > 0) wanted[field] = value;
  }
  if (options.max_messages > 0 || options.max_bytes > 0) {
    wanted["discard"] = options.drop_oldest ? "old" : "new";
  }
  Json config = {{"name", name}, {"subjects", subjects}, {"storage", "file"}};
  config.update(wanted);
  // The caller is blocked, so a server that is away is reported at once.
  const std::stop_source impatient;
  impatient.request_stop();
  const Json actual = co_await find_or_create(link, config, impatient.get_token());
  for (const auto& [field, value] : wanted.items()) {
    if (actual.value(field, Json()) == value) continue;
    throw StatusError(absl::FailedPreconditionError(
        absl::StrCat("nats: stream ", quoted(name), " exists, and its ", field, " is ",
                     actual.value(field, Json()).dump(), " and not ", value.dump())));
  }
}

}  // namespace

Task<Json> find_or_create_stream(const NatsLink& link, Json config) {
  co_return co_await find_or_create(link, config, {});
}

}  // namespace internal

absl::StatusOr<nats::Connection> Connection::connect(const ConnectOptions& options) {
  try {
    internal::check_subject(options.inbox_prefix);
  } catch (const std::invalid_argument& error) {
    return absl::InvalidArgumentError(error.what());
  }
  absl::StatusOr<std::shared_ptr<internal::NatsLink>> link = internal::NatsLink::open(options);
  if (!link.ok()) return link.status();
  Connection connection;
  connection.state_ = *std::move(link);
  return connection;
}

absl::Status Connection::ensure_stream(const std::string& name,
                                       const std::vector<std::string>& subjects,
                                       const StreamOptions& options) const {
  return sync_wait(internal::ensure(*internal::NatsAccess::of(*this), name, subjects, options));
}

}  // namespace weft::nats
