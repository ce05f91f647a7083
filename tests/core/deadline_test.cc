// An operation that took effect gives its result, and one that was cut short took nothing.
#include <coroutine>
#include <memory>
#include <optional>
#include <stop_token>

#include "tests/support.h"

namespace weft::test {
namespace {

using enum absl::StatusCode;
using Number = absl::StatusOr<int>;

template <typename F>
Task<> soon(F action) {
  for (int turn = 0; turn < 8; ++turn) co_await yield();
  action();
}

Task<int> take(In<int> in) { co_return co_await in.read(); }
Task<> give(Out<int> out, int value) { co_await out.write(value); }

Task<> hang(Event never) { co_await never.wait(); }

// Each way to wrap one operation.
Task<int> wrapped(int way, Task<int> work, Event never) {
  if (way == 0) co_return co_await work;
  if (way == 1) co_return (co_await attempt(std::move(work), {.timeout = 1h})).value();
  if (way == 2) co_return std::get<0>(co_await when_any(std::move(work), hang(never)));
  co_return std::get<0>(co_await when_all(std::move(work)));
}

// The value crosses, and the scope is cancelled before its reader has run again.
TEST(Deadline, AValueThatHasCrossedComesOutOfEveryWrapper) {
  for (int way = 0; way < 4; ++way) {
    const auto program = [way]() -> Task<> {
      auto [in, out] = channel<int>();
      std::stop_source stop;
      const Event never;
      bool crossed = false;
      const auto [got, nothing] = co_await when_all(
          attempt(wrapped(way, take(in), never), {.stop_token = stop.get_token()}),
          soon([&, to = &out] {
            crossed = to->try_write(7);
            stop.request_stop();
          }));
      EXPECT_EQ(got.ok(), crossed) << way;
      EXPECT_TRUE(crossed ? got == Number(7) : got.status().code() == kCancelled) << way;
    };
    every_way(program, expect_ok);
  }
}

TEST(Deadline, AWriteIsOkJustIfItsValueWasTaken) {
  const auto program = []() -> Task<> {
    auto [in, out] = channel<int>();
    std::stop_source stop;
    bool taken = false;
    const auto [status, nothing] = co_await when_all(
        attempt(give(out, 7), {.stop_token = stop.get_token()}), soon([&, from = &in] {
          taken = from->try_read().has_value();
          stop.request_stop();
        }));
    EXPECT_EQ(status.ok(), taken);
  };
  every_way(program, expect_ok);
}

// The rest of the race is cut short, but this fork's one task is not.
TEST(Deadline, AForkWhoseTasksAllReturnedGivesTheirValuesToALoser) {
  const auto program = []() -> Task<> {
    const Channel<int> ends = channel<int>(1);
    co_await ends.out.write(7);
    const auto poll = [&]() -> Task<int> { co_return ends.in.try_read().value_or(0); };
    const auto fork = [&]() -> Task<int> { co_return std::get<0>(co_await when_all(poll)); };
    std::optional<int> kept;
    co_await when_any(keep_result(kept, fork), []() -> Task<> { co_return; });
    EXPECT_EQ(kept.value_or(0) + ends.in.try_read().value_or(0), 7);
  };
  for (std::uint64_t seed = 0; seed < 200; ++seed) EXPECT_OK(run(program, {.seed = seed}));
  every_way(program, expect_ok);
}

TEST(Deadline, AStopThatComesBeforeTheTaskStartsLosesNoPromisedValue) {
  const auto program = []() -> Task<> {
    Oneshot<int> answer = oneshot<int>();
    std::stop_source stop;
    bool set = false;
    const std::int64_t before = stats().spawned_fibres;
    spawn([&]() -> Task<> {
      // So that the stop comes after the attempt has begun.
      while (stats().spawned_fibres < before + 2) co_await yield();
      set = answer.promise.set(7);
      stop.request_stop();
      co_return;
    });
    const auto got = co_await attempt(std::move(answer.future), {.stop_token = stop.get_token()});
    EXPECT_EQ(got.value_or(absl::CancelledError()), Number(7));
    EXPECT_TRUE(set);
  };
  for (std::uint64_t seed = 0; seed < 50; ++seed) EXPECT_OK(run(program, {.seed = seed}));
}

TEST(Deadline, AFutureThatIsSetGivesItsValueThoughItsTaskIsCancelledAtOnce) {
  const auto ready = [](int value) {
    Oneshot<int> answer = oneshot<int>();
    answer.promise.set(value);
    return std::move(answer.future);
  };
  const auto program = [&]() -> Task<> {
    std::stop_source stop;
    stop.request_stop();
    const auto got = co_await attempt(ready(7), {.stop_token = stop.get_token()});
    EXPECT_EQ(got.value_or(absl::CancelledError()), Number(7));
    std::optional<Number> first;
    std::optional<Number> second;
    co_await when_any(keep_result(first, ready(1)), keep_result(second, ready(2)));
    EXPECT_EQ(first, Number(1));
    EXPECT_EQ(second, Number(2));
  };
  every_way(program, expect_ok);
}

TEST(Deadline, AValueThatWasSetReachesItsWaiterThoughThePoolFails) {
  int got = 0;
  Oneshot<int> answer = oneshot<int>();
  const absl::Status status = run([&]() -> Task<> {
    spawn(soon([&] {
      EXPECT_TRUE(answer.promise.set(7));
      throw std::runtime_error("failed");
    }));
    got = (co_await std::move(answer.future)).value();
  });
  EXPECT_THAT(status, StatusIs(kUnknown, "failed"));
  EXPECT_EQ(got, 7);
}

TEST(Deadline, AValueThatCrossedComesOutOfEveryWrapperThoughThePoolStops) {
  const auto read = [](In<int> in) -> Task<int> { co_return co_await in.read(); };
  const auto ends = channel<int>();
  std::atomic<int> sum = 0;
  Pool pool({.threads = 1});
  pool.spawn([&]() -> Task<> {
    spawn([&]() -> Task<> { sum += (co_await attempt(read(ends.in), {.timeout = 1h})).value(); });
    spawn([&]() -> Task<> { sum += get<0>(co_await when_any(read(ends.in), spin_for_ever())); });
    spawn([&]() -> Task<> { sum += get<0>(co_await when_all(read(ends.in))); });
    pool.submit(read(ends.in), [&](const absl::StatusOr<int>& got) { sum += got.value_or(0); });
    for (int turn = 0; turn < 1000; ++turn) co_await yield();
    for (const int value : {1, 2, 4, 8}) EXPECT_TRUE(ends.out.try_write(value));
    pool.stop();
  });
  EXPECT_EQ(pool.wait().code(), kCancelled);
  EXPECT_EQ(sum.load(), 15);
}

TEST(DeadlineDeathTest, AFutureThatIsLostWithItsTaskIsReported) {
  const auto lose = [] {
    Oneshot<int> answer = oneshot<int>();
    answer.promise.set(7);
    const auto fail = []() -> Task<> { co_return throw std::runtime_error("failed"); };
    std::_Exit(sync_wait(when_all(fail, std::move(answer.future))).ok() ? 1 : 0);
  };
  EXPECT_EXIT(lose(), testing::ExitedWithCode(0), "a Future had been set");

  const auto lose_a_parameter = [] {
    const auto hold = [](Future<int> future) -> Task<> {
      co_await spin_for_ever();
      (co_await std::move(future)).IgnoreError();
    };
    Oneshot<int> answer = oneshot<int>();
    answer.promise.set(7);
    std::_Exit(sync_wait(attempt(hold(std::move(answer.future)), {.timeout = 1ms})).ok() ? 1 : 0);
  };
  EXPECT_EXIT(lose_a_parameter(), testing::ExitedWithCode(0), "a Future had been set");
}

Task<int> same(int value) { co_return value; }

TEST(Deadline, ALoopThatNeverWaitsIsEndedWhereverTheLooksFall) {
  constexpr int kEndless = 10'000;
  for (int lead = 0; lead < 200; ++lead) {
    std::stop_source stop;
    int turns = 0;
    const auto loop = [&]() -> Task<> {
      for (int i = 0; i < lead; ++i) co_await same(i);
      for (stop.request_stop(); turns < kEndless; ++turns) {
        Oneshot<int> answer = oneshot<int>();
        answer.promise.set(1);
        EXPECT_OK((co_await std::move(answer.future)).status());
      }
    };
    EXPECT_EQ(sync_wait(attempt(loop, {.stop_token = stop.get_token()})).code(), kCancelled);
    EXPECT_LT(turns, kEndless) << lead;
  }
}

// Only the fork whose own task lost a child is cut short.
TEST(Deadline, ALostChildCostsAnInnerForkNothing) {
  std::stop_source stop;
  int inner = 0;
  bool outer = false;
  const auto parent = [&]() -> Task<> {
    stop.request_stop();
    spawn(same(0));
    inner = std::get<0>(co_await when_all(same(7)));
  };
  const auto whole = [&]() -> Task<> {
    co_await when_all(parent);
    outer = true;
  };
  EXPECT_EQ(sync_wait(attempt(whole, {.stop_token = stop.get_token()})).code(), kCancelled);
  EXPECT_EQ(inner, 7);
  EXPECT_FALSE(outer);
}

// Every future is ready, so the task never waits, and is ended for the number of its calls.
TEST(Deadline, ACancelledTaskGetsToUseAReadyFuturesValue) {
  for (int calls = 0; calls < 7; ++calls) {
    EXPECT_OK(sync_wait([calls]() -> Task<> {
      std::vector<Oneshot<int>> answers(1000);
      for (const Oneshot<int>& answer : answers) answer.promise.set(1);
      std::size_t used = 0;
      const auto drain = [&](std::stop_source stop) -> Task<> {
        while (used < answers.size()) {
          int value = (co_await answers[used].future.wait()).value();
          stop.request_stop();
          for (int i = 0; i < calls; ++i) value = co_await same(value);
          used += value;
        }
      };
      for (absl::Status status = absl::CancelledError(); absl::IsCancelled(status);) {
        const std::stop_source stop;
        status = co_await attempt(drain(stop), {.stop_token = stop.get_token()});
      }
      EXPECT_EQ(used, answers.size());
    }));
  }
}

TEST(Deadline, ATimeoutOfNothingStillTakesWhatIsReady) {
  EXPECT_OK(sync_wait([]() -> Task<> {
    auto [in, out] = channel<int>(1);
    co_await out.write(7);
    EXPECT_EQ(co_await attempt(take(in), {.timeout = 0s}), Number(7));
    EXPECT_EQ((co_await attempt(take(in), {.timeout = 0s})).status().code(), kDeadlineExceeded);
  }));
}

TEST(Deadline, WorkThatWasCutShortIsNotOkThoughTheTaskReturned) {
  EXPECT_OK(sync_wait([]() -> Task<> {
    const auto start = []() -> Task<int> {
      spawn(spin_for_ever());
      co_return 7;
    };
    std::optional<int> kept;
    EXPECT_EQ((co_await attempt(keep_result(kept, start()), {.timeout = 1ms})).code(),
              kDeadlineExceeded);
    EXPECT_EQ(kept, 7);
  }));
}

TEST(Deadline, BothWinnersOfARaceCanBeKept) {
  const auto program = []() -> Task<> {
    Channel<int> a = channel<int>();
    Channel<int> b = channel<int>();
    std::optional<int> first;
    std::optional<int> second;
    int sent = 0;
    const auto send = [&]() -> Task<> {
      co_await a.out.write(1);
      sent = 1 + (b.out.try_write(2) ? 2 : 0);
    };
    co_await when_all(when_any(keep_result(first, take(a.in)), keep_result(second, take(b.in))),
                      send());
    EXPECT_EQ(first.value_or(0) + second.value_or(0), sent);
  };
  every_way(program, expect_ok);
}

TEST(Deadline, ABulkWriteSaysHowFarItGot) {
  EXPECT_OK(sync_wait([]() -> Task<> {
    auto [in, out] = channel<int>(3);
    const std::vector<int> values = iota(10);
    std::size_t written = 99;
    EXPECT_EQ((co_await attempt(out.write_many(values, &written), {.timeout = 1ms})).code(),
              kDeadlineExceeded);
    EXPECT_EQ(written, 3);
    std::vector<int> got(10);
    got.resize(co_await in.read_many(got));
    EXPECT_EQ(got, iota(3));
  }));
}

TEST(Deadline, AFutureCanBeWaitedForAgainOrLeavesTheValueWithItsGiver) {
  EXPECT_OK(sync_wait([]() -> Task<> {
    auto [future, promise] = oneshot<int>();
    EXPECT_EQ((co_await attempt(future.wait(), {.timeout = 1ms})).status().code(),
              kDeadlineExceeded);
    EXPECT_TRUE(promise.set(7));
    EXPECT_EQ(co_await future.wait(), Number(7));

    auto [last, late] = oneshot<std::shared_ptr<int>>();
    EXPECT_FALSE((co_await attempt(std::move(last), {.timeout = 1ms})).ok());
    auto value = std::make_shared<int>(7);
    EXPECT_FALSE(late.set(std::move(value)));
    EXPECT_NE(value, nullptr);  // NOLINT(bugprone-use-after-move)
  }));
}

// Another library's operation, which ends when its handle is resumed.
struct Held {
  static bool await_ready() { return false; }
  void await_suspend(std::coroutine_handle<> waiting) const { *handle = waiting; }
  static int await_resume() { return 7; }
  std::coroutine_handle<>* handle;
};

TEST(Deadline, AForeignValueThatComesTooLateIsHandedOver) {
  std::coroutine_handle<> handle;
  std::vector<int> late;
  const auto keep = [&late](int value) { late.push_back(value); };
  EXPECT_EQ(sync_wait(attempt(foreign(Held{&handle}, keep), {.timeout = 1ms}))->status().code(),
            kDeadlineExceeded);
  handle.resume();
  EXPECT_THAT(late, ElementsAre(7));

  const auto both =
      sync_wait(when_all(foreign(Held{&handle}, keep), soon([&] { handle.resume(); })));
  EXPECT_EQ(std::get<0>(*both), 7);
  EXPECT_THAT(late, ElementsAre(7));
}

}  // namespace
}  // namespace weft::test
