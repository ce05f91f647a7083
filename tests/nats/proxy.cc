#include "tests/nats/proxy.h"

#include <netinet/in.h>
#include <sys/socket.h>
#include <unistd.h>

#include <array>
#include <chrono>
#include <stdexcept>

namespace weft::test {
namespace {

sockaddr_in loopback(int port) { return {AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}, {}}; }

}  // namespace

Proxy::Proxy(const std::string& server_url, double bytes_a_second, Edit edit)
    : rate_(bytes_a_second),
      edit_(std::move(edit)),
      listener_(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0)) {
  sockaddr_in own = loopback(0);
  socklen_t size = sizeof(own);
  if (bind(listener_, reinterpret_cast<sockaddr*>(&own), size) != 0 || listen(listener_, 16) != 0) {
    throw std::runtime_error("cannot listen");
  }
  getsockname(listener_, reinterpret_cast<sockaddr*>(&own), &size);
  url_ = "nats://127.0.0.1:" + std::to_string(ntohs(own.sin_port));
  acceptor_ = std::thread(
      [this, server = loopback(std::stoi(server_url.substr(server_url.rfind(':') + 1)))] {
        for (int near = accept(listener_, nullptr, nullptr); near >= 0;
             near = accept(listener_, nullptr, nullptr)) {
          const int far = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
          if (connect(far, reinterpret_cast<const sockaddr*>(&server), sizeof(server)) != 0)
            shutdown(near, SHUT_RDWR);
          const std::lock_guard hold(mutex_);
          sockets_.insert(sockets_.end(), {near, far});
          const int connection = connections_++;
          pumps_.emplace_back(&Proxy::pump, this, near, far, connection, edit_);
          pumps_.emplace_back(&Proxy::pump, this, far, near, connection, nullptr);
        }
      });
}

Proxy::~Proxy() {
  shutdown(listener_, SHUT_RDWR);
  acceptor_.join();
  cut();
  for (std::thread& pump : pumps_) pump.join();
  for (const int fd : sockets_) close(fd);
  close(listener_);
}

void Proxy::cut() {
  const std::lock_guard hold(mutex_);
  for (const int fd : sockets_) shutdown(fd, SHUT_RDWR);
}

void Proxy::pump(int from, int to, int connection, const Edit& edit) const {
  for (std::array<char, 16384> buffer;;) {
    const ssize_t count = recv(from, buffer.data(), buffer.size(), 0);
    if (connection < silent_below_) return;
    if (count <= 0) break;
    std::string bytes(buffer.data(), count);
    if (edit) edit(bytes);
    if (send(to, bytes.data(), bytes.size(), MSG_NOSIGNAL) != std::ssize(bytes)) break;
    if (rate_ > 0) std::this_thread::sleep_for(std::chrono::duration<double>(count / rate_));
  }
  shutdown(to, SHUT_RDWR);
}

}  // namespace weft::test
