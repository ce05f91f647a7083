// Pools, their scheduling, and scopes.
#include <sched.h>
#include <sys/wait.h>

#include <filesystem>
#include <fstream>
#include <latch>
#include <set>
#include <string>

#include "runtime/core/base/cpus.h"
#include "tests/support.h"

namespace weft::test {
namespace {

using Code = absl::StatusCode;

// Passes `rounds` values there and back, or until `*stop`.
Task<> chatter(int rounds, const bool* stop, int* done) {
  std::atomic<int> unused = 0;
  auto there = channel<int>();
  auto back = channel<int>();
  EXPECT_OK(co_await scope([&]() -> Task<> {
    spawn(relay(std::move(there.in), std::move(back.out), Farewell(unused)));
    for (*done = 0; *done < rounds && !*stop; ++*done) {
      co_await there.out.write(*done);
      EXPECT_EQ(co_await back.in.read(), *done);
    }
    there.out.reset();
  }));
}

TEST(Scheduler, ChattyFibresDoNotStarveAThird) {
  bool stop = false;
  int rounds = 0;
  EXPECT_OK(run([&]() -> Task<> {
    spawn([&]() -> Task<> { co_return void(stop = true); });
    co_await chatter(kHuge, &stop, &rounds);
  }));
  EXPECT_LT(rounds, 128);
}

Task<> breed(const bool* stop, int* generations) {
  if (!*stop && ++*generations < kHuge) spawn(breed(stop, generations));
  co_return;
}

TEST(Scheduler, NeitherSpawnsNorBufferedWritesStarveAnother) {
  bool stop = false;
  int generations = 0;
  int writes = 0;
  EXPECT_OK(run([&]() -> Task<> {
    const auto set_stop = [&]() -> Task<> { co_return void(stop = true); };
    const auto roomy = channel<int>(kHuge);
    spawn(set_stop);
    while (!stop) co_await roomy.out.write(++writes);
    stop = false;
    spawn(set_stop);
    spawn(breed(&stop, &generations));
  }));
  EXPECT_LE(writes, 128);
  EXPECT_LE(generations, 3 * 128);
}

TEST(Scheduler, IdleWorkerTakesAFibreFromBehindALongComputation) {
  Pool pool({.threads = 2});
  pool.spawn([]() -> Task<> {
    std::atomic<bool> ran = false;
    const auto ends = channel<int>();
    EXPECT_OK(co_await scope([&]() -> Task<> {
      spawn([&]() -> Task<> { ran = co_await ends.in.read() == 1; });
      co_await yield();
      co_await ends.out.write(1);
      EXPECT_TRUE(eventually([&] { return ran.load(); }));
    }));
  });
  EXPECT_OK(pool.wait());
}

TEST(Scheduler, EveryWorkerIsUsedEvenWithTooFewCpus) {
  constexpr int kWorkers = 8;
  Pool pool({.threads = kWorkers});
  std::latch all_running(kWorkers);
  pool.spawn([&]() -> Task<> {
    for (int i = 0; i < kWorkers; ++i) {
      spawn([&]() -> Task<> { co_return all_running.arrive_and_wait(); });
    }
    co_return;
  });
  EXPECT_OK(pool.wait());
}

PoolStats stats_of_serial_exchange(int threads) {
  const bool never = false;
  int rounds = 0;
  Pool pool({.threads = threads});
  pool.spawn(chatter(100'000, &never, &rounds));
  EXPECT_OK(pool.wait());
  return pool.stats();
}

TEST(Scheduler, HandOffsDoNotWakeAnotherWorker) {
  const PoolStats stats = stats_of_serial_exchange(2);
  EXPECT_EQ(stats.messages, 200'000);
  // A worker that is pre-empted or emulated stands still, and so is robbed, which costs a wake-up.
  // How often depends on the machine, and not on the count of messages.
  EXPECT_LT(stats.wakeups - stats.steals, stats.messages / 50);
}

template <typename F>
void on_one_cpu(F body) {
  std::thread([&] {
    cpu_set_t one;
    CPU_ZERO(&one);
    CPU_SET(sched_getcpu(), &one);
    ASSERT_EQ(sched_setaffinity(0, sizeof(one), &one), 0);
    body();
  }).join();
}

TEST(Scheduler, WorkersOnOneCpuDoNotFight) {
  on_one_cpu([] {
    const PoolStats stats = stats_of_serial_exchange(8);
    EXPECT_LT(stats.wakeups + stats.steals, stats.messages / 200);
  });
}

// The values of one field of /proc/self/task/*/status, for the threads whose names start so.
std::multiset<std::string> thread_field(const std::string& name, const std::string& field) {
  std::multiset<std::string> values;
  for (const auto& task : std::filesystem::directory_iterator("/proc/self/task")) {
    std::ifstream status(task.path() / "status");
    std::string line;
    if (!std::getline(status, line) || !line.starts_with("Name:\t" + name)) continue;
    do {
      if (line.starts_with(field + ":\t")) values.insert(line.substr(field.size() + 2));
    } while (std::getline(status, line));
  }
  return values;
}

TEST(Scheduler, IdleWorkersAreNamedAndAsleep) {
  Pool pool({.threads = 3, .name = "a-very-long-pool-name"});
  EXPECT_THAT(thread_field("a-very", "Name"),
              ElementsAre("a-very-long-p-0", "a-very-long-p-1", "a-very-long-p-2"));
  EXPECT_TRUE(
      eventually([] { return thread_field("a-very", "State").count("S (sleeping)") == 3; }));
}

TEST(Scheduler, NoWakeUpIsLostToAWorkerFallingAsleep) {
  std::atomic<int> unused = 0;
  Pool pool({.threads = 2});
  auto there = channel<int>();
  auto back = channel<int>();
  pool.spawn(relay(std::move(there.in), std::move(back.out), Farewell(unused)));
  for (int i = 0; i < 3000; ++i) {
    ASSERT_TRUE(there.out.blocking_write(i));
    ASSERT_EQ(back.in.blocking_next(), i);
  }
}

// Each fibre keeps moving between threads, and ends or starves right after it is published.
TEST(Scheduler, FibresThatChangeThreadKeepTheirOwnStateAndFrames) {
  Pool a({.threads = 2});
  std::atomic<int> total = 0;
  Pool b({.threads = 2});
  for (int i = 0; i < 2000; ++i) {
    auto [in, out] = channel<int>();
    b.spawn(write_all({1, 1}, std::move(out)));
    a.spawn([&, in = std::move(in)]() -> Task<> {
      for (;;) {
        const int x = co_await in.read();
        spawn([&, x]() -> Task<> { co_return void(total += x); });
      }
    });
  }
  EXPECT_OK(a.wait());
  EXPECT_EQ(total, 4000);
  EXPECT_EQ(a.stats().spawned_fibres, 6000);
}

TEST(Pool, DefaultFollowsAffinity) {
  on_one_cpu([] { EXPECT_EQ(Pool().threads(), 1); });
}

TEST(Pool, DefaultFollowsTheTightestCgroupQuota) {
  const std::filesystem::path root = testing::TempDir() + "/cgroups";
  const auto write = [&](const std::string& path, const std::string& text) {
    std::filesystem::create_directories((root / path).parent_path());
    std::ofstream(root / path) << text;
  };
  write("proc/self/cgroup", "0::/a/b\n");
  write("sys/fs/cgroup/a/b/cpu.max", "max 100000\n");
  EXPECT_EQ(internal::cgroup_cpu_quota(root), std::nullopt);
  write("sys/fs/cgroup/a/cpu.max", "250000 100000\n");
  EXPECT_EQ(internal::cgroup_cpu_quota(root), 3);

  write("proc/self/cgroup", "3:cpuset:/\n2:cpu,cpuacct:/docker/x\n");
  write("sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us", "100000\n");
  write("sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us", "-1\n");
  EXPECT_EQ(internal::cgroup_cpu_quota(root), std::nullopt);
  write("sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us", "50000\n");
  EXPECT_EQ(internal::cgroup_cpu_quota(root), 1);
  write("proc/self/cgroup", "2:cpuacct,cpu:/docker/x\n");
  EXPECT_EQ(internal::cgroup_cpu_quota(root), 1);

  write("proc/self/cgroup", "0::/hybrid\n");
  write("sys/fs/cgroup/unified/hybrid/cpu.max", "200000 100000\n");
  EXPECT_EQ(internal::cgroup_cpu_quota(root), 2);
}

TEST(Pool, MisuseNamesTheCause) {
  EXPECT_THAT([] { const Pool pool({.threads = -1}); }, throws<std::invalid_argument>("negative"));
  EXPECT_THAT([] { const Pool pool({.threads = 1 << 20}); },
              throws<std::invalid_argument>("at most"));
  Pool pool({.threads = 1});
  pool.spawn([&]() -> Task<> {
    EXPECT_THAT(pool.wait(), StatusIs(Code::kFailedPrecondition, "its own pool"));
    co_return;
  });
  EXPECT_OK(pool.wait());
  EXPECT_THAT(pool.serve(), StatusIs(Code::kFailedPrecondition, "host_threads"));
}

TEST(Pool, FailureCancelsTheRestAndThePoolIsUsableAfter) {
  Pool pool({.threads = 2});
  const auto held = channel<int>();
  std::vector<int> got;
  pool.spawn(spin_for_ever());
  pool.spawn(read_all(held.in, &got));
  pool.spawn(fail("boom"));
  EXPECT_EQ(pool.wait(), absl::UnknownError("boom"));
  EXPECT_EQ(pool.submit([]() -> Task<int> { co_return 3; }()).get(), 3);
  EXPECT_OK(pool.wait());
}

TEST(Pool, OnErrorReportsAndGoesOn) {
  Reports errors;
  Pool pool({.threads = 1, .on_error = errors.handler()});
  pool.spawn(fail("one"));
  pool.spawn(fail("two"));
  EXPECT_OK(pool.wait());
  EXPECT_THAT(errors.take(), ElementsAre("UNKNOWN: one", "UNKNOWN: two"));
}

TEST(Pool, StopCancelsWithoutAnEndOfStreamEvenInScopes) {
  for (int round = 0; round < 200; ++round) {
    std::atomic<bool> flushed = false;
    Pool pool({.threads = 2});
    auto [in, out] = channel<int>();
    pool.spawn([out = std::move(out)]() -> Task<> {
      for (;;) co_await out.write(1);
    });
    pool.spawn([&, in = std::move(in)]() -> Task<> {
      EXPECT_OK(co_await scope([&]() -> Task<> {
        while (co_await in.next()) {
        }
        flushed = true;
      }));
    });
    ASSERT_TRUE(eventually([&] { return pool.stats().messages > 0; }));
    pool.stop();
    EXPECT_EQ(pool.wait().code(), Code::kCancelled);
    EXPECT_FALSE(flushed);
  }
}

TEST(Pool, AThrownStatusComesBackWithItsPayloads) {
  absl::Status thrown = absl::NotFoundError("no such row");
  thrown.SetPayload("table", absl::Cord("looms"));
  Pool pool({.threads = 2});
  pool.spawn([&thrown]() -> Task<> {
    throw StatusError(thrown);
    co_return;
  });
  EXPECT_EQ(pool.wait(), thrown);
}

TEST(Pool, FutureCarriesAnExceptionOrSaysWhyNothingCame) {
  Pool pool({.threads = 1});
  std::vector<int> got;
  EXPECT_THAT([&] { pool.submit(fail("boom")).get(); }, throws<std::runtime_error>("boom"));
  In<int> starving = channel<int>().in;
  EXPECT_THAT([&] { pool.submit(read_all(starving, &got)).get(); }, throws<StatusError>("starved"));
  EXPECT_OK(pool.wait());
}

TEST(Pool, HostThreadsServeAndLeave) {
  Pool pool({.threads = 1, .host_threads = 1});
  for (int visit = 0; visit < 3; ++visit) {
    const std::stop_source done;
    std::thread::id ran_on;
    pool.spawn([&]() -> Task<> {
      ran_on = std::this_thread::get_id();
      spawn(spin_for_ever());
      co_return void(done.request_stop());
    });
    EXPECT_OK(pool.serve(done.get_token()));
    EXPECT_EQ(ran_on, std::this_thread::get_id());
  }
}

TEST(Pool, TakesAnyIntegerAsItsCount) {
  std::size_t count = 2;
  EXPECT_EQ(Pool({.threads = count}).threads(), 2);
  count += std::size_t{1} << 32;
  EXPECT_THAT([&] { Pool({.threads = count}); }, throws<std::invalid_argument>("at most 4096"));
}

TEST(Pool, UseAfterForkIsAnErrorAndNotAHang) {
  Pool pool({.threads = 1});
  const pid_t child = fork();
  if (child == 0) {
    const bool refused = pool.wait().message().find("fork") != absl::string_view::npos &&
                         run(Task<>(fail("ran"))).code() == Code::kFailedPrecondition;
    _exit(refused ? 0 : 1);
  }
  int status = -1;
  waitpid(child, &status, 0);
  EXPECT_EQ(status, 0);
}

TEST(Pool, AForkedChildCanDropEndpointsThatAWorkerWasUsing) {
  Pool pool({.threads = 1});
  auto busy = channel<int>(1);
  const auto use = [](Channel<int> both) -> Task<> {
    for (;;) {
      co_await both.out.write(0);
      co_await both.in.read();
    }
  };
  pool.spawn(use, busy);
  for (int round = 0; round < 20; ++round) {
    const std::int64_t enough = pool.stats().messages + 5000;
    ASSERT_TRUE(eventually([&] { return pool.stats().messages > enough; }));
    const pid_t child = fork();
    if (child == 0) {
      alarm(20);
      const In<int> copy = busy.in;
      busy = {};
      _exit(copy ? 0 : 1);
    }
    int status = -1;
    waitpid(child, &status, 0);
    ASSERT_EQ(status, 0);
  }
}

}  // namespace
}  // namespace weft::test
