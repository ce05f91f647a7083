// The example servers against the same in Go, over loopback. The client is plain sockets, on one
// thread that shares the machine's cores with the server.
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <openssl/ssl.h>
#include <poll.h>
#include <sys/epoll.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <csignal>
#include <cstdio>
#include <fstream>
#include <memory>
#include <string>
#include <thread>
#include <vector>

#include "bench/harness.h"
#include "nlohmann/json.hpp"

namespace bench {
namespace {

using Clock = std::chrono::steady_clock;

class Server {
 public:
  explicit Server(const std::string& command)
      : output_(popen(("echo $$; exec " + command).c_str(), "r")) {
    if (std::fscanf(output_, "%d listening on 127.0.0.1:%hu", &pid_, &port_) != 2) {
      require(absl::UnknownError("no greeting from " + command));
    }
  }
  ~Server() {
    kill(pid_, SIGKILL);
    pclose(output_);
    for (const int fd : clients_) close(fd);
  }
  Server(const Server&) = delete;
  Server& operator=(const Server&) = delete;

  int pid() const { return pid_; }

  int connect() {
    const int fd = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    const sockaddr_in address{AF_INET, htons(port_), {htonl(INADDR_LOOPBACK)}, {}};
    if (::connect(fd, reinterpret_cast<const sockaddr*>(&address), sizeof(address)) != 0) {
      require(absl::ErrnoToStatus(errno, "connect"));
    }
    const int on = 1;
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof(on));
    return clients_.emplace_back(fd);
  }

  double cpu_nanoseconds() const {
    clockid_t clock{};
    timespec used{};
    clock_getcpuclockid(pid_, &clock);
    clock_gettime(clock, &used);
    return static_cast<double>(used.tv_sec) * 1e9 + static_cast<double>(used.tv_nsec);
  }

 private:
  FILE* output_;
  int pid_ = 0;
  std::uint16_t port_ = 0;
  std::vector<int> clients_;
};

// Half-closes, and gives the well-formed lines plus the bytes that the reply counts.
std::uint64_t reply_checksum(int fd) {
  shutdown(fd, SHUT_WR);
  std::array<char, 1024> reply{};
  recv(fd, reply.data(), reply.size() - 1, MSG_WAITALL);
  const auto counts = nlohmann::json::parse(reply.data());
  return counts["lines"].get<std::uint64_t>() - counts["malformed"].get<std::uint64_t>() +
         counts["bytes"].get<std::uint64_t>();
}

constexpr std::int64_t kConnections = 64;
constexpr std::int64_t kBlockLines = 1000;
constexpr std::int64_t kBlocks = 60;
constexpr std::int64_t kLines = kConnections * kBlocks * kBlockLines;

// About 230 bytes a line, as real logs have. Line `i` has size `i`.
std::string block_of_lines() {
  std::string block;
  for (int i = 0; i < kBlockLines; ++i) {
    block += "192.0.2." + std::to_string(i % 250) +
             " - - [17/May/2015:10:05:03 +0000] \"GET /files/" + std::string(i * 7 % 60, 'a') +
             ".png HTTP/1.1\" " + (i % 11 == 0 ? "404 " : "200 ") + std::to_string(i) +
             " \"http://example.com/" + std::string(i * 13 % 40, 'b') +
             "\" \"Mozilla/5.0 (X11; Linux x86_64) " + std::string(i * 17 % 90, 'c') + "\"\n";
  }
  return block;
}

Sample send_logs(const std::string& command, bool report_cpu) {
  Server server(command);
  const std::string block = block_of_lines();
  std::vector<int> fds(kConnections);
  for (int& fd : fds) fd = server.connect();
  Sample sample = timed([&] {
    for (int round = 0; round < kBlocks; ++round) {
      for (const int fd : fds) send(fd, block.data(), block.size(), 0);
    }
    std::uint64_t checksum = 0;
    for (const int fd : fds) checksum += reply_checksum(fd);
    return checksum;
  });
  if (report_cpu) sample.value = server.cpu_nanoseconds();
  return sample;
}

constexpr std::int64_t kEchoes = 100'000;

// A client's end of a connection. Both servers are given the same cipher.
class Line {
 public:
  Line(int fd, bool encrypted) : fd_(fd) {
    if (!encrypted) return;
    static SSL_CTX* const kSettings = SSL_CTX_new(TLS_client_method());
    tls_.reset(SSL_new(kSettings));
    SSL_set_ciphersuites(tls_.get(), "TLS_AES_128_GCM_SHA256");
    SSL_set_read_ahead(tls_.get(), 1);
    SSL_set_fd(tls_.get(), fd);
    if (SSL_connect(tls_.get()) != 1) require(absl::UnknownError("a handshake failed"));
  }

  void send(const void* bytes, int size) const {
    tls_ != nullptr ? SSL_write(tls_.get(), bytes, size) : ::send(fd_, bytes, size, 0);
  }
  void receive(void* bytes, int size) const {
    tls_ != nullptr ? SSL_read(tls_.get(), bytes, size) : recv(fd_, bytes, size, MSG_WAITALL);
  }

