// `when_any`, and waits that cross Weft's edge: promises, callbacks and other libraries'
// coroutines.
#include <coroutine>
#include <future>
#include <memory>
#include <optional>
#include <stdexcept>

#include "tests/support.h"

namespace weft::test {
namespace {

using enum absl::StatusCode;

Task<int> give(int value) { co_return value; }

Task<> never(Farewell /*farewell*/) { co_await spin_for_ever(); }

Task<int> starve() {
  const In<int> in = channel<int>().in;
  co_return co_await in.read();
}

Task<std::unique_ptr<int>> give_later(int value) {
  co_await yield();
  co_return std::make_unique<int>(value);
}

Task<> race() {
  std::atomic<int> gone = 0;
  const auto first = co_await when_any(never(Farewell(gone)), starve(), give_later(5));
  EXPECT_EQ(*std::get<2>(first), 5);
  EXPECT_EQ(gone, 1);
  std::vector<Task<int>> tasks;
  tasks.push_back(starve());
  tasks.push_back(give(9));
  const Indexed<int> of_range = co_await when_any(std::move(tasks));
  EXPECT_EQ(std::pair(of_range.index, of_range.value), std::pair(1UL, 9));
  try {
    co_await when_any(never(Farewell(gone)), fail("first"));
    ADD_FAILURE() << "it did not throw";
  } catch (const std::runtime_error& error) {
    EXPECT_STREQ(error.what(), "first");
    EXPECT_EQ(gone, 2);
  }
}

TEST(WhenAny, GivesTheFirstOutcomeOnceTheRestHaveGone) {
  every_way(race, expect_ok, /*strict=*/true);
}

Task<int> stuck() {
  auto [in, out] = channel<int>();
  co_return co_await in.read();
}

TEST(WhenAny, HavingNoWinnerIsAnError) {
  EXPECT_THAT(sync_wait(when_any(starve(), starve())).status(), StatusIs(kAborted, "no task"));
  EXPECT_THAT(sync_wait([]() -> Task<> { co_await when_any(stuck(), stuck()); }),
              StatusIs(kAborted, "lock-up: the fibre spawned at tests/core/outside_test.cc"));
  EXPECT_THAT([] { return when_any(std::vector<Task<>>()); }, throws("no tasks"));
}

TEST(Oneshot, RunStaysForItAndTheSetterRunsNoFibre) {
  auto pair = oneshot<std::unique_ptr<int>>();
  const std::jthread setter([promise = std::move(pair.promise)] {
    EXPECT_TRUE(eventually([] { return dump().find("waits for a promise") != std::string::npos; }));
    collect();
    EXPECT_TRUE(promise.set(std::make_unique<int>(3)));
    EXPECT_FALSE(promise.fail(absl::UnknownError("late")));
  });
  int got = 0;
  const auto home = std::this_thread::get_id();
  EXPECT_OK(run([&]() -> Task<> {
    got = **co_await std::move(pair.future);
    EXPECT_EQ(std::this_thread::get_id(), home);
  }));
  EXPECT_EQ(got, 3);
}

Task<> use_promises() {
  auto [dropped, unset] = oneshot<int>();
  Promise<int> copy = unset;
  unset = {};
  spawn([last = std::move(copy)]() -> Task<> { co_await yield(); });
  EXPECT_THAT((co_await std::move(dropped)).status(), StatusIs(kCancelled, "without a value"));

  auto [done, finish] = oneshot();
  auto [failed, refuse] = oneshot<int>();
  finish.set();
  refuse.fail(absl::NotFoundError("row"));
  const auto [ok, error] = co_await when_all(std::move(done), std::move(failed));
  EXPECT_OK(ok);
  EXPECT_EQ(error.status(), absl::NotFoundError("row"));

  auto [slow, late] = oneshot<int>();
  EXPECT_EQ((co_await when_any(std::move(slow), give_later(1))).index(), 1U);
  EXPECT_TRUE(late.stop_token().stop_requested());
  EXPECT_FALSE(late.set(1));
}

TEST(Oneshot, EachSideLearnsThatTheOtherHasGone) {
  every_way(use_promises, expect_ok, /*strict=*/true);
}

Task<> wait_twice() {
  auto pair = oneshot<int>();
  const auto second = [&](Task<absl::StatusOr<int>> made_early) -> Task<> {
    co_await yield();
    EXPECT_THAT((co_await attempt(std::move(made_early))).status(),
                StatusIs(kFailedPrecondition, "waiting for this Future already"));
    EXPECT_THAT([&] { return pair.future.wait(); }, throws("already"));
    EXPECT_THAT([&] { return Future<int>::AsTask(std::move(pair.future)); }, throws("already"));
    EXPECT_TRUE(pair.promise.set(4));
  };
  const auto [first, nothing] = co_await when_all(pair.future.wait(), second(pair.future.wait()));
  EXPECT_EQ(first.value(), 4);
}

TEST(Oneshot, ASecondWaiterIsRefusedAndTheFirstGetsTheValue) { EXPECT_OK(sync_wait(wait_twice())); }

// Another library's awaitable, which hands its waiter to the test.
struct Gate {
  struct Awaiter {
    static bool await_ready() { return false; }
    void await_suspend(std::coroutine_handle<> handle) const { waiter->store(handle.address()); }
    int await_resume() const { return *value >= 0 ? *value : throw std::range_error("negative"); }

