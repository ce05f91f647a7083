#include "weft/io/udp.h"

#include <netinet/in.h>
#include <sys/socket.h>

#include <algorithm>
#include <cerrno>
#include <utility>

#include "runtime/core/scheduler/park.h"
#include "runtime/io/address.h"
#include "runtime/io/calls.h"

namespace weft {
namespace internal {

struct PeerAccess {
  static io::Peer peer(const Address& address) {
    static_assert(sizeof(sockaddr_in6) == sizeof(io::Peer::bytes_));
    const Address plain = address.unmapped();
    io::Peer peer;
    std::memcpy(peer.bytes_.data(), &plain.storage,
                std::min<std::size_t>(plain.length, peer.bytes_.size()));
    return peer;
  }

  // Linux lets a socket of both kinds send to an IPv4 address as it is.
  static Address address(const io::Peer& peer) {
    Address address;
    std::memcpy(&address.storage, peer.bytes_.data(), peer.bytes_.size());
    address.length =
        address.storage.ss_family == AF_INET ? sizeof(sockaddr_in) : sizeof(sockaddr_in6);
    return address;
  }
};

namespace {

// No datagram is larger than the buffer.
[[gnu::noinline]] long receive_now(const Descriptor& socket, io::Datagram& datagram) {
  const std::span<char> buffer = thread_buffer();
  Address sender;
  const long count = result_or_errno(
      recvfrom(socket.fd(), buffer.data(), buffer.size(), 0, sender.get(), &sender.length));
  if (count >= 0) datagram = {std::string(buffer.data(), count), PeerAccess::peer(sender)};
  return count;
}

Task<absl::StatusOr<io::Datagram>> receive_from(DescriptorPtr socket, Duration limit,
                                                std::stop_token stop) {
  const TimePoint deadline = limit.after(now());
  for (io::Datagram datagram;;) {
    co_await Checkpoint(kSystemCallTicks);
    if (stop.stop_requested())
      co_return absl::CancelledError("weft: the receive was asked to stop");
    const std::uint32_t seen = socket->edges(kRead);
    const long count = receive_now(*socket, datagram);
    if (count >= 0) co_return std::move(datagram);
    if (count != -EAGAIN) co_return socket->error(static_cast<int>(-count), "receive on");
    absl::Status ready = co_await socket->wait(kRead, seen, stop, deadline);
    if (!ready.ok()) co_return ready;
  }
}

Task<absl::Status> send_to(DescriptorPtr socket, std::string_view bytes, Address to) {
  for (;;) {
    co_await Checkpoint(kSystemCallTicks);
    const std::uint32_t seen = socket->edges(kWrite);
    const long count =
        result_or_errno(sendto(socket->fd(), bytes.data(), bytes.size(), 0, to.get(), to.length));
    if (count >= 0) co_return absl::OkStatus();
    if (count == -EMSGSIZE) {
      co_return absl::InvalidArgumentError("cannot send to " + to.text() + ": " +
                                           std::to_string(bytes.size()) +
                                           " bytes are too many for one datagram");
    }
    if (count != -EAGAIN) co_return system_error(static_cast<int>(-count), "send to", to.text());
    absl::Status ready = co_await socket->wait(kWrite, seen, {});
    if (!ready.ok()) co_return ready;
  }
}

}  // namespace
}  // namespace internal

namespace io {

Task<absl::StatusOr<Peer>> Peer::resolve(std::string host, int port) {
  const auto addresses = co_await internal::remote_addresses(std::move(host), port);
  if (!addresses.ok()) co_return addresses.status();
  co_return internal::PeerAccess::peer(addresses->front());
}

std::string Peer::address() const { return internal::PeerAccess::address(*this).text(); }

int Peer::port() const { return internal::PeerAccess::address(*this).port(); }

Task<absl::StatusOr<Datagram>> UdpSocket::receive(Duration limit, std::stop_token stop) const {
  return internal::receive_from(internal::StreamAccess::descriptor(*this), limit, std::move(stop));
}

Task<absl::Status> UdpSocket::send(std::string_view bytes, Peer to) const {
  if (to == Peer()) throw UsageError("weft: UdpSocket::send was given an empty Peer");
  return internal::send_to(internal::StreamAccess::descriptor(*this), bytes,
                           internal::PeerAccess::address(to));
}

internal::ReadyOperation UdpSocket::readable() const {
  return {internal::StreamAccess::descriptor(*this), internal::kRead};
}

const std::string& UdpSocket::address() const {
  return internal::StreamAccess::descriptor(*this)->name();
}

int UdpSocket::fd() const { return internal::StreamAccess::descriptor(*this)->fd(); }

absl::StatusOr<UdpSocket> bind_udp(const std::string& host, int port) {
  auto addresses = internal::local_addresses(host, port);
  if (!addresses.ok()) return addresses.status();
  absl::Status failure;
  for (internal::Address& address : *addresses) {
    const int fd = internal::bind_socket(address, SOCK_DGRAM);
    if (fd >= 0) {
      return internal::StreamAccess::socket<UdpSocket>(
          std::make_shared<internal::Descriptor>(fd, internal::Descriptor::Kind::kSocket,
                                                 address.text()),
          address.port());
    }
    failure = internal::system_error(-fd, "bind to", address.text());
  }
  return failure;
}

}  // namespace io
}  // namespace weft