 private:
  int fd_;
  std::unique_ptr<SSL, decltype(&SSL_free)> tls_{nullptr, SSL_free};
};

// Each connection keeps one 64-byte message in flight. The checksum counts true echoes.
Sample echo(const std::string& command, int connections, bool encrypted, bool report_p99) {
  using Message = std::array<std::int64_t, 8>;
  Server server(command);
  const int poller = epoll_create1(EPOLL_CLOEXEC);
  std::vector<Line> lines;
  std::vector<Message> sent(connections);
  std::vector<double> delays;
  for (int i = 0; i < connections; ++i) {
    epoll_event event{EPOLLIN, {.fd = i}};
    const int fd = server.connect();
    epoll_ctl(poller, EPOLL_CTL_ADD, fd, &event);
    lines.emplace_back(fd, encrypted);
  }
  const auto ping = [&](int i) {
    sent[i].fill(Clock::now().time_since_epoch().count());
    lines[i].send(sent[i].data(), sizeof(Message));
  };
  Sample sample = timed([&] {
    std::uint64_t correct = 0;
    for (int i = 0; i < connections; ++i) ping(i);
    while (delays.size() < kEchoes) {
      std::array<epoll_event, 64> events;
      const int ready = epoll_wait(poller, events.data(), events.size(), -1);
      for (int n = 0; n < ready && delays.size() < kEchoes; ++n) {
        const int i = events[n].data.fd;
        Message got{};
        lines[i].receive(got.data(), sizeof(got));
        delays.push_back(static_cast<double>(Clock::now().time_since_epoch().count() - got[0]));
        correct += got == sent[i] ? 1 : 0;
        ping(i);
      }
    }
    return correct;
  });
  close(poller);
  std::sort(delays.begin(), delays.end());
  if (report_p99) sample.value = delays[delays.size() * 99 / 100];
  return sample;
}

constexpr std::int64_t kIdle = 10'000;

// The whole process, with every connection accepted and silent.
Sample idle_memory(const std::string& command) {
  Server server(command);
  std::vector<int> fds(kIdle);
  for (int& fd : fds) fd = server.connect();
  reply_checksum(server.connect());
  std::this_thread::sleep_for(std::chrono::milliseconds(300));
  Sample sample{static_cast<double>(resident_bytes(server.pid())), 0};
  for (const int fd : fds) sample.checksum += 1 + reply_checksum(fd);
  return sample;
}

struct Servers {
  const char* weft;
  const char* go;
};

std::vector<Workload> workloads() {
  constexpr Servers kLogs = {"examples/logstats --port=0", " logstats 0"};
  constexpr Servers kPlain = {"examples/echo", " echo 0"};
  constexpr Servers kTls = {"examples/tls_echo serve tests/tls/server.pem tests/tls/server.key",
                            " tlsecho 0"};
  const auto pair = [](const std::string& name, const std::string& unit, double units,
                       std::uint64_t checksum, Servers servers, double target,
                       auto measure) -> Workload {
    const std::string peer = newer_peer("go_peer").value_or("bench/go_peer") + servers.go;
    return {
        name,
        unit,
        units,
        constant(checksum),
        {{"weft", [=] { return measure(servers.weft); }}, {"go", [=] { return measure(peer); }}},
        {{"go", "weft", target}}};
  };
  constexpr std::uint64_t kLogChecksum = kLines + kLines * (kBlockLines - 1) / 2;
  std::vector<Workload> all = {
      pair("logstats", "ns a line", kLines, kLogChecksum, kLogs, 0.8,
           [](const std::string& server) { return send_logs(server, false); }),
      pair("logstats_cpu", "ns of the server's CPU a line", kLines, kLogChecksum, kLogs, 0,
           [](const std::string& server) { return send_logs(server, true); }),
      pair("idle_connections", "MB", 1e6, kIdle, kLogs, 2.4, idle_memory)};
  for (const int connections : {1, 64}) {
    const std::string name = "echo_" + std::to_string(connections);
    const auto measure = [connections](bool encrypted, bool p99) {
      return [=](const std::string& server) { return echo(server, connections, encrypted, p99); };
    };
    constexpr const char* kUnit = "microseconds a message";
    all.push_back(pair(name, kUnit, 1e3 * kEchoes, kEchoes, kPlain, connections == 1 ? 1.3 : 1,
                       measure(false, false)));
    all.push_back(
        pair(name + "_p99", "microseconds", 1e3, kEchoes, kPlain, 1, measure(false, true)));
    all.push_back(
        pair("tls_" + name, kUnit, 1e3 * kEchoes, kEchoes, kTls, 1, measure(true, false)));
  }
  return all;
}

}  // namespace
}  // namespace bench

int main(int argc, char** argv) {
  rlimit limit{};
  getrlimit(RLIMIT_NOFILE, &limit);
  limit.rlim_cur = limit.rlim_max;
  setrlimit(RLIMIT_NOFILE, &limit);
  return bench::run_all(argc, argv, bench::workloads());
}
