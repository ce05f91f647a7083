// Tasks, spawning and `run`, and the state transitions of the formal semantics.
#include <functional>
#include <memory>
#include <set>
#include <string>

#include "tests/support.h"

namespace weft::test {
namespace {

Task<int> depth(int n) {
  if (n == 0) co_return 0;
  co_return 1 + co_await depth(n - 1);
}

TEST(Task, IsLazyAndDestroysItsArguments) {
  std::atomic<int> destroyed = 0;
  bool ran = false;
  {
    const Task<> task = [](Farewell, bool* flag) -> Task<> {
      *flag = true;
      co_return;
    }(Farewell(destroyed), &ran);
    EXPECT_EQ(destroyed, 0);
  }
  EXPECT_FALSE(ran);
  EXPECT_EQ(destroyed, 1);
}

TEST(Task, CallReturnsValuesAndExceptions) {
  EXPECT_OK(run([]() -> Task<> {
    const auto box = []() -> Task<std::unique_ptr<int>> { co_return std::make_unique<int>(7); };
    EXPECT_EQ(*co_await box(), 7);
    std::string caught;
    try {
      co_await fail("from the callee");
    } catch (const std::runtime_error& e) {
      caught = e.what();
    }
    EXPECT_EQ(caught, "from the callee");
  }));
}

TEST(Task, DeepCallChainReturns) {
  EXPECT_OK(run([]() -> Task<> { EXPECT_EQ(co_await depth(kHuge), kHuge); }));
}

Task<> descend(int n, In<int> in, int* unwound) {
  const AtExit count([&] { EXPECT_EQ((*unwound)++, n); });
  if (n == 0) {
    co_await in.read();
  } else {
    co_await descend(n - 1, std::move(in), unwound);
  }
}

TEST(Task, DeepCallChainIsTornDownInnermostFirst) {
  int unwound = 0;
  In<int> starving = channel<int>().in;
  EXPECT_OK(run(descend(kHuge, std::move(starving), &unwound)));
  EXPECT_EQ(unwound, kHuge + 1);
}

TEST(Task, LongRunOfAwaitsUsesConstantStack) {
  EXPECT_OK(run([]() -> Task<> {
    int total = 0;
    for (int i = 0; i < kHuge; ++i) total += co_await depth(1);
    EXPECT_EQ(total, kHuge);
  }));
}

TEST(Task, DeepNestOfUnstartedTasksIsDestroyed) {
  std::atomic<int> destroyed = 0;
  Task<> nest;
  for (int i = 0; i < kHuge; ++i) {
    nest = [](Task<> inner, Farewell) -> Task<> { co_await inner; }(std::move(nest),
                                                                    Farewell(destroyed));
  }
  nest = {};
  EXPECT_EQ(destroyed, kHuge);
}

TEST(Task, AwaitingTwiceIsAnError) {
  EXPECT_THAT(run([]() -> Task<> {
                Task<int> task = depth(1);
                co_await task;
                co_await task;
              }),
              StatusIs(absl::StatusCode::kFailedPrecondition, "started already"));
}

TEST(Spawn, OwnsTheClosureAndTheArguments) {
  std::string seen;
  int sum = 0;
  EXPECT_OK(run([&]() -> Task<> {
    spawn(
        [&seen, first = std::string(40, 'a')](const std::string& second,
                                              std::unique_ptr<int> n) -> Task<> {
          co_await yield();
          seen = first + second + std::to_string(*n);
        },
        std::string(40, 'b'), std::make_unique<int>(1));
    spawn([&sum](auto... n) -> Task<> { co_return void(sum = (n + ...)); }, 1, 2, 3, 4, 5, 6, 7, 8);
    co_return;
  }));
  EXPECT_EQ(seen, std::string(40, 'a') + std::string(40, 'b') + "1");
  EXPECT_EQ(sum, 36);
}

TEST(Spawn, OutsideAFibreIsAnError) {
  EXPECT_THAT([] { spawn(spin_for_ever()); }, throws("outside a fibre"));
}

Task<> borrow(const In<int>& in) { co_await in.read(); }

TEST(Spawn, RefusesAnEndpointTakenByReference) {
  EXPECT_OK(run([]() -> Task<> {
    auto ends = channel<int>();
    EXPECT_THAT([&] { spawn(borrow(ends.in)); }, throws("by value"));
    EXPECT_THAT([&] { spawn(borrow, std::ref(ends.in)); }, throws("by value"));
    const auto lambda = [](int, Out<int>* out) -> Task<> { co_await out->write(1); };
    EXPECT_THAT([&] { spawn(lambda(0, &ends.out)); }, throws("by value"));
    spawn(borrow, ends.in);  // The fibre owns a copy.
    co_return;
  }));
  Pool pool({.threads = 1});
  const In<int> in;
  EXPECT_THAT([&] { pool.spawn(borrow(in)); }, throws("by value"));
}

TEST(Spawn, ChainOfFibresEndsInConstantStack) {
  std::atomic<int> destroyed = 0;
  std::vector<int> got;
  EXPECT_OK(run([&]() -> Task<> {
    auto [last, first] = channel<int>();
    for (int i = 0; i < kHuge; ++i) {
      auto next = channel<int>();
      spawn(
          relay(std::exchange(last, std::move(next.in)), std::move(next.out), Farewell(destroyed)));
    }
    spawn(read_all(std::move(last), &got));
    co_await first.write(5);
  }));
  EXPECT_THAT(got, ElementsAre(5));
  EXPECT_EQ(destroyed, kHuge);
}

TEST(Run, TurnsExceptionsIntoStatuses) {
  const auto status_of = [](auto error) {
    return run([&]() -> Task<> {
      throw error;
      co_return;
    });
  };
  EXPECT_EQ(status_of(std::runtime_error("boom")), absl::UnknownError("boom"));
  EXPECT_EQ(status_of(StatusError(absl::NotFoundError("x"))), absl::NotFoundError("x"));
  EXPECT_THAT(status_of(42), StatusIs(absl::StatusCode::kUnknown, "not a std::exception"));
}

// The endpoint is a local, so it is destroyed before the runtime hears of the exception.
Task<> fail_after_one(Out<int> given) {
  const Out<int> out = std::move(given);
  co_await out.write(1);
  co_await fail("midway");
}

Task<> partial_sum(std::vector<int>* flushed) {
  auto numbers = channel<int>();
  spawn(fail_after_one(std::move(numbers.out)));
  int sum = 0;
  while (const auto x = co_await numbers.in.next()) sum += *x;
  flushed->push_back(sum);
}

TEST(Run, FailureNeverFlushesAPartialResult) {
  std::vector<int> flushed;
  for (std::uint64_t seed = 0; seed < 50; ++seed) {
    EXPECT_EQ(run(partial_sum(&flushed), {.seed = seed}), absl::UnknownError("midway"));
  }
  Pool pool({.threads = 2});
  for (int round = 0; round < 500; ++round) {
    pool.spawn(partial_sum(&flushed));
    EXPECT_EQ(pool.wait(), absl::UnknownError("midway"));
  }
  EXPECT_THAT(flushed, IsEmpty());
}

TEST(Run, CaughtExceptionStillEndsTheStream) {
  std::vector<int> got;
  EXPECT_OK(run([&]() -> Task<> {
    auto numbers = channel<int>();
    auto sums = channel<int>();
    spawn(flush_sum(std::move(numbers.in), std::move(sums.out)));
    try {
      co_await fail_after_one(std::move(numbers.out));
    } catch (const std::runtime_error&) {
      got.push_back(-1);
    }
    got.push_back(co_await sums.in.read());
  }));
  EXPECT_THAT(got, ElementsAre(-1, 1));
}

std::vector<int> order_with_seed(std::uint64_t seed) {
  std::vector<int> order;
  EXPECT_OK(run(
      [&]() -> Task<> {
        auto [in, out] = channel<int>();
        for (int i = 0; i < 3; ++i) spawn(write_all({i}, out));
        spawn(read_all(std::move(in), &order));
        co_return;
      },
      {.seed = seed}));
  return order;
}

TEST(Run, SeedMakesEveryChoiceRepeatably) {
  std::set<std::vector<int>> orders;
  for (std::uint64_t seed = 0; seed < 100; ++seed) {
    EXPECT_EQ(order_with_seed(seed), order_with_seed(seed));
    orders.insert(order_with_seed(seed));
  }
  EXPECT_EQ(orders.size(), 6U);
}

TEST(Orphan, IsAdoptedByThePoolThatMatchesIt) {
  auto [in, out] = channel<int>();
  std::thread::id reader;
  std::thread::id writer;
  EXPECT_OK(run([&, in = std::move(in)]() -> Task<> {
    co_await in.read();
    reader = std::this_thread::get_id();
  }));
  EXPECT_EQ(stats().live_fibres, 1);
  Pool pool({.threads = 1});
  pool.spawn([&, out = out]() -> Task<> {
    writer = std::this_thread::get_id();
    co_await out.write(1);
  });
  EXPECT_OK(pool.wait());
  EXPECT_EQ(reader, writer);
}

TEST(Orphan, RunsOnAThreadThatMatchesItAndDiesWithTheLastEndpoint) {
  auto [in, out] = channel<int>();
  std::vector<int> got;
  EXPECT_OK(run(read_all(std::move(in), &got)));
  EXPECT_TRUE(out.try_write(1));
  EXPECT_TRUE(out.blocking_write(2));
  EXPECT_THAT(got, ElementsAre(1, 2));
  out.reset();
  EXPECT_EQ(stats().live_fibres, 0);
}

// The timer has fired and lost, and the run has gone, before the fibre is woken.
TEST(Orphan, LeavesTheTimerOfItsSelectBehind) {
  struct Slow {
    explicit Slow(std::function<void()> during) : on_move(std::move(during)) {}
    Slow(Slow&& other) noexcept {
      if (other.on_move) other.on_move();
    }
    std::function<void()> on_move;
  };
  const Channel<Slow> values = channel<Slow>();
  std::atomic<bool> matched = false;
  std::atomic<bool> closed = false;
  bool received = false;
  const auto reader = [&received](In<Slow> in) -> Task<> {
    received = (co_await select(in.read(), timeout(1s))).index() == 0;
  };
  std::jthread writer;
  EXPECT_OK(run(
      [&]() -> Task<> {
        spawn(reader, values.in);
        co_await yield();
        writer = std::jthread([&] {
          values.out.blocking_write(Slow([&] {
            matched = true;
            eventually([&] { return closed.load(); });
          }));
        });
        eventually([&] { return matched.load(); });
      },
      {.virtual_time = true}));
  closed = true;
  writer.join();
  EXPECT_TRUE(received);
}

TEST(Orphan, BringsItsScopeAlong) {
  auto [in, out] = channel<int>();
  std::atomic<int> destroyed = 0;
  auto sink = channel<int>();
  EXPECT_OK(run([&, in = std::move(in)]() -> Task<> {
    const Farewell farewell(destroyed);
    EXPECT_OK(co_await scope(relay(in, sink.out, Farewell(destroyed))));
  }));
  {
    Pool pool({.threads = 2});
    pool.spawn(write_all({1}, out));
    EXPECT_EQ(sink.in.blocking_next(), 1);
  }
  EXPECT_EQ(destroyed, 2);
}

// The transitions: in each, a log shows who ran, and the pool's counts show the states.

TEST(Semantics, SpawnMakesAFibreActiveAndSuicideEndsIt) {
  Pool pool({.threads = 1});
  pool.spawn([&]() -> Task<> {
    spawn([]() -> Task<> { co_return; });
    EXPECT_EQ(pool.stats().running_fibres, 1);
    EXPECT_EQ(pool.stats().active_fibres, 1);
    co_await yield();
    EXPECT_EQ(pool.stats().active_fibres, 0);
    EXPECT_EQ(stats().live_fibres, 1);
  });
  EXPECT_OK(pool.wait());
}

TEST(Semantics, RunSuspendsTheOuterScheduler) {
  std::string log;
  EXPECT_OK(run([&]() -> Task<> {
    spawn([&]() -> Task<> { co_return void(log += "sibling "); });
    EXPECT_OK(run([&]() -> Task<> {
      spawn([&]() -> Task<> { co_return void(log += "inner "); });
      co_await yield();
    }));
    EXPECT_EQ(run(fail("inner only")), absl::UnknownError("inner only"));
    log += "outer ";
    co_return;
  }));
  EXPECT_EQ(log, "inner outer sibling ");
}

TEST(Semantics, NewChannelIsEmpty) {
  const auto [in, out] = channel<int>();
  EXPECT_EQ(stats().live_channels, 1);
  EXPECT_EQ(in.try_read(), std::nullopt);
  EXPECT_FALSE(out.try_write(1));
}

TEST(Semantics, ReadsMakeAChannelHungryAndWritesServeTheOldest) {
  Pool pool({.threads = 1});
  std::vector<int> first;
  std::vector<int> second;
  pool.spawn([&]() -> Task<> {
    const auto ends = channel<int>();
    for (std::vector<int>* reader : {&first, &second}) {
      spawn(read_all(ends.in, reader));
      co_await yield();
    }
    EXPECT_EQ(pool.stats().waiting_fibres, 2);
    co_await ends.out.write(1);
    EXPECT_EQ(pool.stats().waiting_fibres, 1);
    co_await ends.out.write(2);
  });
  EXPECT_OK(pool.wait());
  EXPECT_THAT(first, ElementsAre(1));
  EXPECT_THAT(second, ElementsAre(2));
}

TEST(Semantics, WritesMakeAChannelBlockedAndReadsServeTheOldest) {
  Pool pool({.threads = 1});
  pool.spawn([&]() -> Task<> {
    const auto ends = channel<int>();
    for (int i = 1; i <= 3; ++i) {
      spawn(write_all({i}, ends.out));
      co_await yield();
      EXPECT_EQ(pool.stats().waiting_fibres, i);
    }
    for (int i = 1; i <= 3; ++i) {
      EXPECT_EQ(co_await ends.in.read(), i);
      EXPECT_EQ(pool.stats().waiting_fibres, 3 - i);
    }
  });
  EXPECT_OK(pool.wait());
}

TEST(Semantics, StarvationAndBlockageReleaseBothSides) {
  for (const bool wait_first : {false, true}) {
    std::vector<int> got;
    Pool pool({.threads = 1});
    pool.spawn([&]() -> Task<> {
      const auto hungry = channel<int>();
      const auto blocked = channel<int>();
      for (int i = 0; i < 2; ++i) {
        spawn(read_all(hungry.in, &got));
        spawn(write_all({1}, blocked.out));
      }
      if (wait_first) co_await yield();
    });
    EXPECT_OK(pool.wait());
    EXPECT_THAT(got, IsEmpty());
    EXPECT_EQ(pool.stats().reclaimed_fibres, 4);
  }
}

TEST(Semantics, LivelockBecomesStarvationWhenTheChannelIsForgotten) {
  Pool pool({.threads = 1});
  std::vector<int> got;
  auto [in, out] = channel<int>();
  pool.spawn(read_all(std::move(in), &got));
  ASSERT_TRUE(eventually([&] { return pool.stats().waiting_fibres == 1; }));
  collect();
  EXPECT_EQ(stats().live_fibres, 1);
  out.reset();
  EXPECT_OK(pool.wait());
}

}  // namespace
}  // namespace weft::test
