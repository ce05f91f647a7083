// Fibres of several pools share a mutex and a semaphore, race each other and wait for promises, all
// under timeouts, while a trace comes and goes. No place is over-filled or lost, and every callback
// is called once.
#include <atomic>
#include <chrono>
#include <thread>
#include <vector>

#include "stress/driver.h"

namespace stress {
namespace {

using std::chrono::microseconds;
using weft::Task;

constexpr int kPlaces = 3;

struct Shared {
  weft::Mutex mutex;
  weft::Semaphore places{kPlaces};
  weft::Event start;
  weft::Channel<weft::Promise<int>> errands = weft::channel<weft::Promise<int>>(4);
  int guarded = 0;
  std::atomic<int> additions = 0;
  std::atomic<int> inside = 0;
  std::atomic<int> called_back = 0;
};

Task<> add(Shared& shared, bool yields) {
  const auto guard = co_await shared.mutex.lock();
  const int before = shared.guarded;
  if (yields) co_await weft::yield();
  shared.guarded = before + 1;
  ++shared.additions;
}

Task<> visit(Shared& shared, bool yields) {
  const weft::Permit permit = co_await shared.places.acquire();
  struct Inside {
    ~Inside() { --count; }
    std::atomic<int>& count;
  } const inside{shared.inside};
  check(++shared.inside <= kPlaces, "a semaphore let too many in");
  co_await add(shared, yields);
}

Task<> ask_thread(Shared& shared) {
  auto [future, promise] = weft::oneshot<int>();
  co_await shared.errands.out.write(std::move(promise));
  const absl::StatusOr<int> answer = co_await std::move(future);
  check(answer.ok() ? *answer == 7 : absl::IsCancelled(answer.status()), "a promise went wrong");
}

Task<> work(Shared& shared, std::uint64_t seed) {
  Random random(seed);
  co_await shared.start.wait();
  for (int turns = random.between(1, 40); turns > 0; --turns) {
    const int kind = random.below(4);
    if (kind == 0) co_await add(shared, random.one_in(2));
    if (kind == 1) co_await visit(shared, random.one_in(2));
    if (kind == 2) co_await ask_thread(shared);
    if (kind == 3)
      co_await weft::when_any(add(shared, true), visit(shared, true), ask_thread(shared));
  }
}

void round(Random& random) {
  Shared shared;
  const std::jthread setter(
      [errands = std::move(shared.errands.in), &shared, own = Random(random.seed())]() mutable {
        while (const auto promise = errands.blocking_next()) {
          if (const weft::Permit held = shared.mutex.try_lock()) {
            ++shared.guarded;
            ++shared.additions;
          }
          if (!own.one_in(4)) promise->set(7);
        }
      });
  const auto pools = some_pools(random, {.strict = true});
  const int tasks = random.between(2, 24);
  for (int i = 0; i < tasks; ++i) {
    const auto limit =
        random.one_in(2) ? microseconds(random.between(1, 5000)) : weft::Duration::infinite();
    const auto done = [&shared](const absl::Status& status) {
      check(status.ok() || absl::IsDeadlineExceeded(status), status.ToString());
      ++shared.called_back;
    };
    pools[i % pools.size()]->submit(work(shared, random.seed()), done, {.timeout = limit});
  }
  shared.start.set();
  if (random.one_in(3)) {
    weft::start_trace({.events_per_thread = 100});
    weft::dump();
    weft::stop_trace();
  }
  for (const auto& pool : pools) check(pool->wait().ok(), "a pool failed");
  shared.errands.out.reset();
  const auto settle = [&]() -> Task<> {
    const auto guard = co_await shared.mutex.lock();
    check(shared.guarded == shared.additions, "a mutex let two in");
  };
  check(weft::sync_wait(settle).ok(), "a mutex was left locked");
  std::vector<weft::Permit> all(kPlaces);
  for (weft::Permit& permit : all) permit = shared.places.try_acquire();
  check(all.back() && !shared.places.try_acquire(), "a permit was lost or made up");
  check(shared.called_back == tasks, "a callback was not called once");
}

}  // namespace
}  // namespace stress

int main(int argc, char** argv) { return stress::run_rounds(argc, argv, stress::round); }
