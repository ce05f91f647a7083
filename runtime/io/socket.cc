#include "weft/io/socket.h"

#include <arpa/inet.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <cstring>
#include <vector>

#include "runtime/core/scheduler/park.h"
#include "runtime/io/descriptor.h"
#include "weft/io/offload.h"
#include "weft/io/time.h"

namespace weft {
namespace internal {
namespace {

using Kind = Descriptor::Kind;

struct Address {
  sockaddr* get() { return reinterpret_cast<sockaddr*>(&storage); }

  template <typename T>
  T as() const {
    T typed;
    std::memcpy(&typed, &storage, sizeof(typed));
    return typed;
  }

  int port() const {
    if (storage.ss_family == AF_INET) return ntohs(as<sockaddr_in>().sin_port);
    return storage.ss_family == AF_INET6 ? ntohs(as<sockaddr_in6>().sin6_port) : 0;
  }

  std::string text() const {
    std::array<char, INET6_ADDRSTRLEN> host{};
    if (storage.ss_family == AF_INET) {
      const auto v4 = as<sockaddr_in>();
      inet_ntop(AF_INET, &v4.sin_addr, host.data(), host.size());
      return std::string(host.data()) + ":" + std::to_string(port());
    }
    if (storage.ss_family != AF_INET6) return as<sockaddr_un>().sun_path;
    const auto v6 = as<sockaddr_in6>();
    inet_ntop(AF_INET6, &v6.sin6_addr, host.data(), host.size());
    return "[" + std::string(host.data()) + "]:" + std::to_string(port());
  }

