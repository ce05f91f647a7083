// A source that the host feeds.
#include <atomic>
#include <thread>

#include "tests/flow/folder.h"

namespace weft::test {
namespace {

using enum absl::StatusCode;
using Inbox = flow::Inbox<std::string>;

class Inboxes : public InFolder {
 protected:
  static flow::Job job_of(const Inbox& inbox, flow::CheckpointOptions options) {
    return flow::checkpointed(inbox.values() | flow::write_lines("out"), std::move(options));
  }
};

TEST_F(Inboxes, AHostThatNumbersItsValuesHasEachOnceThroughCrashesAndIsToldOnlyOfSafeOnes) {
  constexpr std::uint64_t kCount = 20'000;
  std::string expected;
  for (std::uint64_t i = 0; i < kCount; ++i) expected += std::to_string(i) + '\n';
  std::uint64_t safe = 0;
  for (int crashes = 0;; ++crashes) {
    const Inbox inbox({.capacity = 100});
    Pool pool({.threads = 1 + crashes % 3});
    pool.spawn(job_of(inbox, crashing(3 + 10 * crashes)));
    const std::uint64_t had = inbox.wait_for_start().value();
    ASSERT_GE(had, safe);
    std::uint64_t next = had;
    std::atomic<std::uint64_t> told = had;
    for (; next < kCount; ++next) {
      const auto note = [&, next](const absl::Status& status) {
        EXPECT_EQ(told++, next);
        if (status.ok()) safe = next + 1;
      };
      if (!inbox.push(std::to_string(next), note).ok()) break;
    }
    inbox.close();
    const absl::Status status = pool.wait();
    EXPECT_EQ(told, next);
    if (status.ok()) break;
    ASSERT_THAT(status, StatusIs(kInternal, "crash"));
  }
  EXPECT_TRUE(text_of("out") == expected);
}

TEST_F(Inboxes, AJobThatIsSuspendedFirstTakesAllThatWasPushedFromEveryThread) {
  const Inbox inbox;
  const std::stop_source stop;
  Pool pool({.threads = 2});
  pool.spawn(job_of(inbox, {.folder = "state", .every = 1h, .stop_token = stop.get_token()}));
  std::atomic<std::size_t> taken = 0;
  std::atomic<std::size_t> safe = 0;
  const auto feed = [&] {
    while (inbox.push("a", [&](const absl::Status& it) { safe += it.ok() ? 1 : 0; }).ok()) {
      if (++taken == 30'000) stop.request_stop();
    }
  };
  std::jthread other(feed);
  feed();
  other.join();
  EXPECT_OK(pool.wait());
  EXPECT_EQ(sorted_lines("out").size(), taken);
  EXPECT_EQ(safe, taken);
}

TEST_F(Inboxes, OneThatIsClosedFinishesItsJobThoughThatIsSuspendedAtOnce) {
  const Inbox inbox;
  const std::stop_source stop;
  bool has_finished = false;
  Pool pool({.threads = 2});
  pool.spawn(
      job_of(inbox, {.folder = "state",
                     .stop_token = stop.get_token(),
                     .on_saved = [&](const flow::Saved& it) { has_finished = it.finished; }}));
  for (const int i : iota(50'000)) EXPECT_OK(inbox.push(std::to_string(i)));
  inbox.close();
  stop.request_stop();
  EXPECT_OK(pool.wait());
  EXPECT_TRUE(has_finished);
}

TEST_F(Inboxes, AFullOneMakesAThreadOrFibreWaitAndNeverBlocksAWorker) {
  const Inbox inbox({.capacity = 1});
  std::string kept = "kept";
  EXPECT_OK(inbox.push("1"));
  EXPECT_THAT(inbox.push(std::move(kept), nullptr, 1ms), StatusIs(kDeadlineExceeded, "full"));
  EXPECT_EQ(kept, "kept");  // NOLINT(bugprone-use-after-move): it was refused.
  absl::Status told = absl::UnknownError("");
  EXPECT_OK(run([&]() -> Task<> {
    EXPECT_THAT(inbox.push("2"), StatusIs(kFailedPrecondition, "Inbox::write"));
    spawn(inbox.values() | flow::write_lines("out"));
    EXPECT_OK(co_await inbox.write("2", [&](const absl::Status& it) { told = it; }));
    inbox.close();
  }));
  EXPECT_OK(told);
  EXPECT_EQ(text_of("out"), "1\n2\n");
  EXPECT_THAT(inbox.push("3"), StatusIs(kFailedPrecondition, "closed"));
  EXPECT_THAT(run(inbox.values() | flow::write_lines("out")),
              StatusIs(kFailedPrecondition, "new Inbox"));
}

TEST_F(Inboxes, TheHostIsToldIfTheJobCannotStart) {
  const Inbox inbox;
  absl::Status told;
  EXPECT_OK(inbox.push("1", [&](const absl::Status& it) { told = it; }));
  EXPECT_THAT(run(job_of(inbox, {})), StatusIs(kInvalidArgument, "folder"));
  EXPECT_THAT(told, StatusIs(kAborted, "safe"));
  EXPECT_THAT(inbox.wait_for_start().status(), StatusIs(kUnavailable, "did not start"));
  EXPECT_THAT(inbox.push("2"), StatusIs(kUnavailable, "ended"));
}

TEST_F(Inboxes, GoingBackPastADamagedCheckpointNeedsAHostThatCanReplay) {
  const auto run_with = [](const flow::InboxOptions& options) {
    const Inbox inbox(options);
    EXPECT_OK(inbox.push("1"));
    inbox.close();
    return run(job_of(inbox, {.folder = "state", .every = 1h, .on_warning = [](const auto&) {}}));
  };
  EXPECT_OK(run_with({}));
  EXPECT_THAT(run_with({}), StatusIs(kFailedPrecondition, "closed in an earlier run"));
  std::filesystem::resize_file("state/checkpoint-2", 3);
  EXPECT_THAT(run_with({}), StatusIs(kDataLoss, "can_replay"));
  EXPECT_OK(run_with({.can_replay = true}));
  EXPECT_EQ(text_of("out"), "1\n");
}

}  // namespace
}  // namespace weft::test
