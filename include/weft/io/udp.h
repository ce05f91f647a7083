// UDP sockets.
//
//   absl::StatusOr<weft::io::Datagram> got = co_await socket.receive();
//   absl::Status sent = co_await socket.send(got->bytes, got->sender);
#pragma once

#include <array>
#include <cstddef>
#include <memory>
#include <stop_token>
#include <string>
#include <string_view>

#include "weft/io/stream.h"

namespace weft::internal {
struct PeerAccess;
}  // namespace weft::internal

namespace weft::io {

// An IPv4 or IPv6 address, with a port. A datagram's `sender` also remembers which of this
// machine's addresses was asked, so that an answer comes from there.
class Peer {
 public:
  // The first address of `host`, which is an address or a name.
  static Task<absl::StatusOr<Peer>> resolve(std::string host, int port);

  // "127.0.0.1:53" or "[::1]:53".
  std::string address() const;
  int port() const;

  // By address and port.
  bool operator==(const Peer& other) const { return bytes_ == other.bytes_; }

 private:
  friend internal::PeerAccess;

  std::array<std::byte, 28> bytes_ = {};
  std::array<std::byte, 16> asked_ = {};
  int asked_port_ = 0;  // Of the socket that was, if that is on every address.
};

// One UDP message.
struct Datagram {
  std::string bytes;  // Its content.
  Peer sender;        // Where to send an answer.
};

// A shared handle, as `Stream` is. As always with UDP, the network may drop or reorder datagrams,
// and so may the kernel if they come faster than they are received.
class UdpSocket {
 public:
  UdpSocket() = default;

  // The next datagram, whole. It may be empty. Gives DeadlineExceeded after `limit`, and Cancelled
  // once `stop` is requested. Then, or if it is cancelled, it has taken nothing.
  Task<absl::StatusOr<Datagram>> receive(Duration limit = Duration::infinite(),
                                         std::stop_token stop = {}) const;

  // Sends `bytes`, which must stay alive meanwhile, as one datagram. If they are too many for one,
  // it gives InvalidArgument. If it is cancelled, it has sent nothing. The task keeps a temporary
  // `std::string` itself.
  Task<absl::Status> send(std::string_view bytes WEFT_LIFETIME_BOUND, Peer to) const;
  template <internal::TemporaryString Text>
  Task<absl::Status> send(Text&& bytes, Peer to) const {
    return internal::write_owned(std::forward<Text>(bytes),
                                 [*this, to](std::string_view all) { return send(all, to); });
  }

  // As for a `Stream`, to `co_await` or as an arm of `select`.
  internal::ReadyOperation readable() const;

  // Where it is bound, such as "127.0.0.1:53", and its file descriptor.
  const std::string& address() const;
  int port() const noexcept { return port_; }
  int fd() const;

 private:
  friend internal::StreamAccess;

  std::shared_ptr<internal::Descriptor> descriptor_;
  int port_ = 0;
};

// `host` and `port` are as for `listen_tcp`. A client binds to "*" and port 0.
absl::StatusOr<UdpSocket> bind_udp(const std::string& host, int port);

}  // namespace weft::io
