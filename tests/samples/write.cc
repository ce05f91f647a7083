// write FOLDER: stores the samples of this library's checkpoint format. To keep them, build it
// against a release.
#include <chrono>
#include <cstdlib>
#include <filesystem>
#include <functional>
#include <iostream>
#include <thread>

#include "tests/nats/server.h"
#include "tests/samples/jobs.h"

namespace weft::samples {
namespace {

namespace fs = std::filesystem;
using namespace std::chrono_literals;

void check(const absl::Status& status) {
  if (!status.ok()) throw StatusError(status);
}

void enter(const fs::path& folder) {
  fs::create_directories(folder);
  fs::current_path(folder);
}

// On two workers, so that state comes in two parts.
void suspend_half_way(const std::function<Task<>(Run&)>& make) {
  const std::stop_source stop;
  Run run{stop.get_token()};
  Pool pool({.threads = 2});
  pool.spawn(make(run));
  while (run.events < kEvents / 3) std::this_thread::sleep_for(1ms);
  std::this_thread::sleep_for(100ms);
  stop.request_stop();
  check(pool.wait());
}

void store_job(const std::string& name, flow::CheckpointOptions options) {
  write_inputs(/*whole=*/false);
  options.every = 1h;
  suspend_half_way([&](Run& run) -> Task<> {
    options.stop_token = run.stop;
    return flow::checkpointed(jobs(run).at(name), options);
  });
  for (const char* input : {"a", "b", "w"}) fs::remove(input);
}

void write(const fs::path& top) {
  test::NatsServer server;
  const nats::Connection connection = nats::Connection::connect({.url = server.url()}).value();
  for (Run whole; const auto& [name, job] : jobs(whole)) {
    enter(top / name);
    write_inputs(/*whole=*/true);
    check(sync_wait(job));
    fs::rename("out", "expected");
    store_job(name, {.folder = "state"});
    enter(fs::path(server.folder()) / name);
    store_job(name, {.store = nats::checkpoint_store(connection, name)});
  }

  check(connection.ensure_stream("events", {"events.>"}));
  for (const std::string name : {"totals", "shared"}) check(connection.ensure_stream(name, {name}));
  publish_events(connection, 0, kEvents / 2);
  suspend_half_way([&](Run& run) -> Task<> {
    return flow::checkpointed(
        total_messages(connection, nats::read_stream(connection, {"events"}), "totals", run),
        {.store = nats::checkpoint_store(connection, "totals"), .stop_token = run.stop});
  });
  suspend_half_way([&](Run& run) { return share_totals(connection, run); });

  std::this_thread::sleep_for(1s);
  server.stop();
  enter(top);
  const std::string pack =
      "tar --owner=0 --group=0 --numeric-owner -czf buckets.tar.gz -C " + server.folder() + " .";
  if (std::system(pack.c_str()) != 0) check(absl::UnknownError("failed: " + pack));
}

}  // namespace
}  // namespace weft::samples

int main(int argc, char** argv) {
  if (argc != 2) {
    std::cerr << "usage: write FOLDER\n";
    return 2;
  }
  weft::samples::write(std::filesystem::absolute(argv[1]));
}
