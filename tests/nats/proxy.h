// A link to a server on loopback, which can be slowed, cut or silenced.
#pragma once

#include <atomic>
#include <functional>
#include <mutex>
#include <string>
#include <thread>
#include <vector>

namespace weft::test {

class Proxy {
 public:
  using Edit = std::function<void(std::string& bytes)>;

  // A rate of zero is no limit. `edit` may change what a client sends.
  explicit Proxy(const std::string& server_url, double bytes_a_second = 0, Edit edit = nullptr);
  ~Proxy();
  Proxy(const Proxy&) = delete;
  Proxy& operator=(const Proxy&) = delete;

  const std::string& url() const { return url_; }

  // These affect the connections that there are now. What they hold is lost.
  void cut();
  void silence() { silent_below_ = connections_.load(); }

 private:
  void pump(int from, int to, int connection, const Edit& edit) const;

  const double rate_;
  const Edit edit_;
  int listener_;
  std::string url_;
  std::atomic<int> connections_ = 0;
  std::atomic<int> silent_below_ = 0;
  std::mutex mutex_;
  std::vector<int> sockets_;  // Guarded by it.
  std::vector<std::thread> pumps_;
  std::thread acceptor_;
};

}  // namespace weft::test
