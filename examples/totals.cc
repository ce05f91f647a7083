// totals [--url=URL] [--replicas=N] send|work|show
//
// One flow shared between processes, through NATS JetStream. `send` publishes sales from standard
// input, as lines of "SECONDS SHOP AMOUNT". Any number of `work` processes share out the shops, and
// publish each one's total for each minute. `show` prints those. Workers may be started, stopped,
// paused or killed at any time, and each total is published once.
#include <chrono>
#include <csignal>
#include <iostream>
#include <string>
#include <vector>

#include "absl/flags/flag.h"
#include "absl/flags/parse.h"
#include "absl/flags/usage.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "weft/nats/flows.h"

ABSL_FLAG(std::string, url, "nats://127.0.0.1:4222", "The servers, with commas between");
ABSL_FLAG(std::string, name, "totals", "Of the job, and of the stream of its results");
ABSL_FLAG(int, replicas, 1, "Copies of each stream");
ABSL_FLAG(int, groups, weft::nats::kDefaultGroups, "How many parts the shops are divided into");
ABSL_FLAG(int, threads, 0, "Worker threads; 0 means one for each available CPU");
ABSL_FLAG(absl::Duration, lease, absl::Seconds(5),
          "How long until a silent worker loses its shops");
ABSL_FLAG(absl::Duration, checkpoint, absl::Seconds(1), "The time between checkpoints");
ABSL_FLAG(bool, follow, true, "Wait for more; otherwise end with what has been sent");

namespace {

namespace flow = weft::flow;
namespace nats = weft::nats;
using namespace std::chrono_literals;

struct Sale {
  std::chrono::seconds time;
  std::string shop;
  std::int64_t amount = 0;
};

Sale parse(const std::string& line) {
  const std::vector<std::string> fields =
      absl::StrSplit(line, absl::ByAnyChar(" \t"), absl::SkipEmpty());
  std::int64_t seconds = 0;
  std::int64_t amount = 0;
  if (fields.size() != 3 || !absl::SimpleAtoi(fields[0], &seconds) ||
      !absl::SimpleAtoi(fields[2], &amount)) {
    throw std::invalid_argument("this is not SECONDS SHOP AMOUNT: " + line.substr(0, 80));
  }
  return {std::chrono::seconds(seconds), fields[1], amount};
}

flow::Job send(const nats::Connection& server) {
  const auto route = [](std::string line) {
    std::string subject =
        nats::group_subject("sales", parse(line).shop, absl::GetFlag(FLAGS_groups));
    return nats::Publication{std::move(subject), std::move(line)};
  };
  return flow::read_lines("-") |
         flow::filter([](const std::string& line) { return !line.empty(); }) | flow::map(route) |
         nats::sink(server, {"sales"});
}

weft::Pipeline work(const nats::Connection& server, std::stop_token stop) {
  const std::string name = absl::GetFlag(FLAGS_name);
  const auto add_up = [server, name](weft::Flow<nats::Message> sales) {
    return sales | flow::map([](const nats::Message& sale) { return parse(sale.data); }) |
           flow::timed(&Sale::time, {.disorder = 30s}) | flow::key_by(&Sale::shop) |
           flow::aggregate(flow::tumbling(1min), flow::sum(&Sale::amount)) |
           flow::map([name](const auto& total) {
             return nats::Publication{
                 name, absl::StrCat(total.start.count(), " ", total.key, " ", total.value)};
           }) |
           nats::sink(server, {name});
  };
  return nats::shared(server,
                      {.name = name,
                       .stream = "sales",
                       .subject = "sales",
                       .groups = absl::GetFlag(FLAGS_groups),
                       .lease = absl::GetFlag(FLAGS_lease),
                       .every = absl::GetFlag(FLAGS_checkpoint),
                       .follow = absl::GetFlag(FLAGS_follow),
                       .stop_token = std::move(stop),
                       .on_group =
                           [](int group, bool held) {
                             std::cout << (held ? "took " : "left ") << group << '\n' << std::flush;
                           }},
                      add_up);
}

flow::Job show(const nats::Connection& server, std::stop_token stop) {
  return nats::read_stream(server, {.stream = absl::GetFlag(FLAGS_name),
                                    .follow = absl::GetFlag(FLAGS_follow),
                                    .stop_token = std::move(stop)}) |
         flow::map(&nats::Message::data) | flow::write_lines("-");
}

absl::Status start(const std::string& role) {
  if (role != "send" && role != "work" && role != "show") {
    return absl::InvalidArgumentError("say send, work or show");
  }
  const absl::StatusOr<nats::Connection> server =
      nats::Connection::connect({.url = absl::GetFlag(FLAGS_url)});
  if (!server.ok()) return server.status();
  const std::string name = absl::GetFlag(FLAGS_name);
  const nats::StreamOptions copies = {.replicas = absl::GetFlag(FLAGS_replicas)};
  absl::Status status = server->ensure_stream("sales", {"sales.>"}, copies);
  if (status.ok()) status = server->ensure_stream(name, {name}, copies);
  if (!status.ok()) return status;
  if (role == "send") return weft::sync_wait(send(*server));

  const absl::StatusOr<weft::io::Signals> signals = weft::io::Signals::watch({SIGTERM, SIGINT});
  if (!signals.ok()) return signals.status();
  const std::stop_source stop;
  weft::Pool pool({.threads = absl::GetFlag(FLAGS_threads)});
  if (role == "work") pool.spawn(work(*server, stop.get_token()));
  if (role == "show") pool.spawn(show(*server, stop.get_token()));
  while (absl::IsDeadlineExceeded(status = pool.wait_for(100ms))) {
    if (signals->in().try_read()) stop.request_stop();
  }
  return status;
}

}  // namespace

int main(int argc, char** argv) {
  absl::SetProgramUsageMessage("[--url=URL] [--replicas=N] send|work|show");
  const std::vector<char*> operands = absl::ParseCommandLine(argc, argv);
  absl::Status status;
  try {
    status = start(operands.size() == 2 ? operands[1] : "");
  } catch (const std::exception& error) {
    status = absl::InvalidArgumentError(error.what());
  }
  if (!status.ok()) std::cerr << "totals: " << status.message() << '\n';
  return status.ok() ? 0 : 1;
}
