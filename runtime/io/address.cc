#include "runtime/io/address.h"

#include <arpa/inet.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <sys/un.h>
#include <unistd.h>

#include <array>
#include <cerrno>

#include "runtime/io/descriptor.h"
#include "runtime/io/quiet_offload.h"

namespace weft::internal {
namespace {

absl::Status lookup_error(int error, const std::string& host) {
  if (error == EAI_SYSTEM) return system_error(errno, "resolve", '"' + host + '"');
  const absl::StatusCode code = error == EAI_AGAIN    ? absl::StatusCode::kUnavailable
                                : error == EAI_MEMORY ? absl::StatusCode::kResourceExhausted
                                                      : absl::StatusCode::kNotFound;
  return {code, "cannot resolve \"" + host + "\": " + gai_strerror(error)};
}

absl::StatusOr<std::vector<Address>> look_up(const std::string& host, int port, int flags) {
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
  if (error != 0) return lookup_error(error, host);
  std::vector<Address> addresses;
  for (const addrinfo* entry = found; entry != nullptr; entry = entry->ai_next) {
    addresses.emplace_back().length = entry->ai_addrlen;
    std::memcpy(&addresses.back().storage, entry->ai_addr, entry->ai_addrlen);
  }
  freeaddrinfo(found);
  return addresses;
}

}  // namespace

int Address::port() const {
  if (storage.ss_family == AF_INET) return ntohs(as<sockaddr_in>().sin_port);
  return storage.ss_family == AF_INET6 ? ntohs(as<sockaddr_in6>().sin6_port) : 0;
}

std::string Address::text() const {
  std::array<char, INET6_ADDRSTRLEN> host{};
  if (storage.ss_family == AF_INET) {
    const auto v4 = as<sockaddr_in>();
    inet_ntop(AF_INET, &v4.sin_addr, host.data(), host.size());
    return std::string(host.data()) + ":" + std::to_string(port());
  }
  if (storage.ss_family != AF_INET6) {
    const auto named = as<sockaddr_un>();
    return {named.sun_path, strnlen(named.sun_path, sizeof(named.sun_path))};
  }
  const auto v6 = as<sockaddr_in6>();
  inet_ntop(AF_INET6, &v6.sin6_addr, host.data(), host.size());
  return "[" + std::string(host.data()) + "]:" + std::to_string(port());
}

Address Address::unmapped() const {
  const auto v6 = as<sockaddr_in6>();
  if (storage.ss_family != AF_INET6 || !IN6_IS_ADDR_V4MAPPED(&v6.sin6_addr)) return *this;
  const sockaddr_in v4{AF_INET, v6.sin6_port, {v6.sin6_addr.s6_addr32[3]}, {}};
  Address plain{.length = sizeof(v4)};
  std::memcpy(&plain.storage, &v4, sizeof(v4));
  return plain;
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

absl::StatusOr<std::vector<Address>> local_addresses(const std::string& host, int port) {
  if (host != "*") return look_up(host, port, 0);
  const int probe = socket(AF_INET6, SOCK_DGRAM | SOCK_CLOEXEC, 0);
  const bool has_ipv6 = probe >= 0 || errno != EAFNOSUPPORT;
  if (probe >= 0) close(probe);
  absl::StatusOr<std::vector<Address>> any =
      look_up(has_ipv6 ? "::" : "0.0.0.0", port, AI_NUMERICHOST);
  if (any.ok()) any->front().both_kinds = has_ipv6;
  return any;
}

Task<absl::StatusOr<std::vector<Address>>> remote_addresses(std::string host, int port) {
  absl::StatusOr<std::vector<Address>> addresses = look_up(host, port, AI_NUMERICHOST);
  if (absl::IsNotFound(addresses.status())) {
    addresses = co_await offload_quietly([&] { return look_up(host, port, 0); }, "resolve " + host);
  }
  co_return addresses;
}

void enable_option(int fd, int level, int option, int on) {
  setsockopt(fd, level, option, &on, sizeof(on));
}

// An accepted socket inherits TCP_NODELAY from its listener.
int open_socket(const Address& address, int type) {
  const int fd = socket(address.storage.ss_family, type | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
  if (fd < 0) return -errno;
  if (type == SOCK_STREAM && address.storage.ss_family != AF_UNIX) {
    enable_option(fd, IPPROTO_TCP, TCP_NODELAY);
  }
  return fd;
}

int bind_socket(Address& address, int type) {
  const int fd = open_socket(address, type);
  if (fd < 0) return fd;
  // For datagrams, that would let a second socket take the port.
  if (type == SOCK_STREAM) enable_option(fd, SOL_SOCKET, SO_REUSEADDR);
  if (address.both_kinds) enable_option(fd, IPPROTO_IPV6, IPV6_V6ONLY, 0);
  if (bind(fd, address.get(), address.length) != 0) {
    const int error = errno;
    close(fd);
    return -error;
  }
  if (address.storage.ss_family != AF_UNIX) getsockname(fd, address.get(), &address.length);
  return fd;
}

}  // namespace weft::internal
