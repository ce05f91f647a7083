#include "weft/io/socket.h"

#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <climits>
#include <vector>

#include "runtime/core/scheduler/park.h"
#include "runtime/io/address.h"
#include "runtime/io/descriptor.h"
#include "weft/io/time.h"

namespace weft {
namespace internal {
namespace {

using Kind = Descriptor::Kind;

Kind kind_of(const Address& address) {
  return address.storage.ss_family == AF_UNIX ? Kind::kSocket : Kind::kTcp;
}

absl::StatusOr<io::Listener> listen_at(Address address) {
  const int fd = bind_socket(address, SOCK_STREAM);
  if (fd < 0) return system_error(-fd, "listen on", address.text());
  auto descriptor = std::make_shared<Descriptor>(fd, kind_of(address), address.text());
  // The kernel cuts the backlog down to its own limit.
  if (listen(fd, 1 << 16) != 0) return descriptor->error(errno, "listen on");
  return StreamAccess::socket<io::Listener>(std::move(descriptor), address.port());
}

// By then the process may have forked or changed its directory, and the path may be another's.
std::function<void()> remover_of(const std::string& path) {
  std::array<char, PATH_MAX> whole{};
  struct stat made{};
  if (realpath(path.c_str(), whole.data()) == nullptr || lstat(whole.data(), &made) != 0)
    return [] {};
  return [path = std::string(whole.data()), made, creator = getpid()] {
    struct stat found{};
    if (getpid() == creator && lstat(path.c_str(), &found) == 0 && S_ISSOCK(found.st_mode) &&
        found.st_dev == made.st_dev && found.st_ino == made.st_ino) {
      unlink(path.c_str());
    }
  };
}

// Linux reports a new connection's pending error from accept(2), and says to treat these as EAGAIN.
bool concerns_only_the_connection(long error) {
  constexpr std::array kErrors = {EINTR,       ECONNABORTED, ENETDOWN, EPROTO,
                                  ENOPROTOOPT, EHOSTDOWN,    ENONET,   EHOSTUNREACH,
                                  ENETUNREACH, EOPNOTSUPP,   EPERM,    ETIMEDOUT};
  return std::ranges::find(kErrors, error) != kErrors.end();
}

Task<absl::StatusOr<io::Stream>> accept_from(DescriptorPtr listener, std::stop_token stop) {
  constexpr int kFailuresInARun = 64;
  for (int failures = 0;;) {
    co_await YieldPoint(kSystemCallTicks);
    const bool stopping = stop.stop_requested();
    const std::uint32_t seen = listener->edges(kRead);
    Address peer;
    const auto fd = static_cast<int>(result_or_errno(
        accept4(listener->fd(), peer.get(), &peer.length, SOCK_NONBLOCK | SOCK_CLOEXEC)));
    if (fd >= 0) {
      std::string name = listener->kind() == Kind::kTcp ? peer.unmapped().text()
                                                        : "a client of " + listener->name();
      co_return StreamAccess::stream(
          std::make_shared<Descriptor>(fd, listener->kind(), std::move(name)));
    }
    const bool passed_over = concerns_only_the_connection(-fd);
    if (passed_over && ++failures < kFailuresInARun) continue;
    if (!passed_over && fd != -EAGAIN) co_return listener->error(-fd, "accept on");
    if (stopping) co_return absl::CancelledError("weft: the accept was asked to stop");
    if (passed_over) {  // A security policy can refuse every call, with or without a connection.
      co_await sleep_for(std::chrono::milliseconds(10));
      continue;
    }
    absl::Status ready = co_await listener->wait(kRead, seen, stop);
    if (!ready.ok() && !stop.stop_requested()) co_return ready;
  }
}

// Calling connect(2) again gives the outcome of the first call, or EALREADY if there is none yet.
Task<absl::StatusOr<io::Stream>> connect_to(Address address) {
  const int fd = open_socket(address, SOCK_STREAM);
  if (fd < 0) co_return system_error(-fd, "connect to", address.text());
  const auto descriptor = std::make_shared<Descriptor>(fd, kind_of(address), address.text());
  for (;;) {
    co_await YieldPoint(kSystemCallTicks);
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

absl::StatusOr<Listener> Listener::adopt(int fd) {
  const std::string name = "descriptor " + std::to_string(fd);
  Address address;
  int listens = 0;
  socklen_t length = sizeof(listens);
  const bool usable = getsockopt(fd, SOL_SOCKET, SO_ACCEPTCONN, &listens, &length) == 0 &&
                      getsockname(fd, address.get(), &address.length) == 0 &&
                      (listens == 0 || fcntl(fd, F_SETFL, fcntl(fd, F_GETFL) | O_NONBLOCK) == 0);
  if (!usable || listens == 0) {
    absl::Status status =
        usable ? absl::InvalidArgumentError("cannot accept on " + name + ": it is not listening")
               : internal::system_error(errno, "accept on", name);
    close(fd);
    return status;
  }
  fcntl(fd, F_SETFD, FD_CLOEXEC);
  internal::enable_option(fd, IPPROTO_TCP, TCP_NODELAY);
  return StreamAccess::socket<Listener>(
      std::make_shared<internal::Descriptor>(fd, internal::kind_of(address), address.text()),
      address.port());
}

const std::string& Listener::address() const { return StreamAccess::descriptor(*this)->name(); }

int Listener::fd() const { return StreamAccess::descriptor(*this)->fd(); }

absl::StatusOr<Listener> listen_tcp(const std::string& host, int port) {
  const absl::StatusOr<std::vector<Address>> addresses = internal::local_addresses(host, port);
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
        std::make_shared<std::function<void()>>(internal::remover_of(path));
  }
  return listener;
}

Task<absl::StatusOr<Stream>> connect_tcp(std::string host, int port) {
  const absl::StatusOr<std::vector<Address>> addresses =
      co_await internal::remote_addresses(std::move(host), port);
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
