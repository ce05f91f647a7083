// logstats --port=N [--threads=N] [--host=ADDRESS] [--drain=DURATION]
//
// A stream server. A client sends access-log lines and half-closes, and the reply is one line of
// JSON that counts them. Each second the server prints the same counts for what came from all
// clients in that second. On SIGTERM or SIGINT it stops accepting, lets its clients finish, and
// exits.
#include <sys/resource.h>

#include <chrono>
#include <csignal>
#include <iostream>
#include <string>
#include <utility>

#include "absl/flags/flag.h"
#include "absl/flags/parse.h"
#include "absl/flags/usage.h"
#include "examples/access_log.h"
#include "weft/weft.h"

ABSL_FLAG(int, port, -1, "The port to listen on; 0 picks a free one");
ABSL_FLAG(std::string, host, "127.0.0.1", "The address to listen on");
ABSL_FLAG(int, threads, 0, "Worker threads; 0 means one for each available CPU");
ABSL_FLAG(std::int64_t, max_connections, 100'000, "The most clients to serve at once");
ABSL_FLAG(absl::Duration, drain, absl::Seconds(3), "How long clients have to finish after SIGTERM");

namespace {

using logstats::Counts;
using weft::In;
using weft::Out;
using weft::Task;
using weft::io::Stream;

// A longer line is malformed.
constexpr std::size_t kLongestLine = std::size_t{64} * 1024;

struct Client {
  Stream stream;
  weft::io::LineSplitter splitter{kLongestLine};
  Counts total = {};
};

// Apart from `serve`, so that an idle client does not hold this frame. An empty chunk is the end.
Task<> count(std::string_view chunk, Client& client, const Out<Counts>& window) {
  Counts counts;
  client.splitter.feed(chunk);
  while (const auto line = client.splitter.next()) {
    line->too_long ? counts.add_malformed() : counts.add_line(line->text);
  }
  client.total.add(counts);
  if (!counts.empty()) co_await window.offer(std::move(counts));
  if (chunk.empty()) (co_await client.stream.write(client.total.json() + "\n")).IgnoreError();
}

// A client that fails just gets no reply.
Task<> serve(Client client, Out<Counts> window) {
  for (;;) {
    const absl::StatusOr<std::string> chunk = co_await client.stream.read_chunk();
    if (!chunk.ok()) co_return;
    co_await count(*chunk, client, window);
    if (chunk->empty()) co_return;
  }
}

Task<> serve_each(In<Stream> clients, Out<Counts> window) {
  for (;;) {
    Stream stream = co_await clients.read();
    weft::spawn(serve({std::move(stream)}, window));
  }
}

// While nobody reads the output, the window grows longer instead of holding the clients up.
Task<> windows(In<Counts> in, Out<std::string> out) {
  const weft::Ticker ticker(std::chrono::seconds(1));
  Counts window;
  for (;;) {
    const auto got = co_await weft::select(in.next(), ticker.read());
    if (got.index() == 1) {
      if (out.try_write("window " + window.json())) window = {};
    } else if (const auto& counts = std::get<0>(got)) {
      window.add(*counts);
    } else {
      break;
    }
  }
  if (!window.empty()) co_await out.write("window " + window.json());
}

// The clients are served even if standard output is closed.
Task<> print(In<std::string> in) {
  const absl::StatusOr<Stream> output = weft::io::standard_output();
  for (;;) {
    const std::string line = co_await in.read() + "\n";
    if (output.ok()) (co_await output->write(line)).IgnoreError();
  }
}

void allow_many_descriptors() {
  rlimit limit{};
  getrlimit(RLIMIT_NOFILE, &limit);
  limit.rlim_cur = limit.rlim_max;
  setrlimit(RLIMIT_NOFILE, &limit);
}

absl::Status run_server() {
  const int threads = absl::GetFlag(FLAGS_threads);
  if (absl::GetFlag(FLAGS_port) < 0) {
    return absl::InvalidArgumentError("give --port=N, from 0 to 65535");
  }
  if (threads < 0 || threads > weft::Pool::kMaxThreads ||
      absl::GetFlag(FLAGS_max_connections) < 1) {
    return absl::InvalidArgumentError(
        "--threads must be from 0 to 4096, and --max_connections at least 1");
  }
  allow_many_descriptors();
  const auto signals = weft::io::Signals::watch({SIGTERM, SIGINT});
  if (!signals.ok()) return signals.status();
  auto listener = weft::io::listen_tcp(absl::GetFlag(FLAGS_host), absl::GetFlag(FLAGS_port));
  if (!listener.ok()) return listener.status();
  std::cout << "listening on " << listener->address() << '\n' << std::flush;

  weft::Pool pool({.threads = threads, .name = "logstats", .strict = true});
  const weft::chips::ConnectionOptions options = {.max_open = absl::GetFlag(FLAGS_max_connections),
                                                  .stop_token = pool.stop_token()};
  pool.spawn(weft::chips::connections(*std::move(listener), options) | weft::chip(serve_each) |
             weft::chips::buffer(256) | weft::chip(windows) | weft::chip(print));

  // This thread waits for a signal, or for the pool to fail and destroy the fibre that forwards it.
  auto [signalled, forward] = weft::channel<int>();
  pool.spawn([](In<int> in, Out<int> out) -> Task<> { co_await out.write(co_await in.read()); },
             signals->in(), std::move(forward));
  signalled.blocking_next();
  absl::Status status = pool.shutdown(absl::GetFlag(FLAGS_drain));
  if (!absl::IsDeadlineExceeded(status)) return status;
  std::cerr << "logstats: closing the connections that did not finish in time\n";
  return absl::OkStatus();
}

}  // namespace

int main(int argc, char** argv) {
  absl::SetProgramUsageMessage("--port=N [--threads=N] [--host=ADDRESS] [--drain=DURATION]");
  const bool has_operands = absl::ParseCommandLine(argc, argv).size() > 1;
  const absl::Status status =
      has_operands ? absl::InvalidArgumentError("it takes only flags, such as --port=0")
                   : run_server();
  if (!status.ok()) std::cerr << "logstats: " << status.message() << '\n';
  return status.ok() ? 0 : 1;
}
