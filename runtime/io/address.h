// The addresses of sockets, and looking names up.
#pragma once

#include <sys/socket.h>

#include <cstring>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "weft/core/task.h"

namespace weft::internal {

struct Address {
  sockaddr* get() { return reinterpret_cast<sockaddr*>(&storage); }

  template <typename T>
  T as() const {
    T typed;
    std::memcpy(&typed, &storage, sizeof(typed));
    return typed;
  }

  int port() const;
  std::string text() const;

  // An IPv4 peer of a socket that takes both kinds, as the IPv4 address that it is.
  Address unmapped() const;

  sockaddr_storage storage{};
  socklen_t length = sizeof(storage);
  bool both_kinds = false;  // It stands for every address, of IPv4 too.
};

absl::StatusOr<Address> unix_address(const std::string& path);

// For `bind`. A name's lookup blocks the caller, and "*" is every address.
absl::StatusOr<std::vector<Address>> local_addresses(const std::string& host, int port);
Task<absl::StatusOr<std::vector<Address>>> remote_addresses(std::string host, int port);

// A socket of that `type` that does not block, bound to `address`, which it completes. It gives
// minus an error number if that fails.
int open_socket(const Address& address, int type);
int bind_socket(Address& address, int type);

void enable_option(int fd, int level, int option, int on = 1);

}  // namespace weft::internal
