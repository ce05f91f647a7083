// Correct programs that must draw no report when each fibre is a thread to ThreadSanitizer.
#include <atomic>
#include <memory>
#include <stop_token>
#include <thread>

#include "runtime/core/base/stop_callback.h"
#include "runtime/core/scheduler/worker.h"
#include "tests/support.h"

namespace weft::test {
namespace {

// Wakes an orphan that then sleeps, and so moves to a thread of its own. Nothing that the caller
// does later is ordered after that thread.
void finish_an_orphan_apart() {
  static std::atomic<bool> done;
  done.store(false, std::memory_order_relaxed);
  auto [in, out] = channel<int>();
  EXPECT_OK(run([in = std::move(in)]() -> Task<> {
    co_await in.read();
    const auto quiet = channel<int>();
    co_await select(quiet.in.read(), timeout(std::chrono::milliseconds(5)));
    done.store(true, std::memory_order_relaxed);
  }));
  EXPECT_TRUE(out.try_write(1));
  while (!done.load(std::memory_order_relaxed)) std::this_thread::yield();
}

// It comes before any pool, since a worker's record of its thread is excused for good.
TEST(Orphan, ItsThreadTakesOverAWorkerAndTheRecordOfAnEarlierThread) {
  for (int i = 0; i < 20; ++i) finish_an_orphan_apart();
}

// A bare std::stop_callback draws a report here.
TEST(StopCallback, OneFibreRunsItAndAnotherOnThatWorkerDestroysIt) {
  std::stop_source stop;
  int calls = 0;
  Pool pool({.threads = 1});
  pool.spawn([&]() -> Task<> {
    const auto bell = channel<int>(1);
    const internal::StopCallback on_stop(stop.get_token(), [&] {
      EXPECT_TRUE(bell.out.try_write(0));
      ++calls;
    });
    spawn([&]() -> Task<> { co_return void(stop.request_stop()); });
    co_await select(bell.in.read(), timeout(std::chrono::hours(1)));
  });
  EXPECT_OK(pool.wait());
  EXPECT_EQ(calls, 1);
}

// The kept reference stands for the one that `run` holds for a moment after its set has closed.
TEST(Orphan, ItsSetIsFreedByOneFibreAfterAnotherHasAdoptedIt) {
  std::atomic<int> got = 0;  // Relaxed, so that it orders nothing.
  Pool pool({.threads = 1});
  pool.spawn([&]() -> Task<> {
    auto [in, out] = channel<int>();
    std::shared_ptr<internal::ActiveSet> kept;
    EXPECT_OK(run([&, in = std::move(in)]() -> Task<> {
      kept = internal::current_worker()->set().shared_from_this();
      got.store(co_await in.read(), std::memory_order_relaxed);
    }));
    spawn(write_all({7}, std::move(out)));
    while (got.load(std::memory_order_relaxed) == 0) co_await yield();
    EXPECT_EQ(kept.use_count(), 1);
    kept.reset();
  });
  EXPECT_OK(pool.wait());
  EXPECT_EQ(got.load(), 7);
}

}  // namespace
}  // namespace weft::test
