#include <array>
#include <cerrno>
#include <optional>
#include <utility>

#include "runtime/core/scheduler/park.h"
#include "runtime/tls/connection.h"
#include "weft/io/socket.h"
#include "weft/tls/tls.h"

namespace weft {
namespace internal {
namespace {

using ContextPtr = std::shared_ptr<const TlsContext>;

Task<absl::Status> exchange_greetings(Descriptor& socket, TlsConnection& connection,
                                      Duration limit) {
  constexpr const char* kAction = "shake hands with";
  const TimePoint deadline = limit.after(now());
  for (;;) {
    co_await YieldPoint(Quantum::kSteps);  // A step can take a millisecond.
    const std::array seen = {socket.edges(kRead), socket.edges(kWrite)};
    const long shaken = connection.shake_hands(seen[kRead]);
    if (shaken < 0 && shaken != -EAGAIN) co_return socket.error(static_cast<int>(-shaken), kAction);
    const long flushed = connection.flush();
    if (flushed < 0 && flushed != -EAGAIN)
      co_return socket.error(static_cast<int>(-flushed), kAction);
    if (shaken == 0 && flushed == 0) co_return absl::OkStatus();
    const Side side = flushed == 0 ? kRead : kWrite;
    absl::Status ready = co_await socket.wait(side, seen[side], {}, deadline);
    if (absl::IsDeadlineExceeded(ready)) {
      co_return absl::DeadlineExceededError(std::string("cannot ") + kAction + " " + socket.name() +
                                            ": it took longer than the handshake_timeout");
    }
    if (!ready.ok()) co_return ready;
  }
}

// If it fails or is cancelled, the socket's copies must not go on in the clear, or half agreed.
Task<absl::StatusOr<io::Stream>> encrypt(ContextPtr context, io::Stream stream,
                                         std::optional<std::string> host) {
  Descriptor& socket = *StreamAccess::descriptor(stream);
  if (!socket.is_socket() || socket.cipher != nullptr) {
    co_return absl::InvalidArgumentError(
        "cannot start TLS on " + socket.name() + ": it is " +
        (socket.is_socket() ? "encrypted already" : "not a socket"));
  }
  if (host && (host->empty() || host->find('\0') != std::string::npos || host->front() == '.')) {
    co_return absl::InvalidArgumentError("cannot start TLS on " + socket.name() +
                                         ": it needs the name or address of a host");
  }
  auto made = std::make_unique<TlsConnection>(context, socket, host ? &*host : nullptr);
  struct Unfinished {
    ~Unfinished() {
      if (connection != nullptr) connection->abandon(why);
    }
    TlsConnection* connection;
    absl::Status why = absl::FailedPreconditionError("its TLS handshake did not finish");
  } unfinished{made.get()};
  socket.cipher = std::move(made);
  absl::Status status =
      co_await exchange_greetings(socket, *unfinished.connection, context->handshake_timeout);
  if (!status.ok()) co_return status;
  unfinished.connection = nullptr;
  co_return stream;
}

Task<absl::StatusOr<io::Stream>> connect_and_encrypt(ContextPtr context, std::string host,
                                                     int port) {
  absl::StatusOr<io::Stream> socket = co_await io::connect_tcp(host, port);
  if (!socket.ok()) co_return socket;
  co_return co_await encrypt(std::move(context), *std::move(socket), std::move(host));
}

ContextPtr checked_context(const ContextPtr& context) {
  if (context == nullptr) throw_usage_error("weft: the TLS Client or Server was moved from");
  return context;
}

}  // namespace
}  // namespace internal

namespace tls {

absl::StatusOr<Client> Client::make(const Options& options) {
  auto context = internal::TlsContext::make(options, /*is_server=*/false);
  if (!context.ok()) return context.status();
  Client client;
  client.context_ = *std::move(context);
  return client;
}

Task<absl::StatusOr<io::Stream>> Client::connect(std::string host, int port) const {
  return internal::connect_and_encrypt(internal::checked_context(context_), std::move(host), port);
}

Task<absl::StatusOr<io::Stream>> Client::handshake(io::Stream socket, std::string host) const {
  return internal::encrypt(internal::checked_context(context_), std::move(socket), std::move(host));
}

absl::StatusOr<Server> Server::make(const Options& options) {
  auto context = internal::TlsContext::make(options, /*is_server=*/true);
  if (!context.ok()) return context.status();
  Server server;
  server.context_ = *std::move(context);
  return server;
}

Task<absl::StatusOr<io::Stream>> Server::handshake(io::Stream socket) const {
  return internal::encrypt(internal::checked_context(context_), std::move(socket), std::nullopt);
}

Session session_of(const io::Stream& stream) {
  internal::Cipher* const cipher = internal::StreamAccess::descriptor(stream)->cipher.get();
  if (cipher == nullptr) throw UsageError("weft: " + stream.name() + " has had no TLS handshake");
  return static_cast<internal::TlsConnection*>(cipher)->session();
}

}  // namespace tls
}  // namespace weft
