// Each job goes on from where a release suspended it, and ends as that release's unbroken run did.
#include <algorithm>
#include <cstdint>
#include <map>
#include <sstream>

#include "absl/strings/str_cat.h"
#include "tests/flow/folder.h"
#include "tests/nats/server.h"
#include "tests/samples/jobs.h"

namespace weft::test {
namespace {

namespace fs = std::filesystem;
using samples::kEvents;

class Format1 : public InFolder {
 protected:
  // A job that started afresh would give the same lines, but would read every event for them.
  void expect_to_finish(const std::string& name, int threads, const flow::Store& store = {}) {
    SCOPED_TRACE(name);
    samples::Run run;
    samples::write_inputs(/*whole=*/true);
    flow::CheckpointOptions options{.store = store, .on_warning = warnings.handler()};
    if (fs::exists("state")) options.folder = "state";
    EXPECT_OK(on_workers(threads, flow::checkpointed(samples::jobs(run).at(name), options)));
    EXPECT_EQ(sorted_lines("out"), sorted_lines(sample / name / "expected"));
    const int inputs = name.ends_with("join") || name.starts_with("merged") ? 2 : 1;
    EXPECT_GT(run.events, 0);
    EXPECT_LE(run.events, inputs * kEvents * 2 / 3);
    EXPECT_THAT(warnings.take(), IsEmpty());
  }

  static std::vector<std::string> names() {
    std::vector<std::string> found;
    for (samples::Run run; const auto& [name, job] : samples::jobs(run)) found.push_back(name);
    return found;
  }

  const fs::path sample = top / "tests/samples/format-1";
  Reports warnings;
};

class Format1InBuckets : public Format1 {
 protected:
  std::vector<std::string> stored(const std::string& stream) const {
    std::vector<std::string> rows;
    EXPECT_OK(run(nats::read_stream(connection, {.stream = stream, .follow = false}) |
                  flow::map(&nats::Message::data) | chips::sink_to_list(&rows)));
    std::ranges::sort(rows);
    return rows;
  }

  // These jobs follow their stream, so it is suspended once it has read the second half.
  template <typename Make>
  void expect_totals(const std::string& stream, Make make) {
    samples::publish_events(connection, kEvents / 2, kEvents);
    const std::stop_source stop;
    samples::Run run{stop.get_token()};
    const std::vector<std::string> expected = totals_by_a_loop();
    Pool pool({.threads = 3});
    pool.spawn(make(run));
    absl::Status status;
    while (absl::IsDeadlineExceeded(status = pool.wait_for(10ms))) {
      if (run.events >= kEvents / 2) stop.request_stop();
    }
    EXPECT_OK(status);
    EXPECT_EQ(stored(stream), expected);
    EXPECT_EQ(run.events, kEvents / 2);
  }

  // The last second is still open.
  static std::vector<std::string> totals_by_a_loop() {
    std::map<std::string, int> totals;
    for (int i = 0; i < kEvents; ++i) {
      std::string key;
      int time = 0;
      int value = 0;
      std::istringstream(samples::event_line('a', i)) >> key >> time >> value;
      if (time < 11'000) totals[absl::StrCat(key, " ", time - time % 1000, " ")] += value;
    }
    std::vector<std::string> rows;
    rows.reserve(totals.size());
    for (const auto& [start, total] : totals) rows.push_back(absl::StrCat(start, total));
    return rows;
  }

  NatsServer server{"-js", "tar xzf '" + (sample / "buckets.tar.gz").string() + "'"};
  nats::Connection connection = nats::Connection::connect({.url = server.url()}).value();
};

TEST_F(Format1, EveryOperatorResumesFromAFolderOnAnyWorkers) {
  const fs::path here = fs::current_path();
  for (const int threads : {1, 2, 7}) {
    for (const std::string& name : names()) {
      const fs::path folder = here / absl::StrCat(name, threads);
      fs::copy(sample / name, folder, fs::copy_options::recursive);
      fs::current_path(folder);
      expect_to_finish(name, threads);
    }
  }
}

TEST_F(Format1InBuckets, EveryOperatorResumes) {
  for (const std::string& name : names()) {
    fs::current_path(fs::path(server.folder()) / name);
    expect_to_finish(name, 3, nats::checkpoint_store(connection, name));
  }
}

TEST_F(Format1InBuckets, AJobBetweenStreamsResumes) {
  expect_totals("totals", [this](samples::Run& run) {
    const auto messages = nats::read_stream(connection, {"events"});
    return flow::checkpointed(
        samples::total_messages(connection, messages, "totals", run),
        {.store = nats::checkpoint_store(connection, "totals"), .stop_token = run.stop});
  });
}

TEST_F(Format1InBuckets, ASharedJobResumes) {
  expect_totals("shared", [this](samples::Run& run) { return share_totals(connection, run); });
}

}  // namespace
}  // namespace weft::test
