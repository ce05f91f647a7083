// How soon timers, descriptors, arrivals and hidden tasks get their turn beside slow work. Waits
// are counted in slices of that work, so a slow machine changes nothing.
#include <unistd.h>

#include <array>
#include <atomic>
#include <stop_token>

#include "runtime/core/channel/thread_waiter.h"
#include "runtime/core/scheduler/crowding.h"
#include "tests/support.h"
#include "weft/weft.h"

namespace weft::test {
namespace {

// Slices of a millisecond. The one that is numbered `kMoment` calls `event` as it begins.
struct Job {
  static constexpr int kMoment = 20;
  static constexpr int kMost = 200;

  // Returns false once the job should end.
  bool slice() {
    if (served || slices == kMost) return false;
    if (++slices == kMoment) event();
    std::this_thread::sleep_for(1ms);
    return true;
  }
  int waited() const { return slices - kMoment; }

  std::function<void()> event;
  std::atomic<int> slices = 0;
  std::atomic<bool> served = false;
};

Task<> by_yields(Job& job) {
  while (job.slice()) co_await yield();
}

Task<bool> one_slice(Job& job) { co_return job.slice(); }

Task<> by_calls(Job& job) {
  for (bool more = true; more;) more = co_await one_slice(job);
}

Task<> by_returns(Job& job, int depth) {
  if (depth > 0) co_await by_returns(job, depth - 1);
  job.slice();
}

Task<> answer(Job& job, In<int> in) {
  while (co_await in.next()) job.slice();
}

template <std::size_t kCapacity>
Task<> by_messages(Job& job) {
  auto [in, out] = channel<int>(kCapacity);
  spawn(answer(job, std::move(in)));
  while (job.slice()) co_await out.write(1);
}

Task<> by_tree(Job& job, int leaves) {
  if (leaves == 1) co_return void(job.slice());
  co_await when_all(by_tree(job, leaves / 2), by_tree(job, leaves - leaves / 2));
}

Task<> by_range(Job& job) {
  std::vector<Task<bool>> tasks(Job::kMost);
  for (Task<bool>& task : tasks) task = one_slice(job);
  co_await when_all(tasks);
}

Task<> by_empty_forks(Job& job) {
  while (job.slice()) co_await when_all(std::vector<Task<>>());
}

// The first is one row of fused stages. In the second, the row drops every value before a channel.
template <bool kClosed>
Task<> by_pipeline(Job& job) {
  auto row = chips::source_from_list(iota(Job::kMost)) |
             chips::filter([&job](int /*value*/) { return job.slice() && kClosed; });
  if constexpr (kClosed) {
    co_await (std::move(row) | chips::procedure([](int /*value*/) {}));
  } else {
    co_await (std::move(row) | chip([](In<int> in) -> Task<> { co_await in.read(); }));
  }
}

Task<> by_fibres(Job& job) {
  for (int i = 0; i < Job::kMost; ++i) spawn(one_slice(job));
  co_return;
}

using Work = std::function<Task<>(Job&)>;

std::vector<Work> every_kind_of_work() {
  return {[](Job& job) { return by_returns(job, Job::kMost); },
          by_yields,
          by_calls,
          by_messages<0>,
          by_messages<1000>,
          by_range,
          by_fibres,
          by_empty_forks,
          by_pipeline<true>,
          by_pipeline<false>,
          [](Job& job) { return by_tree(job, Job::kMost); }};
}

Task<> serve(Job& job) {
  job.served = true;
  co_return;
}

TEST(Fairness, AnArrivalIsServedWithinThreeSlices) {
  for (const Work& work : every_kind_of_work()) {
    Job job;
    Pool pool({.threads = 1});
    job.event = [&] { std::thread([&] { pool.spawn(serve(job)); }).join(); };
    pool.spawn(work(job));
    EXPECT_OK(pool.wait());
    EXPECT_LT(job.waited(), 3);
  }
}

TEST(Fairness, ADescriptorIsServedWithinThreeSlices) {
  for (const Work& work : every_kind_of_work()) {
    Job job;
    const io::Pipe pipe = *io::make_pipe();
    job.event = [&] { EXPECT_EQ(write(pipe.writer.fd(), "x", 1), 1); };
    EXPECT_OK(run([&]() -> Task<> {
      spawn(work(job));
      EXPECT_OK((co_await pipe.reader.read_chunk()).status());
      job.served = true;
    }));
    EXPECT_LT(job.waited(), 3);
  }
}

TEST(Fairness, ATimerOrATimeoutIsServedWithinThreeSlices) {
  for (const Work& work : every_kind_of_work()) {
    for (const bool timeout : {false, true}) {
      Job job{.event = [] {}};
      int late = 0;
      EXPECT_OK(run([&]() -> Task<> {
        spawn(work(job));
        // Each slice takes at least a millisecond.
        if (timeout) {
          EXPECT_FALSE((co_await attempt(sleep_for(1h), {.timeout = 1ms * Job::kMoment})).ok());
        } else {
          co_await sleep_for(1ms * Job::kMoment);
        }
        late = job.waited();
        job.served = true;
      }));
      EXPECT_LT(late, 3);
    }
  }
}

Task<> nothing() { co_return; }

// The stride is at its longest when the slow slices begin, so this needs the metronome.
TEST(Fairness, StepsThatTurnSlowAreNoticed) {
  Job job;
  const io::Pipe pipe = *io::make_pipe();
  job.event = [&] {
    EXPECT_EQ(write(pipe.writer.fd(), "x", 1), 1);
    std::this_thread::sleep_for(500ms);
  };
  job.slices = Job::kMoment - 1;
  EXPECT_OK(run([&]() -> Task<> {
    spawn([&]() -> Task<> {
      for (int i = 0; i < kHuge; ++i) co_await nothing();
      co_await by_calls(job);
    });
    EXPECT_OK((co_await pipe.reader.read_chunk()).status());
    job.served = true;
  }));
  EXPECT_LT(job.waited(), 3);
}

TEST(Fairness, FibresThatAreAlwaysWokenDoNotStarveTheRest) {
  int turns = 0;
  const auto sleeper = [&]() -> Task<> {
    while (turns < 100) co_await sleep_for(0s);
  };
  EXPECT_OK(run([&]() -> Task<> {
    for (int i = 0; i < 300; ++i) spawn(sleeper);
    for (; turns < 100; ++turns) co_await yield();
  }));
}

TEST(Fairness, TheNextTaskOfAForkStartsBesideOneThatOnlyComputes) {
  Job job{.event = [] {}};
  EXPECT_OK(sync_wait(when_all(by_calls(job), serve(job))).status());
  EXPECT_LT(job.slices, Job::kMost);
}

Task<int> lopsided(int depth) {
  if (depth == 0) co_return 0;
  co_return 1 + std::get<0>(co_await when_all(lopsided(depth - 1), nothing()));
}

TEST(Sharing, ADeepForkMakesAtMostTwoFibresALevel) {
  Pool pool({.threads = 2});
  EXPECT_EQ(pool.submit(lopsided(kHuge / 10)).get(), kHuge / 10);
  EXPECT_LE(pool.stats().spawned_fibres, 2 * (kHuge / 10) + 1);
}

TEST(Sharing, EveryWorkerGetsATaskOfOneForkTimeAfterTime) {
  constexpr int kWorkers = 7;
  Pool pool({.threads = kWorkers});
  std::atomic<int> running = 0;
  const auto hold_worker = [&](int all) -> Task<> {
    ++running;
    EXPECT_TRUE(eventually([&] { return running >= all; }));
    co_return;
  };
  pool.spawn([&]() -> Task<> {
    for (int round = 1; round <= 5; ++round) {
      std::vector<Task<>> tasks(kWorkers);
      for (Task<>& task : tasks) task = hold_worker(round * kWorkers);
      co_await when_all(tasks);
    }
  });
  EXPECT_OK(pool.wait());
}

class Crowding : public testing::Test {
 protected:
  // Whether `worker` is to give its fibres away, after a reading of 10,000 steps of `pace` each.
  bool gives(std::size_t worker, std::chrono::nanoseconds pace, bool contends, int awake = 2) {
    const TimePoint before = std::exchange(time_, time_ + 10'000 * pace);
    return crowding_.judge({before}, {time_, 10'000, contends ? 5'000U : 0U}, worker, awake);
  }

  internal::Crowding crowding_;
  TimePoint time_{1h};
};

TEST_F(Crowding, WorkersThatOnlyContendGiveWayForSpellsThatGrow) {
  EXPECT_FALSE(gives(0, 10ns, false, 1));
  for (const auto spell : {1ms, 2ms, 4ms}) {
    EXPECT_FALSE(gives(0, 60ns, true)) << "the first to notice keeps the fibres";
    const TimePoint end = time_ + spell;
    EXPECT_TRUE(gives(1, 60ns, true));
    EXPECT_TRUE(crowding_.is_crowded(end - 1ns));
    EXPECT_FALSE(crowding_.is_crowded(end));
    time_ = end;
  }
}

TEST_F(Crowding, WorkersThatGainOnTheWholeStaySpread) {
  EXPECT_FALSE(gives(0, 10ns, false, 1));
  for (int round = 0; round < 100; ++round) {
    for (int reading = 0; reading < 10; ++reading) EXPECT_FALSE(gives(1, 12ns, true));
    EXPECT_FALSE(gives(1, 60ns, true));
    EXPECT_FALSE(crowding_.is_crowded(time_));
  }
  // An old gain does not excuse losses for long.
  for (int reading = 0; reading < 6; ++reading) gives(1, 60ns, true);
  EXPECT_TRUE(crowding_.is_crowded(time_));
}

TEST(Turns, AWorkerLetsARunGatherButNeverALoneValue) {
  EXPECT_EQ(internal::time_to_gather(1), 0ns);
  EXPECT_GT(internal::time_to_gather(100), internal::time_to_gather(10));
  EXPECT_GT(internal::time_to_gather(10), 0ns);
  EXPECT_EQ(internal::time_to_gather(kHuge), 20us);
}

TEST(Turns, AThreadStandsBackOnlyIfItHasNoWorkOfItsOwn) {
  for (const std::int64_t pace : {300, 5'000}) {
    internal::Turns turns{};
    int waits = 0;
    for (std::int64_t turn = 1; turn <= 9; ++turn) {
      waits += turns.are_close(1'000'000 + turn * pace, turn) ? 1 : 0;
    }
    EXPECT_EQ(waits, pace == 300 ? 4 : 0);
  }
}

}  // namespace
}  // namespace weft::test
