#include "runtime/nats/connection.h"

#include <algorithm>
#include <csignal>
#include <vector>

#include "weft/io/offload.h"
#include "weft/io/time.h"

namespace weft {
namespace internal {
namespace {

absl::StatusCode code_of(natsStatus status, jsErrCode code) {
  if (code == JSStreamNotFoundErr || code == JSConsumerNotFoundErr) {
    return absl::StatusCode::kNotFound;
  }
  if (code == JSStreamMessageExceedsMaximumErr) return absl::StatusCode::kResourceExhausted;
  if (code == JSClusterNotAvailErr) return absl::StatusCode::kUnavailable;
  switch (status) {
    case NATS_NO_SERVER:
    case NATS_TIMEOUT:
    case NATS_NO_RESPONDERS:
    case NATS_IO_ERROR:
    case NATS_SYS_ERROR:
    case NATS_CONNECTION_DISCONNECTED:
    case NATS_STALE_CONNECTION:
    case NATS_INSUFFICIENT_BUFFER:
      return absl::StatusCode::kUnavailable;
    case NATS_CONNECTION_AUTH_FAILED:
    case NATS_NOT_PERMITTED:
      return absl::StatusCode::kPermissionDenied;
    case NATS_MAX_PAYLOAD:
      return absl::StatusCode::kResourceExhausted;
    case NATS_NOT_FOUND:
      return absl::StatusCode::kNotFound;
    case NATS_INVALID_ARG:
    case NATS_INVALID_SUBJECT:
    case NATS_ADDRESS_MISSING:
      return absl::StatusCode::kInvalidArgument;
    default:
      return absl::StatusCode::kFailedPrecondition;
  }
}

// A URL may have a password in it, which no message should.
std::string without_credentials(std::string urls) {
  const std::size_t at = urls.rfind('@');
  return at == std::string::npos ? urls : urls.substr(at + 1);
}

natsStatus apply(const nats::ConnectOptions& given, natsOptions* options) {
  natsStatus status = NATS_OK;
  const auto set = [&](bool wanted, auto setter, auto... values) {
    if (wanted && status == NATS_OK) status = setter(options, values...);
  };
  std::vector<std::string> urls(1);
  for (const char c : given.url) c == ',' ? void(urls.emplace_back()) : urls.back().push_back(c);
  std::vector<const char*> servers(urls.size());
  std::ranges::transform(urls, servers.begin(),
                         [](const std::string& text) { return text.c_str(); });
  set(true, natsOptions_SetServers, servers.data(), static_cast<int>(servers.size()));
  set(true, natsOptions_SetTimeout, milliseconds(given.timeout));
  set(true, natsOptions_SetMaxReconnect, -1);
  set(true, natsOptions_SetReconnectWait, 200);
  set(!given.user.empty(), natsOptions_SetUserInfo, given.user.c_str(), given.password.c_str());
  set(!given.token.empty(), natsOptions_SetToken, given.token.c_str());
  set(!given.credentials_file.empty(), natsOptions_SetUserCredentialsFromFiles,
      given.credentials_file.c_str(), nullptr);
  const bool has_identity = !given.certificate_file.empty() || !given.key_file.empty();
  set(given.tls || has_identity || !given.ca_file.empty(), natsOptions_SetSecure, true);
  set(!given.ca_file.empty(), natsOptions_LoadCATrustedCertificates, given.ca_file.c_str());
  set(has_identity, natsOptions_LoadCertificatesChain, given.certificate_file.c_str(),
      given.key_file.c_str());
  if (status == NATS_OK && given.configure) given.configure(options);
  return status;
}

// The client ignores SIGPIPE when it starts, so that a write cannot end the process. A handler of
// the host's does as well, and so is put back.
void start_client() {
  [[maybe_unused]] static const bool kStarted = [] {
    struct sigaction before{};
    sigaction(SIGPIPE, nullptr, &before);
    nats_Open(-1);
    return before.sa_handler == SIG_DFL || sigaction(SIGPIPE, &before, nullptr) == 0;
  }();
}

template <typename Field>
std::uint64_t from_metadata(const nats::Delivery& delivery, Field field) {
  jsMsgMetaData* raw = nullptr;
  const natsStatus status = natsMsg_GetMetaData(&raw, NatsAccess::of(delivery).message.get());
  if (status != NATS_OK) throw StatusError(nats_error(status, "read a message's metadata"));
  return field(*Owned<jsMsgMetaData, jsMsgMetaData_Destroy>(raw));
}

}  // namespace

absl::Status nats_error(natsStatus status, const std::string& action, jsErrCode code) {
  natsStatus last = NATS_OK;
  const char* detail = nats_GetLastError(&last);
  std::string reason = last == status && detail != nullptr ? detail : natsStatus_GetText(status);
  // The client begins with its own file and line.
  if (const std::size_t end = reason.find("): ");
      reason.starts_with('(') && end != std::string::npos) {
    reason.erase(0, end + 3);
  }
  return {code_of(status, code), "nats: cannot " + action + ": " + reason};
}

absl::Status check_name(const char* of, const std::string& name) {
  const auto breaks_subject = [](unsigned char c) {
    return c <= ' ' || c == 0x7f || c == '.' || c == '*' || c == '>';
  };
  if (!name.empty() && std::ranges::none_of(name, breaks_subject)) return absl::OkStatus();
  return absl::InvalidArgumentError(
      std::string("nats: a ") + of +
      "'s name cannot be empty, or have a space, a control character, '.', '*' or '>'");
}

std::int64_t milliseconds(Duration length) {
  constexpr std::int64_t kLongest = std::int64_t{365} * 24 * 3600 * 1000;
  return std::clamp<std::int64_t>(length.nanoseconds() / std::chrono::milliseconds(1), 1, kLongest);
}

absl::StatusOr<Context> NatsConnection::new_context(jsPubAckErrHandler on_error) const {
  jsOptions options;
  jsOptions_Init(&options);
  options.Wait = milliseconds(timeout);
  options.PublishAsync.ErrHandler = on_error;
  jsCtx* context = nullptr;
  const natsStatus status = natsConnection_JetStream(&context, client(), &options);
  if (status != NATS_OK) return nats_error(status, "use JetStream");
  return Context(context);
}

absl::Status NatsConnection::find_stream(jsCtx* context, const std::string& name) {
  if (absl::Status valid = check_name("stream", name); !valid.ok()) return valid;
  jsStreamInfo* info = nullptr;
  jsErrCode code = {};
  const natsStatus status = js_GetStreamInfo(&info, context, name.c_str(), nullptr, &code);
  jsStreamInfo_Destroy(info);
  if (status == NATS_OK) return absl::OkStatus();
  return nats_error(status,
                    "find stream \"" + name +
                        (status == NATS_NO_RESPONDERS ? "\" (is JetStream enabled?)" : "\""),
                    code);
}

Task<> keep_trying(const NatsConnection& connection, std::function<absl::Status()> attempt,
                   const char* name, std::stop_token stop) {
  const TimePoint limit = connection.patience.after(now());
  for (;;) {
    const absl::Status status = co_await offload(attempt, name);
    if (status.ok() || (absl::IsUnavailable(status) && stop.stop_requested())) co_return;
    if (!absl::IsUnavailable(status) || now() >= limit) throw StatusError(status);
    co_await sleep_for(std::chrono::milliseconds(100));
  }
}

}  // namespace internal

namespace nats {

using internal::nats_error;
using internal::NatsAccess;
using internal::Owned;

absl::StatusOr<Connection> Connection::connect(const ConnectOptions& options) {
  const std::string action = "connect to " + internal::without_credentials(options.url);
  // Given none, the client would choose an address itself.
  if (options.url.empty()) return absl::InvalidArgumentError("nats: the URL is empty");
  internal::start_client();
  natsOptions* raw_options = nullptr;
  natsStatus status = natsOptions_Create(&raw_options);
  const Owned<natsOptions, natsOptions_Destroy> client_options(raw_options);
  if (status == NATS_OK) status = internal::apply(options, raw_options);
  natsConnection* client = nullptr;
  if (status == NATS_OK) status = natsConnection_Connect(&client, raw_options);
  if (status != NATS_OK) return nats_error(status, action);
  Connection connection;
  connection.state_ = std::make_shared<internal::NatsConnection>(
      Owned<natsConnection, natsConnection_Destroy>(client), options);
  return connection;
}

absl::Status Connection::ensure_stream(const std::string& name,
                                       const std::vector<std::string>& subjects) const {
  const absl::StatusOr<internal::Context> context = NatsAccess::of(*this)->new_context();
  if (!context.ok()) return context.status();
  if (absl::Status found = internal::NatsConnection::find_stream(context->get(), name);
      !absl::IsNotFound(found)) {
    return found;
  }
  std::vector<const char*> patterns(subjects.size());
  std::ranges::transform(subjects, patterns.begin(),
                         [](const std::string& text) { return text.c_str(); });
  jsStreamConfig config;
  jsStreamConfig_Init(&config);
  config.Name = name.c_str();
  config.Subjects = patterns.data();
  config.SubjectsLen = static_cast<int>(patterns.size());
  config.Storage = js_FileStorage;
  jsErrCode code = {};
  const natsStatus status = js_AddStream(nullptr, context->get(), &config, nullptr, &code);
  return status == NATS_OK ? absl::OkStatus()
                           : nats_error(status, "create stream \"" + name + "\"", code);
}

std::string_view Delivery::subject() const {
  return natsMsg_GetSubject(NatsAccess::of(*this).message.get());
}

std::string_view Delivery::data() const {
  const natsMsg* message = NatsAccess::of(*this).message.get();
  return {natsMsg_GetData(message), static_cast<std::size_t>(natsMsg_GetDataLength(message))};
}

std::uint64_t Delivery::sequence() const {
  return internal::from_metadata(*this,
                                 [](const jsMsgMetaData& data) { return data.Sequence.Stream; });
}

std::uint64_t Delivery::attempt() const {
  return internal::from_metadata(*this,
                                 [](const jsMsgMetaData& data) { return data.NumDelivered; });
}

}  // namespace nats
}  // namespace weft