    std::atomic<void*>* waiter;
    const int* value;
  };

  Awaiter operator co_await() const { return {waiter, value.get()}; }

  std::atomic<void*>* waiter;
  std::unique_ptr<int> value;
};

std::coroutine_handle<> take(std::atomic<void*>& waiter) {
  EXPECT_TRUE(eventually([&] { return waiter.load() != nullptr; }));
  return std::coroutine_handle<>::from_address(waiter.exchange(nullptr));
}

TEST(Foreign, AFibreAwaitsAnyAwaitableAndResumesAtHome) {
  std::atomic<void*> waiter = nullptr;
  const auto gate = [&](int value) { return foreign(Gate{&waiter, std::make_unique<int>(value)}); };
  const std::jthread library([&] {
    take(waiter).resume();
    take(waiter).resume();
    take(waiter).destroy();
  });
  const auto home = std::this_thread::get_id();
  EXPECT_OK(sync_wait([&]() -> Task<> {
    co_await foreign(std::suspend_never());
    EXPECT_EQ(co_await gate(4), 4);
    EXPECT_EQ(std::this_thread::get_id(), home);
    EXPECT_THAT((co_await attempt(gate(-1))).status(), StatusIs(kUnknown, "negative"));
    EXPECT_EQ((co_await attempt(gate(1))).status().code(), kCancelled);
  }));
}

TEST(Foreign, ACancelledFibreGoesAtOnceAndTheAwaitableLivesOn) {
  std::atomic<void*> waiter = nullptr;
  std::stop_token told;
  const auto kept = std::make_shared<int>();
  auto make = [&, copy = kept](std::stop_token stop) {
    told = std::move(stop);
    return Gate{&waiter, std::make_unique<int>(1)};
  };
  EXPECT_EQ(sync_wait(when_any(foreign(std::move(make)), give_later(1))).value().index(), 1U);
  EXPECT_TRUE(told.stop_requested());
  EXPECT_EQ(kept.use_count(), 2);
  take(waiter).resume();
  EXPECT_EQ(kept.use_count(), 1);
}

TEST(Submit, CallsBackExactlyOnceWhateverHappens) {
  Reports calls;
  const auto note = [tell = calls.handler()](const auto& result) {
    if constexpr (requires { result.status(); }) {
      tell(result.ok() ? absl::UnknownError(std::to_string(*result)) : result.status());
    } else {
      tell(result);
    }
  };
  std::atomic<int> gone = 0;
  {
    Pool pool({.threads = 2});
    pool.submit(give(7), note);
    pool.submit(fail("thrown"), note);
    pool.submit(starve(), note);
    pool.submit(never(Farewell(gone)), note, {.timeout = 1ms});
    pool.submit(Task<int>(), note);
    EXPECT_OK(pool.wait());
    pool.submit(never(Farewell(gone)), [&](const absl::Status& status) {
      EXPECT_EQ(gone, 2);
      note(status);
    });
    pool.stop();
    pool.submit(give(8), note);
  }
  EXPECT_THAT(calls.take(),
              UnorderedElementsAre("UNKNOWN: 7", "UNKNOWN: thrown", HasSubstr("never returned"),
                                   HasSubstr("timed out"), HasSubstr("is empty"),
                                   HasSubstr("CANCELLED"), HasSubstr("CANCELLED")));
}

// Another library's coroutine, which starts at once and is destroyed by its owner.
struct Job {
  struct promise_type {  // NOLINT(readability-identifier-naming)
    Job get_return_object() { return {std::coroutine_handle<promise_type>::from_promise(*this)}; }
    static std::suspend_never initial_suspend() { return {}; }
    static std::suspend_always final_suspend() noexcept { return {}; }
    static void return_void() {}
    static void unhandled_exception() { std::abort(); }
  };
  std::coroutine_handle<> handle;
};

template <typename T, typename Result>
Job await_on(Pool& pool, Task<T> task, Executor executor, Result& result) {
  result = co_await awaitable(pool, std::move(task), std::move(executor));
}

TEST(Awaitable, AForeignCoroutineIsResumedByItsExecutorUnlessItHasGone) {
  Pool pool({.threads = 2});
  auto loop = channel<std::function<void()>>(2);
  const Executor post = [out = loop.out](std::function<void()> call) {
    EXPECT_TRUE(out.try_write(std::move(call)));
  };
  absl::StatusOr<int> value;
  const Job job = await_on(pool, give(6), post, value);
  loop.in.blocking_next().value_or(nullptr)();
  EXPECT_EQ(value.value(), 6);
  job.handle.destroy();

  std::atomic<int> gone = 0;
  absl::Status status = absl::UnknownError("untouched");
  await_on(pool, never(Farewell(gone)), post, status).handle.destroy();
  loop.in.blocking_next().value_or(nullptr)();
  EXPECT_EQ(gone, 1);
  EXPECT_EQ(status.message(), "untouched");
}

}  // namespace
}  // namespace weft::test
