#include "weft/io/udp.h"

#include <netinet/in.h>
#include <sys/socket.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <utility>

#include "runtime/core/scheduler/park.h"
#include "runtime/io/address.h"
#include "runtime/io/calls.h"

namespace weft {
namespace internal {

// Room for what the kernel says about a datagram, with some for options that the user has set.
struct PacketNotes {
  alignas(cmsghdr) std::array<char, 256> bytes = {};
};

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

  // For a broadcast, IPv4 gives the address of the interface. IPv6 does not, so the kernel chooses.
  static void note_asked(io::Peer& peer, const cmsghdr& note, int port) {
    if (note.cmsg_level == IPPROTO_IP && note.cmsg_type == IP_PKTINFO) {
      const auto asked = read_note<in_pktinfo>(note).ipi_spec_dst;
      std::memcpy(peer.asked_.data(), &asked, sizeof(asked));
      peer.asked_port_ = port;
    } else if (note.cmsg_level == IPPROTO_IPV6 && note.cmsg_type == IPV6_PKTINFO) {
      const in6_addr asked = read_note<in6_pktinfo>(note).ipi6_addr;
      if (IN6_IS_ADDR_MULTICAST(&asked) || IN6_IS_ADDR_V4MAPPED(&asked)) return;
      std::memcpy(peer.asked_.data(), &asked, sizeof(asked));
      peer.asked_port_ = port;
    }
  }

  // Has `message` sent from the address that `peer` asked, if that was on this `port`.
  static void answer(const io::Peer& peer, int port, msghdr& message, PacketNotes& notes) {
    if (peer.asked_port_ != port) return;
    if (address(peer).storage.ss_family == AF_INET) {
      in_pktinfo from{};
      std::memcpy(&from.ipi_spec_dst, peer.asked_.data(), sizeof(from.ipi_spec_dst));
      write_note(message, notes, IPPROTO_IP, IP_PKTINFO, from);
    } else {
      in6_pktinfo from{};
      std::memcpy(&from.ipi6_addr, peer.asked_.data(), sizeof(from.ipi6_addr));
      write_note(message, notes, IPPROTO_IPV6, IPV6_PKTINFO, from);
    }
  }

 private:
  template <typename Note>
  static Note read_note(const cmsghdr& header) {
    Note note;
    std::memcpy(&note, CMSG_DATA(&header), sizeof(note));
    return note;
  }

  template <typename Note>
  static void write_note(msghdr& message, PacketNotes& notes, int level, int type, Note note) {
    message.msg_control = notes.bytes.data();
    message.msg_controllen = CMSG_SPACE(sizeof(note));
    cmsghdr& header = *CMSG_FIRSTHDR(&message);
    header.cmsg_len = CMSG_LEN(sizeof(note));
    header.cmsg_level = level;
    header.cmsg_type = type;
    std::memcpy(CMSG_DATA(&header), &note, sizeof(note));
  }
};

namespace {

msghdr message_of(Address& peer, iovec& part) {
  msghdr message{};
  message.msg_name = peer.get();
  message.msg_namelen = peer.length;
  message.msg_iov = &part;
  message.msg_iovlen = 1;
  return message;
}

// No datagram is larger than the buffer.
[[gnu::noinline]] long receive_now(const Descriptor& socket, int port, io::Datagram& datagram) {
  const std::span<char> buffer = thread_buffer();
  Address sender;
  iovec part{buffer.data(), buffer.size()};
  PacketNotes notes;
  msghdr message = message_of(sender, part);
  message.msg_control = notes.bytes.data();
  message.msg_controllen = notes.bytes.size();
  const long count = result_or_errno(recvmsg(socket.fd(), &message, 0));
  if (count < 0) return count;
  sender.length = message.msg_namelen;
  datagram = {std::string(buffer.data(), count), PeerAccess::peer(sender)};
  for (cmsghdr* note = CMSG_FIRSTHDR(&message); note != nullptr;
       note = CMSG_NXTHDR(&message, note)) {
    PeerAccess::note_asked(datagram.sender, *note, port);
  }
  return count;
}

[[gnu::noinline]] long send_now(const Descriptor& socket, int port, std::string_view bytes,
                                const io::Peer& peer) {
  Address to = PeerAccess::address(peer);
  iovec part = part_of(bytes);
  PacketNotes notes;
  msghdr message = message_of(to, part);
  PeerAccess::answer(peer, port, message, notes);
  return result_or_errno(sendmsg(socket.fd(), &message, 0));
}

// On every address, it must learn which one each datagram came to.
void ask_for_destinations(int fd, const Address& address) {
  const bool is_v4 = address.storage.ss_family == AF_INET;
  const auto v6 = address.as<sockaddr_in6>();
  if (is_v4 ? address.as<sockaddr_in>().sin_addr.s_addr != INADDR_ANY
            : !IN6_IS_ADDR_UNSPECIFIED(&v6.sin6_addr)) {
    return;
  }
  enable_option(fd, IPPROTO_IP, IP_PKTINFO);
  if (!is_v4) enable_option(fd, IPPROTO_IPV6, IPV6_RECVPKTINFO);
}

Task<absl::StatusOr<io::Datagram>> receive_from(DescriptorPtr socket, int port, Duration limit,
                                                std::stop_token stop) {
  const TimePoint deadline = limit.after(now());
  for (io::Datagram datagram;;) {
    co_await YieldPoint(kSystemCallTicks);
    if (stop.stop_requested())
      co_return absl::CancelledError("weft: the receive was asked to stop");
    const std::uint32_t seen = socket->edges(kRead);
    const long count = receive_now(*socket, port, datagram);
    if (count >= 0) co_return std::move(datagram);
    if (count != -EAGAIN) co_return socket->error(static_cast<int>(-count), "receive on");
    absl::Status ready = co_await socket->wait(kRead, seen, stop, deadline);
    if (!ready.ok()) co_return ready;
  }
}

Task<absl::Status> send_to(DescriptorPtr socket, int port, std::string_view bytes, io::Peer to) {
  for (;;) {
    co_await YieldPoint(kSystemCallTicks);
    const std::uint32_t seen = socket->edges(kWrite);
    const long count = send_now(*socket, port, bytes, to);
    if (count >= 0) co_return absl::OkStatus();
    if (count == -EMSGSIZE) {
      co_return absl::InvalidArgumentError("cannot send to " + to.address() + ": " +
                                           std::to_string(bytes.size()) +
                                           " bytes are too many for one datagram");
    }
    if (count != -EAGAIN) co_return system_error(static_cast<int>(-count), "send to", to.address());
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
  return internal::receive_from(internal::StreamAccess::descriptor(*this), port_, limit,
                                std::move(stop));
}

Task<absl::Status> UdpSocket::send(std::string_view bytes, Peer to) const {
  if (to == Peer()) throw UsageError("weft: UdpSocket::send was given an empty Peer");
  return internal::send_to(internal::StreamAccess::descriptor(*this), port_, bytes, to);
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
      internal::ask_for_destinations(fd, address);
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
