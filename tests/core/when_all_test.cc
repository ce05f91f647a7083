// `when_all`. Its tasks begin as calls, and nothing may show that.
#include <memory>
#include <numeric>
#include <optional>
#include <ranges>
#include <stdexcept>
#include <string>
#include <tuple>
#include <variant>

#include "tests/support.h"

namespace weft::test {
namespace {

using enum absl::StatusCode;

Task<int> give(int value) { co_return value; }

Task<std::unique_ptr<int>> give_boxed(int value) { co_return std::make_unique<int>(value); }

Task<int> fib(int n) {
  if (n < 2) co_return n;
  const auto [a, b] = co_await when_all(fib(n - 1), fib(n - 2));
  co_return a + b;
}

Task<> check_values() {
  const auto [number, boxed, nothing, inner, made] = co_await when_all(
      give(1), give_boxed(2), []() -> Task<> { co_await yield(); }, when_all(give(3)),
      [four = 4] { return give(four); });
  EXPECT_EQ(std::tuple(number, *boxed, nothing, std::get<0>(inner), made),
            std::tuple(1, 2, std::monostate(), 3, 4));
  std::vector<Task<int>> tasks;
  EXPECT_THAT(co_await when_all(tasks), IsEmpty());
  for (const int n : {15, 1, 10}) tasks.push_back(fib(n));
  EXPECT_THAT(co_await when_all(std::move(tasks)), ElementsAre(610, 1, 55));
}

TEST(WhenAll, GivesEveryValueInOrder) {
  every_way(check_values, expect_ok, /*strict=*/true);
  EXPECT_EQ(sync_wait(when_all(give(1), give(2))).value(), std::tuple(1, 2));
}

Task<std::string> spell(int value) { co_return std::to_string(value); }

Task<int> give_later(int value) {
  co_await yield();
  co_return value;
}

Task<> check_runs_of_tasks() {
  std::vector<Task<int>> numbers(100);
  std::vector<int> wanted(100);
  std::iota(wanted.begin(), wanted.end(), 0);
  for (const int i : wanted) numbers[i] = i % 7 == 3 ? give_later(i) : give(i);
  EXPECT_EQ(co_await when_all(numbers), wanted);
  auto odd = wanted | std::views::take(6) | std::views::filter([](int i) { return i % 2 != 0; }) |
             std::views::transform(spell);
  auto unsized = when_all(odd);
  auto moved = std::move(unsized);
  EXPECT_THAT(co_await moved, ElementsAre("1", "3", "5"));
  EXPECT_EQ(co_await when_all(spell(1), give_later(2), spell(3), give(4)),
            std::tuple("1", 2, "3", 4));
}

TEST(WhenAll, ValuesKeepTheirPlacesHoweverTheTasksAreDivided) {
  every_way(check_runs_of_tasks, expect_ok, /*strict=*/true);
}

Task<int> add_up(In<int> in) {
  int sum = 0;
  while (const auto x = co_await in.next()) sum += *x;
  co_return sum;
}

Task<> try_to_write(Out<int> out) {
  EXPECT_TRUE(out.try_write(7));
  co_return;
}

Task<> talk() {
  for (const std::size_t capacity : {0, 10}) {
    auto [in, out] = channel<int>(capacity);
    const auto [sum, inner] = co_await when_all(
        add_up(std::move(in)), when_all(give(0), write_all({1, 2, 3}, std::move(out))));
    EXPECT_EQ(sum, 6);
  }
  // One that never waits must still let go of its endpoint before the next begins.
  auto [in, out] = channel<int>(1);
  EXPECT_EQ(std::get<1>(co_await when_all(try_to_write(std::move(out)), add_up(std::move(in)))), 7);
}

TEST(WhenAll, ItsTasksCanWaitForEachOther) { every_way(talk, expect_ok, /*strict=*/true); }

Task<> wait_for_ever(Farewell /*farewell*/) {
  const auto [in, out] = channel<int>();
  co_await select(in.read(), timeout(1000h));
}

Task<> compute_for_ever(Farewell /*farewell*/) {
  for (;;) co_await give(0);
}

Task<> fail_among_others() {
  for (const auto other : {wait_for_ever, compute_for_ever}) {
    for (const bool first : {true, false}) {
      std::atomic<int> gone = 0;
      std::vector<Task<>> tasks;
      tasks.push_back(other(Farewell(gone)));
      tasks.insert(first ? tasks.begin() : tasks.end(), fail("broken"));
      try {
        co_await when_all(when_all(tasks), other(Farewell(gone)));
        ADD_FAILURE();
      } catch (const std::runtime_error& error) {
        EXPECT_EQ(std::tuple(std::string(error.what()), gone.load()), std::tuple("broken", 2));
      }
    }
  }
}

TEST(WhenAll, TheFirstExceptionCancelsTheRestAndIsThrownAgain) {
  EXPECT_OK(run(fail_among_others()));
  EXPECT_OK(run(fail_among_others(), {.seed = 1}));
  Pool pool({.threads = 2});
  pool.spawn(fail_among_others());
  EXPECT_OK(pool.wait());
}

Task<int> read_one(const In<int>& in) { co_return co_await in.read(); }

Task<> starve() {
  const In<int> in = channel<int>().in;
  std::vector<int> values;
  co_await when_all(read_all(in, &values), give(1));
  co_await when_all(read_one(in), give(1));
}

TEST(WhenAll, ATaskThatStarvesIsAnErrorOnlyIfItOwesAValue) {
  every_way(starve, [](const absl::Status& status) {
    EXPECT_THAT(status, StatusIs(kAborted, "never returned"));
  });
}

Task<> set_later(int* flag) {
  co_await yield();
  *flag = 1;
}

Task<> spawn_and_leave(int* flag) {
  spawn(set_later(flag));
  co_return;
}

Task<> lock_up() {
  int flag = 0;
  co_await when_all(spawn_and_leave(&flag), give(1));
  EXPECT_EQ(flag, 1);
  const auto [in, out] = channel<int>();
  co_await when_all(give(1), read_one(in));
}

TEST(WhenAll, ItWaitsForWhatItsTasksSpawnAndItsLockUpsAreFound) {
  every_way(
      lock_up,
      [](const absl::Status& status) { EXPECT_THAT(status, StatusIs(kAborted, "lock-up")); },
      /*strict=*/true);
}

Task<int> descend(int depth) {
  if (depth == 0) {
    co_await yield();
    co_return 0;
  }
  const auto [below, one] = co_await when_all(descend(depth - 1), give(1));
  co_return below + one;
}

TEST(WhenAll, AnyDepthTakesNoStack) {
  EXPECT_EQ(sync_wait(descend(kHuge / 10)).value(), kHuge / 10);
}

// Each leaf holds its worker until all have begun.
Task<> hold_workers(int leaves, std::atomic<int>* to_begin) {
  if (leaves > 1) {
    co_await when_all(hold_workers(leaves / 2, to_begin),
                      hold_workers(leaves - leaves / 2, to_begin));
    co_return;
  }
  --*to_begin;
  EXPECT_TRUE(eventually([&] { return *to_begin == 0; }));
}

TEST(WhenAll, TasksThatNeverSuspendRunOnSeveralWorkers) {
  for (const int leaves : {2, 4, 7}) {
    Pool pool({.threads = leaves});
    for (int round = 0; round < 5 && !HasFailure(); ++round) {
      std::atomic<int> to_begin = leaves;
      pool.spawn([&] { return hold_workers(leaves, &to_begin); });
      EXPECT_OK(pool.wait());
    }
  }
}

TEST(WhenAll, ATimeoutDestroysTasksThatHaveBegunAndThoseThatHaveNot) {
  std::atomic<int> gone = 0;
  const auto work = [&]() -> Task<> {
    co_await when_all(compute_for_ever(Farewell(gone)), wait_for_ever(Farewell(gone)));
  };
  EXPECT_THAT(sync_wait(attempt(work, {.timeout = 1ms})), StatusIs(kDeadlineExceeded, "timed out"));
  EXPECT_EQ(gone, 2);
}

TEST(WhenAll, AnEmptyTaskIsRefusedAndTheOthersAreDestroyed) {
  std::atomic<int> gone = 0;
  EXPECT_THAT(sync_wait(when_all(wait_for_ever(Farewell(gone)), Task<int>())).status(),
              StatusIs(kFailedPrecondition, "empty"));
  EXPECT_EQ(gone, 1);
}

Task<> fail_with(Out<int> /*out*/) { co_await fail("branch"); }

Task<> fail_beside_writers() {
  auto [in, out] = channel<int>(1);
  auto [other_in, other_out] = channel<int>();
  auto all = when_all(fail_with(out), write_all({1}, std::move(other_out)));
  try {
    co_await all;
    ADD_FAILURE() << "it did not throw";
  } catch (const std::runtime_error& error) {
    EXPECT_STREQ(error.what(), "branch");
  }
  out.reset();
  for (const In<int>* reader : {&in, &other_in}) {
    EXPECT_EQ(co_await reader->next(), std::nullopt);
    EXPECT_THAT(reader->status(), StatusIs(kUnknown, "branch"));
  }
}

TEST(WhenAll, AFailureReachesTheStreamsOfItsTasksAtOnce) {
  every_way(fail_beside_writers, expect_ok, /*strict=*/true);
}

Task<> hold(Farewell /*farewell*/) { co_return; }

TEST(WhenAll, WhatACancelledTaskSpawnsIsGoneBeforeTheWaitingFrame) {
  std::stop_source stop;
  std::atomic<int> gone = 0;
  const auto work = [&]() -> Task<> {
    const AtExit check([&] { EXPECT_EQ(gone, 1); });
    co_await when_all([&]() -> Task<> {
      stop.request_stop();
      spawn(hold(Farewell(gone)));
      co_return;
    });
    ADD_FAILURE() << "it went on";
  };
  EXPECT_EQ(sync_wait(attempt(work, {.stop_token = stop.get_token()})).code(), kCancelled);
}

Task<> answer(const Out<int>* out, In<int> go) {
  co_await go.read();
  co_await out->write(5);
}

TEST(WhenAll, ATaskThatHasLentItsEndpointIsKept) {
  Pool pool({.threads = 1, .strict = true});
  auto go = channel<int>();
  struct Loan {
    Out<int> out;
  };
  const auto branch = [&]() -> Task<> {
    auto [in, out] = channel<int>();
    const Loan loan{std::move(out)};
    pool.spawn([](const Loan* lent, In<int> start) { return answer(&lent->out, std::move(start)); },
               &loan, go.in);
    EXPECT_EQ(co_await in.read(), 5);
  };
  pool.spawn([&]() -> Task<> { co_await when_all(branch); });
  ASSERT_TRUE(eventually([&] { return pool.stats().waiting_fibres == 2; }));
  collect();
  EXPECT_TRUE(go.out.blocking_write(1));
  EXPECT_OK(pool.wait());
}

}  // namespace
}  // namespace weft::test
