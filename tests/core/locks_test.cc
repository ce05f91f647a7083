// `Mutex`, `Semaphore` and `Event`; and the forms of `select` that choose among their arms.
#include <array>
#include <optional>
#include <stdexcept>
#include <stop_token>

#include "tests/support.h"

namespace weft::test {
namespace {

using enum absl::StatusCode;
using ::testing::AllOf;

Task<> add_under_lock(Mutex* mutex, int* count, int times) {
  for (; times > 0; --times) {
    const auto guard = co_await mutex->lock();
    const int before = *count;
    co_await yield();
    *count = before + 1;
  }
}

TEST(Mutex, ExcludesFibresOfAnyPoolAcrossAwaits) {
  Mutex mutex;
  int count = 0;
  Pool near({.threads = 2, .strict = true});
  Pool far({.threads = 2, .strict = true});
  for (Pool* pool : {&near, &far, &near, &far}) pool->spawn(add_under_lock(&mutex, &count, 500));
  EXPECT_OK(near.wait());
  EXPECT_OK(far.wait());
  EXPECT_EQ(count, 2000);
}

Task<> note_turn(const Mutex& mutex, std::vector<int>& turns, int number) {
  const auto guard = co_await mutex.lock();
  turns.push_back(number);
}

TEST(Mutex, ServesTheOldestWaiterAndPassesOverACancelledOne) {
  std::vector<int> turns;
  const Mutex mutex;
  std::stop_source stop;
  EXPECT_OK(sync_wait([&]() -> Task<> {
    Permit held = co_await mutex.lock();
    for (const int number : {1, 2, 3}) {
      spawn([&, number]() -> Task<> {
        const std::stop_token token = number == 2 ? stop.get_token() : std::stop_token();
        (co_await scope(note_turn(mutex, turns, number), {.stop_token = token})).IgnoreError();
      });
      for (int i = 0; i < 2; ++i) co_await yield();
    }
    stop.request_stop();
    held.reset();
    EXPECT_FALSE(mutex.try_lock());  // It has gone straight to the first.
    co_await note_turn(mutex, turns, 4);
  }));
  EXPECT_THAT(turns, ElementsAre(1, 3, 4));
  EXPECT_TRUE(mutex.try_lock());
}

Task<> lock_both(const Mutex& first, const Mutex& second, Event mine, Event theirs) {
  name_fibre("banker");
  const auto outer = co_await first.lock();
  mine.set();
  co_await theirs.wait();
  const auto inner = co_await second.lock();
}

const Mutex& global_mutex() {
  static const Mutex kMutex;
  return kMutex;
}

Task<> lock_in_opposite_orders() {
  const Mutex local;
  const std::array<Event, 2> has;
  co_await when_all(lock_both(global_mutex(), local, has[0], has[1]),
                    lock_both(local, global_mutex(), has[1], has[0]));
}

TEST(Mutex, ADeadlockIsALockUp) {
  every_way(
      lock_in_opposite_orders,
      [](const absl::Status& status) {
        EXPECT_THAT(status, AllOf(StatusIs(kAborted, "waits to lock the mutex made at"),
                                  StatusIs(kAborted, "which is held by the fibre \"banker\"")));
      },
      /*strict=*/true);
  Reports reports;
  EXPECT_OK(run(lock_in_opposite_orders(), {.on_lock_up = reports.handler()}));
  EXPECT_THAT(reports.take(), ElementsAre(HasSubstr("Take locks in one order")));
  EXPECT_TRUE(global_mutex().try_lock());
}

TEST(Mutex, AWaiterIsKeptWhileAThreadHoldsIt) {
  const Mutex mutex;
  Permit held = mutex.try_lock();
  std::vector<int> turns;
  Pool pool({.threads = 1, .strict = true});
  pool.spawn(note_turn(mutex, turns, 1));
  ASSERT_TRUE(eventually([&] { return pool.stats().waiting_fibres == 1; }));
  collect();
  EXPECT_THAT(dump(), AllOf(HasSubstr("waits to lock mutex 1"), HasSubstr("note_turn at")));
  held.reset();
  EXPECT_OK(pool.wait());
  EXPECT_THAT(turns, ElementsAre(1));
}

Task<> visit(const Semaphore& places, std::atomic<int>& inside, std::atomic<int>& most,
             bool fails) {
  const Permit permit = co_await places.acquire();
  const AtExit leave([&] { --inside; });
  if (const int count = ++inside; count >= 3) most = count;
  for (int i = 0; i < 3; ++i) co_await yield();
  if (fails) throw std::runtime_error("inside");
}

TEST(Semaphore, LetsInItsCountAndGetsPermitsBackFromFailures) {
  const Semaphore places(3);
  std::atomic<int> inside = 0;
  std::atomic<int> most = 0;
  Reports reports;
  Pool pool({.threads = 1, .on_error = reports.handler()});
  pool.spawn([&]() -> Task<> {
    for (int i = 0; i < 20; ++i) spawn(visit(places, inside, most, i % 2 == 0));
    co_return;
  });
  EXPECT_OK(pool.wait());
  EXPECT_EQ(most, 3);
  EXPECT_EQ(reports.take().size(), 10U);
  const std::array all = {places.try_acquire(), places.try_acquire(), places.try_acquire()};
  EXPECT_TRUE(all.back());
  EXPECT_FALSE(places.try_acquire());
  EXPECT_THAT([] { Semaphore(0); }, throws<std::invalid_argument>("at least 1"));
}

TEST(Semaphore, APermitMayOutliveIt) {
  const std::int64_t before = stats().live_channels;
  Permit permit = Semaphore(1).try_acquire();
  EXPECT_TRUE(permit);
  permit = Permit();
  EXPECT_FALSE(permit);
  EXPECT_EQ(stats().live_channels, before);
}

Task<> wait_for(Event event) {
  co_await event.wait();
  EXPECT_TRUE(event.is_set());
}

Task<> drop_by_failure(Event /*event*/) { co_await fail("unrelated"); }

Task<> set_for_many() {
  const Event event;
  for (int i = 0; i < 3; ++i) spawn(wait_for(event));
  EXPECT_EQ((co_await scope(drop_by_failure(event))).code(), kUnknown);
  EXPECT_FALSE(event.is_set());
  EXPECT_EQ((co_await select(event.wait(), timeout(0s))).index(), 1U);
  event.set();
  event.set();
  EXPECT_EQ((co_await select(event.wait(), timeout(1h))).index(), 0U);
}

TEST(Event, WakesEveryWaiterNowAndLater) {
  every_way(set_for_many, expect_ok, /*strict=*/true);
  const Event event;
  const std::jthread setter([event] { event.set(); });
  EXPECT_OK(sync_wait(wait_for(event)));
}

TEST(Event, OneThatNothingCanSetIsAnErrorEvenWithoutStrict) {
  for (const bool strict : {false, true}) {
    every_way([] { return []() -> Task<> { co_await wait_for(Event()); }; },
              [](const absl::Status& status) {
                EXPECT_THAT(status, StatusIs(kAborted, "waits for the event made at"));
              },
              strict);
  }
}

Task<> choose() {
  auto [low, to_low] = channel<int>(8);
  auto [high, to_high] = channel<std::string>(8);
  const std::vector<int> three = iota(3);
  co_await to_low.write_many(three);
  for (int i = 0; i < 3; ++i) co_await to_high.write("urgent");
  EXPECT_EQ(std::pair(low.size(), to_low.capacity()), std::pair(3UL, 8UL));
  std::vector<std::size_t> order;
  for (std::size_t won = 0; won != 2; order.push_back(won)) {
    won = (co_await select_in_order(high.read(), low.read(), timeout(0s))).index();
  }
  EXPECT_THAT(order, ElementsAre(0, 0, 0, 1, 1, 1, 2));

  co_await to_low.write(7);
  std::string kept = "kept";
  const std::vector<In<int>> list = {low, low};
  // NOLINTBEGIN(bugprone-use-after-move): an arm that loses leaves its value.
  const auto got =
      co_await select(only_if(false, low.next()), only_if(false, to_high.write(std::move(kept))),
                      only_if(false, read_any(list)), only_if(true, timeout(1ms)));
  EXPECT_EQ(std::tuple(got.index(), kept, low.size(), high.size()), std::tuple(3U, "kept", 1U, 0U));
  // NOLINTEND(bugprone-use-after-move)
  spawn(write_all({8}, std::move(to_low)));
  for (const int expected : {7, 8}) {
    const auto next = co_await select(only_if(false, timeout(0s)), only_if(true, low.read()));
    EXPECT_EQ(std::get<1>(next), expected);
  }
}

TEST(Select, TakesArmsInOrderAndLeavesThoseThatAreOff) {
  every_way(choose, expect_ok, /*strict=*/true);
  EXPECT_THAT(sync_wait([]() -> Task<> {
                auto [in, out] = channel<int>(1);
                co_await select(only_if(false, out.write(1)));
              }),
              StatusIs(kAborted, "never returned"));
}

TEST(Channel, AFailedTryCanTellNotNowFromNever) {
  auto [in, out] = channel<int>(1);
  EXPECT_FALSE(in.try_read() || in.ended());
  EXPECT_TRUE(out.try_write(1));
  EXPECT_FALSE(out.try_write(2) || out.ended());
  in.close();
  EXPECT_TRUE(out.ended());
  EXPECT_FALSE(in.ended());
  EXPECT_EQ(in.try_read(), 1);
  EXPECT_TRUE(in.ended());
}

}  // namespace
}  // namespace weft::test
