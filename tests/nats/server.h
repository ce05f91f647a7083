// A nats-server of our own, on loopback, with its files in a temporary folder.
#pragma once

#include <cstdio>
#include <string>

namespace weft::test {

class NatsServer {
 public:
  // `prepare` is a shell command, run first in that folder. Throws if the server does not start.
  explicit NatsServer(const std::string& flags = "-js", const std::string& prepare = "true");
  ~NatsServer();
  NatsServer(const NatsServer&) = delete;
  NatsServer& operator=(const NatsServer&) = delete;

  const std::string& url() const { return url_; }
  const std::string& folder() const { return folder_; }
  int pid() const { return pid_; }
  void stop();

 private:
  std::string folder_;
  std::string url_;
  FILE* log_ = nullptr;
  int pid_ = 0;
};

}  // namespace weft::test
