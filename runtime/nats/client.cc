#include "runtime/nats/client.h"

#include <algorithm>
#include <csignal>
#include <cstdlib>
#include <span>

#include "absl/strings/str_split.h"

namespace weft::nats::internal {
namespace {

absl::StatusCode code_of(natsStatus status) {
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
  set(true, natsOptions_SetTimeout, milliseconds(given.timeout));
  set(true, natsOptions_SetWriteDeadline, milliseconds(given.timeout));
  set(true, natsOptions_UseGlobalMessageDelivery, true);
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
  set(true, natsOptions_SetAllowReconnect, false);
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

}  // namespace

absl::Status nats_error(natsStatus status, const std::string& action) {
  natsStatus last = NATS_OK;
  const char* detail = nats_GetLastError(&last);
  std::string reason = last == status && detail != nullptr ? detail : natsStatus_GetText(status);
  // The client begins with its own file and line.
  if (const std::size_t end = reason.find("): ");
      reason.starts_with('(') && end != std::string::npos) {
    reason.erase(0, end + 3);
  }
  return {code_of(status), "nats: cannot " + action + ": " + reason};
}

std::int64_t milliseconds(Duration length) {
  constexpr std::int64_t kLongest = std::int64_t{365} * 24 * 3600 * 1000;
  return std::clamp<std::int64_t>(length.nanoseconds() / std::chrono::milliseconds(1), 1, kLongest);
}

absl::StatusOr<Dialler> Dialler::make(const nats::ConnectOptions& options) {
  // Given none, the client would choose an address itself.
  if (options.url.empty()) return absl::InvalidArgumentError("nats: the URL is empty");
  start_client();
  Dialler dialler;
  dialler.urls_ = absl::StrSplit(options.url, ',');
  dialler.action_ = "connect to " + without_credentials(options.url);
  natsOptions* raw = nullptr;
  natsStatus status = natsOptions_Create(&raw);
  dialler.options_.reset(raw);
  if (status == NATS_OK) status = dialler.set_servers({});
  if (status == NATS_OK) status = apply(options, raw);
  if (status != NATS_OK) return nats_error(status, dialler.action_);
  return dialler;
}

natsStatus Dialler::set_servers(const std::vector<std::string>& discovered) {
  std::vector<const char*> servers;
  servers.reserve(urls_.size() + discovered.size());
  for (const std::string& url : urls_) servers.push_back(url.c_str());
  for (const std::string& url : discovered) servers.push_back(url.c_str());
  return natsOptions_SetServers(options_.get(), servers.data(), static_cast<int>(servers.size()));
}

absl::StatusOr<Client> Dialler::dial() {
  natsConnection* client = nullptr;
  const natsStatus status = natsConnection_Connect(&client, options_.get());
  Client owned(client);
  if (status != NATS_OK) return nats_error(status, action_);
  return owned;
}

void Dialler::learn_from(natsConnection* client) {
  char** servers = nullptr;
  int count = 0;
  if (natsConnection_GetDiscoveredServers(client, &servers, &count) != NATS_OK) return;
  const std::vector<std::string> found(servers, servers + count);
  for (char* server : std::span(servers, count)) std::free(server);
  std::free(static_cast<void*>(servers));
  if (!found.empty()) set_servers(found);
}

}  // namespace weft::nats::internal
