// relay [--url=URL] send|work|receive
//
// One pipeline as several processes, through NATS JetStream. `send` publishes the lines of standard
// input. Any number of `work` processes share a consumer, and publish each line in upper case.
// `receive` prints the results. Workers may be killed, and the server restarted, at any time.
#include <iostream>
#include <string>

#include "absl/flags/flag.h"
#include "absl/flags/parse.h"
#include "absl/flags/usage.h"
#include "absl/strings/ascii.h"
#include "weft/nats/nats.h"
#include "weft/weft.h"

ABSL_FLAG(std::string, url, "nats://127.0.0.1:4222", "The server");
ABSL_FLAG(absl::Duration, ack_wait, absl::Seconds(30),
          "How long until a dead worker's lines go to another");
ABSL_FLAG(absl::Duration, idle_limit, absl::InfiniteDuration(),
          "Exit after this long with no message");
ABSL_FLAG(std::int64_t, rate, 1'000'000, "The most lines that a worker takes in a second");

namespace {

namespace chips = weft::chips;
namespace nats = weft::nats;

// The id comes from the input, so a line that is worked on twice is still stored once.
nats::Publication shout(const nats::Delivery& line) {
  return {.subject = "relay.results",
          .data = absl::AsciiStrToUpper(std::string(line.data())),
          .id = line.id(),
          .cause = line};
}

nats::Delivery print(nats::Delivery result) {
  if (!(std::cout << result.data() << '\n' << std::flush)) {
    throw std::runtime_error("cannot write to standard output");
  }
  return result;
}

weft::Task<> relay(std::string role, nats::Connection server) {
  const auto from = [&](const char* stream, const char* consumer) {
    return nats::source(server, {.stream = stream,
                                 .consumer = consumer,
                                 .ack_wait = absl::GetFlag(FLAGS_ack_wait),
                                 .batch = 32,
                                 .idle_limit = absl::GetFlag(FLAGS_idle_limit)});
  };
  if (role == "work") {
    co_await (from("relay-lines", "workers") |
              chips::throttle(absl::GetFlag(FLAGS_rate) / 100 + 1, absl::Milliseconds(10)) |
              chips::function(shout) | nats::sink(server, {"relay-results"}));
  } else if (role == "receive") {
    co_await (from("relay-results", "printer") | chips::function(print) | nats::acknowledge());
  } else {
    const absl::StatusOr<weft::io::Stream> input = weft::io::standard_input();
    if (!input.ok()) throw weft::StatusError(input.status());
    const auto as_job = [](std::string line) {
      return nats::Publication{"relay.lines", std::move(line)};
    };
    co_await (chips::read_lines(*input, {.decode = true}) | chips::function(as_job) |
              nats::sink(server, {"relay-lines"}));
  }
}

absl::Status start(const std::string& role) {
  if (role != "send" && role != "work" && role != "receive") {
    return absl::InvalidArgumentError("say send, work or receive");
  }
  const absl::StatusOr<nats::Connection> server =
      nats::Connection::connect({.url = absl::GetFlag(FLAGS_url)});
  if (!server.ok()) return server.status();
  absl::Status status = server->ensure_stream("relay-lines", {"relay.lines"});
  status.Update(server->ensure_stream("relay-results", {"relay.results"}));
  return status.ok() ? weft::sync_wait(relay(role, *server)) : status;
}

}  // namespace

int main(int argc, char** argv) {
  absl::SetProgramUsageMessage("[--url=URL] send|work|receive");
  const std::vector<char*> operands = absl::ParseCommandLine(argc, argv);
  const absl::Status status = start(operands.size() == 2 ? operands[1] : "");
  if (!status.ok()) std::cerr << "relay: " << status.message() << '\n';
  return status.ok() ? 0 : 1;
}
