// What the collector costs, and how that grows.
#include <algorithm>
#include <atomic>
#include <chrono>
#include <string>
#include <thread>
#include <vector>

#include "bench/endings.h"
#include "bench/fibres.h"
#include "runtime/core/base/sync.h"
#include "runtime/core/scheduler/worker.h"

namespace bench {
namespace {

using namespace std::chrono_literals;
using weft::In;
using weft::Out;
using weft::Task;

enum class Shape : std::uint8_t { kPairs, kRing, kChain, kStar };

Task<> hub(In<Word> in, weft::vector<Out<Word>> /*spokes*/) { co_await in.read(); }

// Makes `size` waiting fibres, all of which are live for as long as `handles` is.
void build(weft::Pool& pool, Shape shape, std::int64_t size, std::vector<Out<Word>>& handles) {
  const auto row = [&](std::int64_t length, std::int64_t ring) {
    auto first = weft::channel<Word>();
    handles.push_back(first.out);
    In<Word> last = std::move(first.in);
    for (std::int64_t i = 1; i <= length; ++i) {
      auto next = weft::channel<Word>();
      if (i == ring) {
        pool.spawn(hub(std::exchange(last, std::move(next.in)), {next.out, first.out}));
      } else {
        pool.spawn(increment(std::exchange(last, std::move(next.in)), std::move(next.out)));
      }
    }
  };
  if (shape == Shape::kRing) row(size, size);
  if (shape == Shape::kChain) row(size, 2);  // It hangs from a cycle of two.
  for (std::int64_t i = 0; shape == Shape::kPairs && i < size / 2; ++i) {
    auto there = weft::channel<Word>();
    auto back = weft::channel<Word>();
    handles.push_back(there.out);
    pool.spawn(increment(std::move(there.in), std::move(back.out)));
    pool.spawn(increment(std::move(back.in), std::move(there.out)));
  }
  if (shape == Shape::kStar) {
    auto centre = weft::channel<Word>();
    handles.push_back(centre.out);
    weft::vector<Out<Word>> spokes;
    spokes.reserve(size);
    for (std::int64_t i = 1; i < size; ++i) {
      auto spoke = weft::channel<Word>();
      pool.spawn(increment(std::move(spoke.in), centre.out));
      spokes.push_back(std::move(spoke.out));
    }
    pool.spawn(hub(std::move(centre.in), std::move(spokes)));
  }
  while (pool.stats().waiting_fibres < size) std::this_thread::sleep_for(1ms);
}

// The checksum is the number of fibres that are left.
Sample collect_once(Shape shape, std::int64_t size, bool dead) {
  weft::Pool pool({.threads = 1});
  std::vector<Out<Word>> handles;
  build(pool, shape, size, handles);
  // Lets the passes that the building earned finish, so that none is counted here.
  std::this_thread::sleep_for(50ms);
  weft::collect();
  return timed([&] {
    if (dead) handles.clear();
    weft::collect();
    return weft::stats().live_fibres;
  });
}

Workload scaling(const std::string& name, Shape shape, bool dead) {
  const auto contender = [=](const char* label, std::int64_t size) -> Contender {
    return {label, [=] { return collect_once(shape, size, dead); }, 0, dead ? 0 : size};
  };
  return {(dead ? "dead_" : "live_") + name,
          "ms",
          1e6,
          constant(0),
          {contender("100,000", 100'000), contender("1,000,000", 1'000'000)},
          {{.over = "1,000,000", .under = "100,000", .at_most = 14}}};
}

// As `ping_pong`, reading the clock every 64 messages.
Task<> watched_ping_pong(std::int64_t rounds, double* longest, Word* result) {
  auto there = weft::channel<Word>();
  auto back = weft::channel<Word>();
  weft::spawn(increment(std::move(there.in), std::move(back.out)));
  weft::TimePoint last = weft::now();
  for (std::int64_t i = 0; i < rounds; ++i) {
    co_await there.out.write(*result);
    *result = co_await back.in.read();
    if (i % 32 != 0) continue;
    const weft::TimePoint before = std::exchange(last, weft::now());
    *longest = std::max(*longest, static_cast<double>((last - before).count()));
  }
}

constexpr std::int64_t kRounds = 10'000'000;

// The other core is busy either way, so that only the collector's interference differs.
Sample beside_waiters(
    bool collecting, bool report_stall, void (*before)() = [] {}, void (*after)() = [] {}) {
  weft::Pool pool({.threads = 1});
  std::vector<Out<Word>> handles;
  build(pool, Shape::kRing, 100'000, handles);
  const std::jthread other([collecting](const std::stop_token& stop) {
    for (volatile Word x = 0; !stop.stop_requested();) {
      if (collecting) weft::collect();
      x = churn(x, 1000);
    }
  });
  double longest = 0;
  before();
  Sample sample = timed([&] {
    Word result = 0;
    pool.submit(report_stall ? watched_ping_pong(kRounds, &longest, &result)
                             : ping_pong(kRounds, &result))
        .get();
    return result;
  });
  after();
  if (report_stall) sample.value = longest;
  return sample;
}

// The pool has one worker, so only the collector can make it wait for a lock.
Sample longest_lock_wait() {
  static std::atomic<std::int64_t> longest;
  longest = 0;
  weft::internal::contention_hook = [](bool waiting) {
    thread_local std::chrono::steady_clock::time_point since;
    const auto time = std::chrono::steady_clock::now();
    if (waiting) since = time;
    if (!waiting && weft::internal::current_worker() != nullptr) {
      longest = std::max<std::int64_t>(longest, (time - since).count());
    }
  };
  const Sample sample = beside_waiters(
      true, false, [] { longest = 0; }, [] { weft::internal::contention_hook = nullptr; });
  return {static_cast<double>(longest), sample.checksum};
}

std::vector<Workload> workloads() {
  constexpr std::int64_t kGoRounds = 7'500'000;
  std::vector<Workload> all = {
      {"ping_pong_beside_passes",
       "ns a message",
       2 * kRounds,
       constant(kRounds),
       {{"left alone", [] { return beside_waiters(false, false); }},
        {"passes flat out", [] { return beside_waiters(true, false); }}},
       {{"left alone", "passes flat out", 0.8}}},
      {"longest_stall",
       "microseconds",
       1e3,
       constant(kRounds),
       {{"left alone", [] { return beside_waiters(false, true); }},
        {"passes flat out", [] { return beside_waiters(true, true); }}},
       {}},
      {"longest_wait_for_the_collector",
       "microseconds",
       1e3,
       constant(kRounds),
       {{"passes flat out", longest_lock_wait}},
       {}},
      {"million_in_pairs",
       "ms",
       1e6,
       constant(0),
       {{"weft", [] { return collect_once(Shape::kPairs, 1'000'000, true); }},
        {"go, 15M messages", [] { return go(1, "pingpong", kGoRounds); }, 0, kGoRounds}},
       {{"go, 15M messages", "weft", 3}}},
  };
  for (const bool dead : {false, true}) {
    all.push_back(scaling("ring", Shape::kRing, dead));
    all.push_back(scaling("chain", Shape::kChain, dead));
    all.push_back(scaling("star", Shape::kStar, dead));
  }
  for (Workload& workload : ending_workloads()) all.push_back(std::move(workload));
  return all;
}

}  // namespace
}  // namespace bench

int main(int argc, char** argv) {
  if (argc == 4 && std::string(argv[1]) == "apart")
    return bench::print_sample(argv[2], std::stoll(argv[3]));
  return bench::run_all(argc, argv, bench::workloads());
}
