// Timers, offloaded calls, signals, shutdown and metrics.
#include <sys/wait.h>
#include <unistd.h>

#include <atomic>
#include <csignal>
#include <latch>
#include <string>

#include "oneapi/tbb/parallel_for.h"
#include "oneapi/tbb/task_arena.h"
#include "tests/support.h"
#include "weft/io/io.h"

namespace weft::test {
namespace {

using Code = absl::StatusCode;
const RunOptions kVirtual = {.virtual_time = true};

TEST(Time, SleepersWakeInOrderAndNeverEarly) {
  std::vector<int> order;
  const auto sleepers = [&]() -> Task<> {
    const TimePoint start = now();
    for (const int ms : {30, 10, 20}) {
      spawn([&order, start, ms]() -> Task<> {
        co_await sleep_until(start + 1h + ms * 1ms);
        EXPECT_EQ(now() - start, 1h + ms * 1ms);
        order.push_back(ms);
      });
    }
    co_return;
  };
  EXPECT_OK(run(sleepers, kVirtual));
  EXPECT_THAT(order, ElementsAre(10, 20, 30));

  const TimePoint start = now();
  EXPECT_OK(run(sleep_for(absl::Milliseconds(5))));
  EXPECT_GE(now() - start, 5ms);
}

TEST(Time, DurationsSaturate) {
  EXPECT_TRUE(Duration(std::chrono::hours::max()).is_infinite());
  EXPECT_TRUE(Duration(absl::InfiniteDuration()).is_infinite());
  EXPECT_EQ(Duration(std::chrono::hours::min()).nanoseconds(), 0ns);
  EXPECT_EQ(Duration(1.5s).nanoseconds(), 1500ms);
}

TEST(Time, ManyTimersAreSetAndCancelled) {
  EXPECT_OK(run(
      []() -> Task<> {
        const absl::Status status = co_await scope(
            []() -> Task<> {
              for (int i = 0; i < kHuge; ++i) spawn(sleep_for(2h + i % 977 * 1s));
              co_await sleep_for(Duration::infinite());
            },
            {.timeout = 1h});
        EXPECT_EQ(status.code(), Code::kDeadlineExceeded);
        EXPECT_EQ(now(), TimePoint(1h));
      },
      kVirtual));
}

TEST(Time, TickerKeepsItsPhaseSkipsMissedTicksAndEndsWithItsOwner) {
  std::vector<TimePoint> seen;
  EXPECT_OK(run(
      [&]() -> Task<> {
        const Ticker ticker(10s);
        seen.push_back(co_await ticker.read());
        co_await sleep_for(35s);
        seen.push_back(co_await ticker.read());
        seen.push_back(co_await ticker.read());
        EXPECT_THAT([] { Ticker{0s}; }, throws<std::invalid_argument>("more than zero"));
      },
      kVirtual));
  EXPECT_THAT(seen, ElementsAre(TimePoint(10s), TimePoint(20s), TimePoint(50s)));
  EXPECT_OK(run([]() -> Task<> {
    const Ticker ticker(24h);
    co_await yield();
  }));
}

TEST(Time, VirtualClockWaitsForTheCollector) {
  EXPECT_OK(run(
      []() -> Task<> {
        const auto stuck = []() -> Task<> {
          const auto own = channel<int>();
          co_await own.in.read();
        };
        EXPECT_OK(co_await scope(stuck, {.timeout = 1h}));
      },
      kVirtual));
}

TEST(Time, TimersAndSocketsAreServedWhileOneWorkerIsBusy) {
  std::atomic<int> served = 0;
  Pool pool({.threads = 2});
  const io::Pipe pipe = *io::make_pipe();
  pool.spawn([&]() -> Task<> {
    spawn([&]() -> Task<> { served += (co_await pipe.reader.read_chunk()).ok() ? 1 : 0; });
    spawn([&]() -> Task<> {
      co_await sleep_for(2ms);
      served += (co_await pipe.writer.write("x")).ok() ? 1 : 0;
    });
    co_await yield();
    EXPECT_TRUE(eventually([&] { return served == 2; }));
  });
  EXPECT_OK(pool.wait());
}

TEST(Offload, GivesResultsAndExceptionsWhileOtherFibresRun) {
  EXPECT_OK(run([]() -> Task<> {
    std::latch other_ran(1);
    spawn([&]() -> Task<> { co_return other_ran.count_down(); });
    const auto value = co_await offload([&, box = std::make_unique<int>(4)]() mutable {
      other_ran.wait();
      return std::move(box);
    });
    EXPECT_EQ(*value, 4);
    EXPECT_EQ(co_await scope(offload([] { throw std::runtime_error("far"); })),
              absl::UnknownError("far"));
  }));
}

TEST(Offload, RunsNoMoreThanTheLimitAtOnce) {
  set_offload_limit(2);
  std::atomic<int> inside = 0;
  std::atomic<int> done = 0;
  EXPECT_OK(run([&]() -> Task<> {
    for (int i = 0; i < 50; ++i) {
      spawn(offload([&] {
        EXPECT_LE(++inside, 2);
        std::this_thread::yield();
        --inside;
        ++done;
      }));
    }
    co_return;
  }));
  EXPECT_EQ(done, 50);
  set_offload_limit(64);
}

TEST(Offload, CancelledFibreOutlivesItsCallAndTheWaitNamesIt) {
  set_offload_limit(1);
  Pool pool({.threads = 1});
  std::latch started(1);
  std::latch release(1);
  std::atomic<int> destroyed = 0;
  pool.spawn([&]() -> Task<> {
    const Farewell farewell(destroyed);
    spawn([]() -> Task<> { co_await offload([] { ADD_FAILURE() << "it was still queued"; }); });
    co_await offload(
        [&] {
          started.count_down();
          release.wait();
          EXPECT_EQ(destroyed, 0);
        },
        "slow query");
    ADD_FAILURE() << "it was cancelled";
  });
  started.wait();
  EXPECT_THAT(pool.shutdown(5ms), StatusIs(Code::kDeadlineExceeded, "\"slow query\""));
  EXPECT_TRUE(eventually([] { return stats().live_fibres == 1; }));
  release.count_down();
  EXPECT_EQ(pool.wait().code(), Code::kCancelled);
  EXPECT_EQ(destroyed, 1);
  set_offload_limit(64);
}

TEST(Offload, RunsInAnArena) {
  // One thread, since ThreadSanitizer cannot see how oneTBB's own threads share out a loop.
  tbb::task_arena arena(1);
  std::vector<int> values(100);
  EXPECT_OK(run([&]() -> Task<> {
    co_await offload_to_arena(arena,
                              [&] { tbb::parallel_for(0, 100, [&](int i) { values[i] = i; }); });
    EXPECT_EQ(co_await offload_to_arena(arena, tbb::this_task_arena::max_concurrency), 1);
    EXPECT_GE(co_await offload_to_arena(tbb::this_task_arena::current_thread_index), 0);
  }));
  EXPECT_EQ(values, iota(100));
}

TEST(Shutdown, StopsTheSourcesAndDrains) {
  Pool pool({.threads = 2});
  auto numbers = channel<int>(8);
  auto sums = channel<int>(1);
  int written = 0;
  pool.spawn([&, out = std::move(numbers.out)]() -> Task<> {
    for (; !pool.stop_token().stop_requested(); ++written) co_await out.write(1);
  });
  pool.spawn(flush_sum(std::move(numbers.in), std::move(sums.out)));
  EXPECT_OK(pool.shutdown(60s));
  EXPECT_EQ(sums.in.try_read(), written);
}

void (*handler_of(int number))(int) {
  struct sigaction action{};
  sigaction(number, nullptr, &action);
  return action.sa_handler;
}

TEST(Signals, ArriveOnAChannelOnlyWhileAskedFor) {
  const Pool pool({.threads = 1});
  EXPECT_EQ(handler_of(SIGUSR1), SIG_DFL);
  EXPECT_EQ(handler_of(SIGPIPE), SIG_DFL);
  In<int> in;
  {
    const auto signals = io::Signals::watch({SIGUSR1});
    ASSERT_TRUE(signals.ok());
    in = signals->in();
    EXPECT_EQ(io::Signals::watch({SIGUSR2, SIGUSR1}).status().code(), Code::kAlreadyExists);
    EXPECT_EQ(io::Signals::watch({SIGKILL}).status().code(), Code::kInvalidArgument);
    EXPECT_EQ(raise(SIGUSR1), 0);
    EXPECT_EQ(in.blocking_next(), SIGUSR1);
  }
  EXPECT_EQ(in.blocking_next(), std::nullopt);
  EXPECT_EQ(handler_of(SIGUSR1), SIG_DFL);
  EXPECT_EQ(handler_of(SIGUSR2), SIG_DFL);
}

TEST(Signals, AForkedChildsAreItsOwn) {
  const auto signals = io::Signals::watch({SIGUSR1, SIGUSR2});
  const pid_t child = fork();
  if (child == 0) {
    // In the child of a threaded process, ThreadSanitizer holds a handler back until the next
    // atomic operation.
    static std::atomic<int> result;
    result = raise(SIGUSR1);
    _exit(result);
  }
  int status = 0;
  waitpid(child, &status, 0);
  EXPECT_TRUE(WIFSIGNALED(status) && WTERMSIG(status) == SIGUSR1);
  EXPECT_EQ(raise(SIGUSR2), 0);
  EXPECT_EQ(signals->in().blocking_next(), SIGUSR2);
}

TEST(Metrics, CountEachPoolAndKeepItsNameAsText) {
  Pool odd({.threads = 1, .name = "a\"b\\\n"});
  const Pool first({.threads = 1});
  const Pool second({.threads = 2});
  odd.spawn(sleep_for(1h));
  ASSERT_TRUE(eventually([&] { return odd.stats().sleeping_fibres == 1; }));
  const std::string text = io::prometheus_text({&odd, &first, &second});
  EXPECT_THAT(text, HasSubstr(R"(weft_pool_fibres{pool="a\"b\\\n",state="sleeping"} 1)"));
  EXPECT_THAT(text, HasSubstr("\nweft_pool_workers{pool=\"weft#2\"} 2\n"));
  EXPECT_THAT(text, HasSubstr("# TYPE weft_pool_messages_total counter\n"));
}

TEST(Metrics, ANameThatIsNotUtf8IsMended) {
  const Pool odd({.threads = 1, .name = "\xC3\xA9\xFF"});
  EXPECT_THAT(io::prometheus_text({&odd}), HasSubstr("{pool=\"\xC3\xA9\xEF\xBF\xBD\"}"));
}

}  // namespace
}  // namespace weft::test