  sockaddr_storage storage{};
  socklen_t length = sizeof(storage);
};

absl::StatusOr<std::vector<Address>> resolve(const std::string& host, int port, int flags) {
  if (port < 0 || port > 65535) {
    return absl::InvalidArgumentError("port " + std::to_string(port) + " is not from 0 to 65535");
  }
  addrinfo hints{};
  hints.ai_socktype = SOCK_STREAM;
  hints.ai_flags = flags | AI_NUMERICSERV;
  addrinfo* found = nullptr;
  const int error = host.empty() || host.find('\0') != std::string::npos
                        ? EAI_NONAME
                        : getaddrinfo(host.c_str(), std::to_string(port).c_str(), &hints, &found);
  if (error != 0) {
    return absl::NotFoundError("cannot resolve \"" + host + "\": " + gai_strerror(error));
  }
  std::vector<Address> addresses;
  for (const addrinfo* entry = found; entry != nullptr; entry = entry->ai_next) {
    addresses.emplace_back().length = entry->ai_addrlen;
    std::memcpy(&addresses.back().storage, entry->ai_addr, entry->ai_addrlen);
  }
  freeaddrinfo(found);
  return addresses;
}

absl::StatusOr<Address> unix_address(const std::string& path) {
  sockaddr_un named{.sun_family = AF_UNIX, .sun_path = {}};
  if (path.empty() || path.size() >= sizeof(named.sun_path) ||
      path.find('\0') != std::string::npos) {
    return absl::InvalidArgumentError("a Unix socket's path must be 1 to 107 bytes, with no NUL: " +
                                      path);
  }
  path.copy(named.sun_path, path.size());
  Address address{.length = sizeof(named)};
  std::memcpy(&address.storage, &named, sizeof(named));
  return address;
}

void enable(int fd, int level, int option) {
  const int on = 1;
  setsockopt(fd, level, option, &on, sizeof(on));
}

Kind kind_of(const Address& address) {
  return address.storage.ss_family == AF_UNIX ? Kind::kSocket : Kind::kTcp;
}

// An accepted socket inherits TCP_NODELAY from its listener.
long open_socket(const Address& address) {
  const int fd = socket(address.storage.ss_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
  if (fd >= 0 && kind_of(address) == Kind::kTcp) enable(fd, IPPROTO_TCP, TCP_NODELAY);
  return result_or_errno(fd);
}

absl::StatusOr<io::Listener> listen_at(Address address) {
  const auto fd = static_cast<int>(open_socket(address));
  if (fd < 0) return system_error(-fd, "listen on", address.text());
  enable(fd, SOL_SOCKET, SO_REUSEADDR);
  // The kernel cuts the backlog down to its own limit.
  if (bind(fd, address.get(), address.length) != 0 || listen(fd, 1 << 16) != 0) {
    absl::Status status = system_error(errno, "listen on", address.text());
    close(fd);
    return status;
  }
  if (kind_of(address) == Kind::kTcp) getsockname(fd, address.get(), &address.length);
  return StreamAccess::listener(std::make_shared<Descriptor>(fd, kind_of(address), address.text()),
                                address.port());
}

// Linux reports a new connection's pending error from accept(2), and says to treat these as EAGAIN.
bool concerns_only_the_connection(long error) {
  constexpr std::array kErrors = {EINTR,     ECONNABORTED, ENETDOWN,     EPROTO,      ENOPROTOOPT,
                                  EHOSTDOWN, ENONET,       EHOSTUNREACH, ENETUNREACH, EOPNOTSUPP};
  return std::ranges::find(kErrors, error) != kErrors.end();
}

Task<absl::StatusOr<io::Stream>> accept_from(DescriptorPtr listener, std::stop_token stop) {
  for (;;) {
    co_await Checkpoint(kSystemCallTicks);
    const bool stopping = stop.stop_requested();
    const std::uint32_t seen = listener->edges(kRead);
    Address peer;
    const auto fd = static_cast<int>(result_or_errno(
        accept4(listener->fd(), peer.get(), &peer.length, SOCK_NONBLOCK | SOCK_CLOEXEC)));
    if (fd >= 0) {
      std::string name =
          listener->kind() == Kind::kTcp ? peer.text() : "a client of " + listener->name();
      co_return StreamAccess::stream(
          std::make_shared<Descriptor>(fd, listener->kind(), std::move(name)));
    }
    if (concerns_only_the_connection(-fd)) continue;
    if (fd != -EAGAIN) co_return listener->error(-fd, "accept on");
    if (stopping) co_return absl::CancelledError("weft: the accept was asked to stop");
    absl::Status ready = co_await listener->wait(kRead, seen, stop);
    if (!ready.ok() && !stop.stop_requested()) co_return ready;
  }
}

// Calling connect(2) again gives the outcome of the first call, or EALREADY if there is none yet.
Task<absl::StatusOr<io::Stream>> connect_to(Address address) {
  const auto fd = static_cast<int>(open_socket(address));
  if (fd < 0) co_return system_error(-fd, "connect to", address.text());
  const auto descriptor = std::make_shared<Descriptor>(fd, kind_of(address), address.text());
  for (;;) {
    co_await Checkpoint(kSystemCallTicks);
    const std::uint32_t seen = descriptor->edges(kWrite);
    const auto error =
        static_cast<int>(-result_or_errno(connect(fd, address.get(), address.length)));
    if (error == 0 || error == EISCONN) co_return StreamAccess::stream(descriptor);
    if (error == EAGAIN && kind_of(address) == Kind::kSocket) {
      co_await sleep_for(
          std::chrono::milliseconds(1));  // A full backlog, which epoll cannot watch.
    } else if (error == EINPROGRESS || error == EALREADY || error == EINTR) {
      absl::Status ready = co_await Descriptor::Edge(*descriptor, kWrite, seen);
      if (!ready.ok()) co_return ready;
    } else {
      co_return descriptor->error(error, "connect to");
    }
  }
}

}  // namespace
}  // namespace internal

namespace io {

using internal::Address;
using internal::StreamAccess;

Task<absl::StatusOr<Stream>> Listener::accept(std::stop_token stop) const {
  return internal::accept_from(StreamAccess::descriptor(*this), std::move(stop));
}

const std::string& Listener::address() const { return StreamAccess::descriptor(*this)->name(); }

int Listener::fd() const { return StreamAccess::descriptor(*this)->fd(); }

absl::StatusOr<Listener> listen_tcp(const std::string& host, int port) {
  const absl::StatusOr<std::vector<Address>> addresses = internal::resolve(host, port, 0);
  if (!addresses.ok()) return addresses.status();
  absl::StatusOr<Listener> listener;
  for (const Address& address : *addresses) {
    if (!listener.ok()) listener = internal::listen_at(address);
  }
  return listener;
}

absl::StatusOr<Listener> listen_unix(const std::string& path) {
  const absl::StatusOr<Address> address = internal::unix_address(path);
  if (!address.ok()) return address.status();
  absl::StatusOr<Listener> listener = internal::listen_at(*address);
  if (listener.ok()) {
    StreamAccess::descriptor(*listener)->on_close =
        std::make_shared<std::function<void()>>([path, creator = getpid()] {
          if (getpid() == creator) unlink(path.c_str());
        });
  }
  return listener;
}

Task<absl::StatusOr<Stream>> connect_tcp(std::string host, int port) {
  absl::StatusOr<std::vector<Address>> addresses = internal::resolve(host, port, AI_NUMERICHOST);
  if (absl::IsNotFound(addresses.status())) {
    addresses =
        co_await offload([&] { return internal::resolve(host, port, 0); }, "resolve " + host);
  }
  if (!addresses.ok()) co_return addresses.status();
  absl::StatusOr<Stream> stream;
  for (const Address& address : *addresses) {
    if (!stream.ok()) stream = co_await internal::connect_to(address);
  }
  co_return stream;
}

Task<absl::StatusOr<Stream>> connect_unix(std::string path) {
  const absl::StatusOr<Address> address = internal::unix_address(path);
  if (!address.ok()) co_return address.status();
  co_return co_await internal::connect_to(*address);
}

}  // namespace io
}  // namespace weft
