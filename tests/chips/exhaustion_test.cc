// Memory, and then threads, run out at each point of a job in turn. The job must give its right
// answer or a status, and leave nothing behind.
#include <cstdlib>
#include <limits>
#include <memory>
#include <new>
#include <system_error>

#include "runtime/core/base/memory.h"
#include "tests/chips/support.h"

namespace {

// Lets `left` calls through, and then fails `failures` of them.
struct Supply {
  bool take() {
    if (!armed.load()) return true;
    const std::int64_t place = left--;
    return place > 0 || place <= -failures;
  }

  std::atomic<bool> armed = false;
  std::atomic<std::int64_t> left = 0;
  std::atomic<std::int64_t> failures = 0;
};

Supply memory;
Supply threads;

}  // namespace

// The linker sends `operator new` and the start of a `std::thread` here: see BUILD. Replacing them
// would blind the sanitizers.
extern "C" {
using ThreadBody = void*;  // A `unique_ptr` is passed by its address.
#define START_THREAD(prefix) \
  prefix##_ZNSt6thread15_M_start_threadESt10unique_ptrINS_6_StateESt14default_deleteIS1_EEPFvvE

void* __real__Znwm(std::size_t size);
void* __wrap__Znwm(std::size_t size) {
  if (!memory.take()) throw std::bad_alloc();
  return __real__Znwm(size);
}

void START_THREAD(__real_)(std::thread* self, ThreadBody body, void (*depend)());
void START_THREAD(__wrap_)(std::thread* self, ThreadBody body, void (*depend)()) {
  if (!threads.take()) throw std::system_error(EAGAIN, std::generic_category());
  START_THREAD(__real_)(self, body, depend);
}
}

namespace weft::test {
namespace {

constexpr int kAnswer = 3 + 15 + 7 + 100 + 1000;

Task<> own_cycle(Traced<Channel<int>> ends, Out<int> out) {
  ends->in.allow_cycle();
  if (!co_await ends->in.next()) co_await out.write(100);
}

Task<> garbage(Channel<int> ends) { co_await ends.in.read(); }

// Channels, buffers, selects, timers, scopes, pipelines, a caught exception and the collector.
Task<int> job() {
  auto [in, out] = channel<int>(2);
  spawn(write_all({1, 2}, out));
  spawn(own_cycle(make_traced<Channel<int>>(channel<int>()), out));
  spawn([out = out]() -> Task<> {
    co_await (numbers({1, 2, 3, 4, 5, 6}) | chips::take(5) | chips::fold(0, std::plus<int>()) |
              chips::sink_to_channel(out));
    co_await sleep_for(1us);
    co_await out.write(co_await offload([] { return 7; }));
  });
  spawn([out = std::move(out)]() -> Task<> {
    const auto idle = channel<int>();
    co_await select(idle.in.read(), timeout(1us));
    const absl::Status status = co_await scope(garbage(idle), {.timeout = 1us});
    if (!absl::IsDeadlineExceeded(status)) throw StatusError(status);
    co_await out.write(1000);
  });
  int total = 0;
  while (const auto x = co_await in.next()) total += *x;
  co_return total;
}

absl::StatusOr<int> on_a_pool() {
  int total = 0;
  Pool pool({.threads = 2});
  pool.spawn(garbage(channel<int>()));
  pool.spawn([&]() -> Task<> { total = co_await job(); });
  if (absl::Status status = pool.wait(); !status.ok()) return status;
  return total;
}

absl::StatusOr<int> on_this_thread() { return sync_wait(job()); }

// Returns how many of its runs failed.
int fail_each_in_turn(Supply& supply, std::int64_t failures, absl::StatusOr<int> (*work)()) {
  int failed = 0;
  for (std::int64_t allowed = 0;; ++allowed) {
    supply.left = allowed;
    supply.failures = failures;
    supply.armed = true;
    absl::StatusOr<int> result;
    try {
      result = work();
    } catch (const std::bad_alloc&) {
      result = absl::ResourceExhaustedError("");
    } catch (const std::system_error&) {
      result = absl::UnavailableError("");
    }
    supply.armed = false;
    failed += result.ok() ? 0 : 1;
    EXPECT_EQ(result.value_or(kAnswer), kAnswer) << "after " << allowed;
    if (&supply == &memory && !result.ok()) {
      EXPECT_EQ(result.status().code(), absl::StatusCode::kResourceExhausted) << result.status();
    }
    EXPECT_EQ(stats().live_fibres, 0);
    if (supply.left > 0) return failed;
  }
}

// It comes first, so that the collector and the offload threads have yet to start.
TEST(Exhaustion, OfThreadsGivesAStatusOrRecovers) {
  EXPECT_GE(fail_each_in_turn(threads, std::numeric_limits<int>::max(), on_a_pool), 3);
  EXPECT_GE(fail_each_in_turn(threads, 1, on_a_pool), 2);
}

TEST(Exhaustion, OfMemoryGivesAStatusOrRecovers) {
  internal::allocation_hook = [] { return memory.take(); };
  for (const auto work : {on_this_thread, on_a_pool}) {
    // The collector waits for memory to come back, so it is not gone for good.
    for (const int failures : {1, 6}) EXPECT_GT(fail_each_in_turn(memory, failures, work), 50);
  }
  internal::allocation_hook = nullptr;
}

// The reader's first read finds a place for the third value, which needs a new block.
Task<int> read_from_full_buffer() {
  auto [in, out] = channel<int>(2);
  spawn(write_all({1, 2, kAnswer - 3}, std::move(out)));
  co_await sleep_for(1s);
  int total = 0;
  while (const auto x = co_await in.next()) total += *x;
  co_return total;
}

TEST(Exhaustion, OfMemoryIsToldToAWriterThatWaitedForRoom) {
  internal::allocation_hook = [] { return memory.take(); };
  const auto work = [] { return sync_wait(read_from_full_buffer(), {.virtual_time = true}); };
  EXPECT_GT(fail_each_in_turn(memory, 1, work), 3);
  internal::allocation_hook = nullptr;
}

}  // namespace
}  // namespace weft::test
