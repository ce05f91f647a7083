// TLS, on OpenSSL. An encrypted stream is an `io::Stream`, and so works with the same chips.
//
//   absl::StatusOr<weft::tls::Client> tls = weft::tls::Client::make();
//   absl::StatusOr<weft::io::Stream> stream = co_await tls->connect("example.com", 443);
//
// The end of a stream is a message of its own in TLS. If the connection ends without it, a read
// gives DataLoss: the stream may have been cut short. `close` and `close_write` send it, but give
// DataLoss after half of a write. So does the going of the stream's last copy; unless the
// last write did not finish, or an exception or a cancellation has destroyed some copy since.
// `close` also waits up to a second for the peer's end.
//
// A program that links this keeps OpenSSL from cleaning up at exit, when fibres may still use it.
#pragma once

#include <chrono>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "weft/io/stream.h"

struct ssl_ctx_st;  // NOLINT(readability-identifier-naming): OpenSSL's SSL_CTX.

namespace weft {
namespace internal {
struct TlsContext;
}  // namespace internal

namespace tls {

// Files are in PEM form. Versions before TLS 1.2 are refused.
struct Options {
  // This side's certificate, followed by those that lead to its authority; and its key, which must
  // have no password. A server needs them, and a client only if its server asks.
  std::string certificate_file = {};
  std::string key_file = {};

  // The authorities that the peer's certificate must lead to. With none, a client trusts the
  // system's, and a server asks its clients for no certificate.
  std::string authority_file = {};

  // For a client: accept any certificate, and so any impostor.
  bool insecure = false;

  // Application protocols (ALPN), such as "h2", with the best first. If both sides give some and
  // share none, the handshake fails.
  std::vector<std::string> protocols = {};

  // A handshake that takes longer fails.
  Duration handshake_timeout = std::chrono::seconds(30);

  // Called last with the `SSL_CTX`, for any other setting.
  std::function<void(ssl_ctx_st*)> configure = nullptr;
};

// These two are shared handles, for any thread. `make` reads files, and so blocks its caller.
//
// A handshake encrypts the socket that it is given for every copy, so nothing else may use that
// meanwhile. It gives Unauthenticated if the peer's certificate is refused, and says why. One that
// fails or is cancelled leaves the socket unusable.
class Client {
 public:
  // Fails if a file cannot be read, or an option cannot be used.
  static absl::StatusOr<Client> make(const Options& options = {});

  // `io::connect_tcp`, and then a handshake. The certificate must be for `host`.
  Task<absl::StatusOr<io::Stream>> connect(std::string host, int port) const;

  // A handshake on a socket that is connected already. `host` is a name or an address.
  Task<absl::StatusOr<io::Stream>> handshake(io::Stream socket, std::string host) const;

 private:
  Client() = default;

  std::shared_ptr<const internal::TlsContext> context_;
};

// The settings with which a server secures its connections.
class Server {
 public:
  // The options must name a certificate and its key.
  static absl::StatusOr<Server> make(const Options& options);

  // For an accepted connection. Await it in that connection's own fibre, so that a slow client
  // holds up no other.
  Task<absl::StatusOr<io::Stream>> handshake(io::Stream socket) const;

 private:
  Server() = default;

  std::shared_ptr<const internal::TlsContext> context_;
};

// What a handshake agreed on.
struct Session {
  std::string version;   // Such as "TLSv1.3".
  std::string protocol;  // Of `Options::protocols`, if one was agreed.
  std::string peer;      // The subject of its certificate, such as "CN=client", if it gave one.
};

// What was agreed. Throws UsageError if `stream` is not encrypted.
Session session_of(const io::Stream& stream);

}  // namespace tls
}  // namespace weft
