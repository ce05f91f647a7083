// Lock-ups: `strict`, `on_lock_up`, `sync_wait` and `attempt`.
#include <memory>
#include <string>

#include "tests/support.h"

namespace weft::test {
namespace {

using enum absl::StatusCode;
using ::testing::AllOf;

constexpr int kStuckLine = __LINE__ + 2;
Task<int> stuck() {
  auto [in, out] = channel<int>();
  co_await out.write(1);
  co_return co_await in.read();
}

const std::string& stuck_wait() {
  static const std::string kText = "lock_up_test.cc:" + std::to_string(kStuckLine) +
                                   ", whose reading end is held by that same fibre";
  return kText;
}

// The writer waits for credit that the reader never grants.
Task<> no_credit(std::vector<std::string>* log) {
  auto data = channel<int>();
  auto credit = channel<int>();
  spawn([out = std::move(data.out), in = std::move(credit.in)]() -> Task<> {
    co_await in.read();
    co_await out.write(1);
  });
  log->emplace_back(co_await data.in.next() ? "value" : "end");
  log->push_back(absl::StatusCodeToString(data.in.status().code()));
  co_await credit.out.write(1);
  log->emplace_back(co_await data.in.next() ? "value" : "end");
}

TEST(LockUp, AnEndThatTheCollectorMakesIsFinalAndIsTold) {
  std::vector<std::string> log;
  Reports reports;
  EXPECT_OK(run(no_credit(&log), {.on_lock_up = reports.handler()}));
  Pool pool({.threads = 2, .on_lock_up = reports.handler()});
  pool.spawn(no_credit(&log));
  EXPECT_OK(pool.wait());
  EXPECT_THAT(log, ElementsAre("end", "ABORTED", "end", "end", "ABORTED", "end"));
  EXPECT_THAT(reports.take(),
              ElementsAre(HasSubstr("made up an end"), HasSubstr("made up an end")));
}

TEST(LockUp, ReclaimingTheVeryTaskIsToldButPlainGarbageIsNot) {
  Reports reports;
  const RunOptions options = {.on_lock_up = reports.handler()};
  EXPECT_OK(run(stuck(), options));
  EXPECT_OK(run([]() -> Task<> { EXPECT_OK(co_await scope(stuck())); }, options));
  EXPECT_THAT(reports.take(), ElementsAre(HasSubstr(stuck_wait()), HasSubstr(stuck_wait())));
  EXPECT_OK(run([]() -> Task<> { co_return spawn(stuck()); }, options));
  EXPECT_THAT(reports.take(), ElementsAre(HasSubstr("held the other end itself")));
  const auto pair = []() -> Task<> {
    const auto pass_on = [](In<int> in, Out<int> out) -> Task<> {
      co_await out.write(co_await in.read());
    };
    auto there = channel<int>();
    auto back = channel<int>();
    spawn(pass_on, std::move(there.in), std::move(back.out));
    co_return spawn(pass_on, std::move(back.in), std::move(there.out));
  };
  EXPECT_OK(run(pair, options));
  EXPECT_THAT(reports.take(), IsEmpty());
}

TEST(LockUp, AReaderWhoseWriterWasReclaimedIsTold) {
  Reports reports;
  absl::Status status;
  const auto top = [&]() -> Task<> {
    auto [in, out] = channel<int>();
    spawn([out = std::move(out)] { return stuck(); });
    co_await in.next();
    status = in.status();
  };
  EXPECT_OK(run(top, {.on_lock_up = reports.handler()}));
  EXPECT_EQ(status.code(), kAborted);
  EXPECT_THAT(reports.take(), ElementsAre(HasSubstr("held the other end"), HasSubstr("cut short")));
}

TEST(LockUp, ByDefaultEachSpawnSiteGetsOneLine) {
  testing::internal::CaptureStderr();
  for (int i = 0; i < 3; ++i) EXPECT_OK(run(stuck()));
  const std::string text = testing::internal::GetCapturedStderr();
  EXPECT_THAT(text, HasSubstr(stuck_wait()));
  EXPECT_EQ(std::ranges::count(text, '\n'), 1);
}

TEST(LockUp, ARunThatLeavesItsTaskWaitingSaysSo) {
  const auto outside = std::make_shared<Channel<int>>(channel<int>());
  std::vector<int> got;
  Reports reports;
  EXPECT_THAT(run(read_all(outside->in, &got), {.strict = true}), StatusIs(kAborted, "sync_wait"));
  EXPECT_EQ(stats().live_fibres, 0);
  EXPECT_OK(run(read_all(outside->in, &got), {.on_lock_up = reports.handler()}));
  EXPECT_THAT(reports.take(),
              ElementsAre(AllOf(HasSubstr("plain heap object"), HasSubstr("Traced"))));
  EXPECT_THAT(dump(), AllOf(HasSubstr("plain heap object"), HasSubstr("weft::Traced")));
}

TEST(LockUp, TheSameWaiterGetsTheEndHoweverItIsRun) {
  std::vector<int> totals;
  const auto top = [&]() -> Task<> {
    const auto numbers = channel<int>();
    const auto sums = channel<int>();
    spawn(write_all({20, 22}, numbers.out));
    spawn(flush_sum(numbers.in, sums.out));
    while (const auto total = co_await sums.in.next()) totals.push_back(*total);
  };
  every_way([&] { return top(); },
            [&](const absl::Status&) { EXPECT_THAT(std::exchange(totals, {}), ElementsAre(42)); });
}

TEST(LockUp, AThreadThatBorrowsAReclaimedEndpointIsToldAndDoesNotHang) {
  testing::internal::CaptureStderr();
  std::atomic<bool> reclaimed = false;
  Pool pool({.threads = 1});
  pool.spawn([&]() -> Task<> {
    const auto ends = channel<int>();
    const std::jthread writer([&] {
      reclaimed.wait(false);
      EXPECT_FALSE(ends.out.blocking_write(42));
    });
    const AtExit tell([&] {
      reclaimed = true;
      reclaimed.notify_one();
    });
    co_await ends.in.read();
  });
  EXPECT_OK(pool.wait());
  EXPECT_THAT(testing::internal::GetCapturedStderr(), HasSubstr("its own copy"));
}

TEST(Strict, AbortsAndShowsNobodyAnEnd) {
  std::vector<std::string> log;
  every_way([&] { return no_credit(&log); },
            [](const absl::Status& it) { EXPECT_THAT(it, StatusIs(kAborted, "waits to read")); },
            /*strict=*/true);
  EXPECT_THAT(log, IsEmpty());
}

TEST(Strict, IsInheritedAndCancelsOnlyTheInnermostScope) {
  const auto top = []() -> Task<> {
    EXPECT_THAT(co_await scope(stuck()), StatusIs(kAborted, stuck_wait()));
  };
  every_way([&] { return top(); }, [](const absl::Status& it) { EXPECT_OK(it); }, /*strict=*/true);
  EXPECT_OK(run([&]() -> Task<> { EXPECT_OK(co_await scope(top(), {.strict = true})); }));
}

TEST(Strict, AReaderIsCancelledByALockUpOutsideItsScope) {
  EXPECT_OK(run([]() -> Task<> {
    auto [in, out] = channel<int>();
    spawn([out = std::move(out)] { return stuck(); });
    const auto reader = [&in = in]() -> Task<> {
      co_await in.next();
      ADD_FAILURE() << "it saw a made-up end";
    };
    EXPECT_EQ((co_await scope(reader, {.strict = true})).code(), kAborted);
  }));
}

TEST(Strict, AllowsACycleThatIsMarked) {
  std::atomic<int> visited = 0;
  const auto crawl = [&](Channel<int> queue) -> Task<> {
    while (const auto depth = co_await queue.in.next()) {
      ++visited;
      for (int i = 0; i < 2 && *depth > 0; ++i) co_await queue.out.write(*depth - 1);
    }
    EXPECT_OK(queue.in.status());
  };
  const auto top = [&]() -> Task<> {
    const auto queue = channel<int>(100);
    queue.in.allow_cycle();
    co_await queue.out.write(4);
    for (int i = 0; i < 8; ++i) spawn(crawl, queue);
  };
  every_way([&] { return top(); },
            [&](const absl::Status& status) {
              EXPECT_OK(status);
              EXPECT_EQ(visited.exchange(0), 31);
            },
            /*strict=*/true);
}

Task<int> first_of(In<int> in) { co_return co_await in.read(); }

TEST(SyncWait, GivesTheValueOrSaysWhyNot) {
  const auto boxed = []() -> Task<std::unique_ptr<int>> { co_return std::make_unique<int>(7); };
  EXPECT_EQ(**sync_wait(boxed), 7);
  EXPECT_EQ(sync_wait(fail("no")), absl::UnknownError("no"));
  EXPECT_EQ(sync_wait([]() -> Task<absl::Status> { co_return absl::NotFoundError("x"); }),
            absl::NotFoundError("x"));
  EXPECT_THAT(sync_wait(stuck()).status(), StatusIs(kAborted, stuck_wait()));
  const std::string here = "made at tests/core/lock_up_test.cc:" + std::to_string(__LINE__ + 1);
  In<int> ended = channel<int>().in;
  EXPECT_THAT(sync_wait(first_of(std::move(ended))).status(), StatusIs(kAborted, here));
}

TEST(SyncWait, WaitsForAThreadAndRunsNoFibreThere) {
  auto [in, out] = channel<int>();
  const std::jthread client([out = std::move(out)] {
    eventually([] { return dump().starts_with("1 fibre is waiting"); });
    EXPECT_TRUE(out.try_write(42));
  });
  const auto thread_after = [&in = in]() -> Task<std::thread::id> {
    EXPECT_EQ(co_await in.read(), 42);
    co_return std::this_thread::get_id();
  };
  EXPECT_EQ(sync_wait(thread_after).value(), std::this_thread::get_id());
}

TEST(SyncWait, FindsALockUpThatAThreadLeavesBehind) {
  for (const RunOptions& options : {RunOptions{}, RunOptions{.seed = 1}}) {
    auto ends = channel<int>();
    const std::jthread leaver(
        [out = ends.out] { eventually([] { return dump().starts_with("1 fibre is waiting"); }); });
    auto reader = [ends = std::move(ends)]() -> Task<> { co_await ends.in.read(); };
    EXPECT_EQ(sync_wait(std::move(reader), options).code(), kAborted);
  }
}

TEST(Attempt, IsAScopeThatGivesTheValue) {
  EXPECT_OK(run([]() -> Task<> {
    auto [in, out] = channel<int>();
    spawn(write_all({5}, std::move(out)));
    EXPECT_EQ((co_await attempt(first_of(in))).value(), 5);
    EXPECT_THAT((co_await attempt(first_of(in))).status(), StatusIs(kAborted, "never returned"));
    EXPECT_THAT((co_await attempt(stuck())).status(), StatusIs(kAborted, stuck_wait()));
    EXPECT_EQ(co_await attempt(fail("no")), absl::UnknownError("no"));
  }));
}

}  // namespace
}  // namespace weft::test
