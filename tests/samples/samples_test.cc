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

  static std::vector<std::string> totals_by_a_loop() {
    std::map<std::string, int> totals;
    for (int i = 0; i < kEvents; ++i) {
      std::string key;
      int time = 0;
      int value = 0;
      std::istringstream(samples::event_line('a', i)) >> key >> time >> value;
      totals[absl::StrCat(key, " ", time - time % 1000, " ")] += value;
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
  samples::publish_events(connection, kEvents / 2, kEvents);
  samples::Run counted;
  const auto messages = nats::read_stream(connection, {.stream = "events", .follow = false});
  EXPECT_OK(on_workers(
      3, flow::checkpointed(samples::total_messages(connection, messages, "totals", counted),
                            {.store = nats::checkpoint_store(connection, "totals")})));
  EXPECT_EQ(stored("totals"), totals_by_a_loop());
  EXPECT_EQ(counted.events, kEvents / 2);
}

TEST_F(Format1InBuckets, ASharedJobResumes) {
  samples::publish_events(connection, kEvents / 2, kEvents);
  samples::Run counted;
  EXPECT_OK(on_workers(3, samples::share_totals(connection, counted)));
  EXPECT_EQ(stored("shared"), totals_by_a_loop());
  EXPECT_EQ(counted.events, kEvents / 2);
}

}  // namespace
}  // namespace weft::test
