// TCP and Unix-domain sockets.
//
//   absl::StatusOr<weft::io::Listener> listener = weft::io::listen_tcp("127.0.0.1", 0);
//   absl::StatusOr<weft::io::Stream> client = co_await listener->accept();
#pragma once

#include <memory>
#include <stop_token>
#include <string>

#include "weft/io/stream.h"

namespace weft::io {

// A shared handle, as `Stream` is. Several fibres may accept at once.
class Listener {
 public:
  Listener() = default;

  // Takes over `fd`, even on failure: a socket that is listening already, such as one that systemd
  // or a former process passed on. It sets O_NONBLOCK and FD_CLOEXEC, and removes no path.
  static absl::StatusOr<Listener> adopt(int fd);

  // Connections that fail before they are accepted are passed over. Gives ResourceExhausted when
  // the process is out of descriptors, and then the connection stays queued. Once `stop` is
  // requested it gives Cancelled instead of waiting. One that is cancelled has taken no connection.
  Task<absl::StatusOr<Stream>> accept(std::stop_token stop = {}) const;

  // "127.0.0.1:80", "[::1]:80" or a path.
  const std::string& address() const;
  // 0 for a Unix socket.
  int port() const noexcept { return port_; }
  int fd() const;

 private:
  friend internal::StreamAccess;

  std::shared_ptr<internal::Descriptor> descriptor_;
  int port_ = 0;
};

// `host` is an IPv4 or IPv6 address, or a name, whose lookup blocks the caller; or "*", for every
// address of both kinds at once. Port 0 picks a free one. TCP streams have TCP_NODELAY set.
absl::StatusOr<Listener> listen_tcp(const std::string& host, int port);

// The path must not exist, and is removed with the listener if it is still that listener's.
absl::StatusOr<Listener> listen_unix(const std::string& path);

// Tries each of the host's addresses in turn. An unknown name is NotFound, and a lookup that may
// work later is Unavailable. For a timeout, use `weft::attempt`.
Task<absl::StatusOr<Stream>> connect_tcp(std::string host, int port);
Task<absl::StatusOr<Stream>> connect_unix(std::string path);

}  // namespace weft::io
