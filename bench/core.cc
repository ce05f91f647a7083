// Channels and the scheduler, against Go, Boost.Fiber and oneTBB.
#include <sched.h>

#include <chrono>
#include <ctime>
#include <filesystem>
#include <iostream>
#include <string>
#include <thread>
#include <vector>

#include "bench/fibres.h"
#include "bench/peers.h"

namespace bench {
namespace {

using namespace std::chrono_literals;

constexpr std::int64_t kMillion = 1'000'000;

Word sum_of_primes(int count) {
  Word total = 0;
  for (Word n = 2; count > 0; ++n) {
    Word divisor = 2;
    while (divisor * divisor <= n && n % divisor != 0) ++divisor;
    if (divisor * divisor <= n) continue;
    total += n;
    --count;
  }
  return total;
}

Workload fan_out_workload(const std::string& name, std::chrono::nanoseconds work, double target) {
  const std::int64_t items = 400ms / work;
  const std::int64_t rounds = rounds_for(work);
  const std::vector<TbbStage> stages = {{true, [=](Word x) { return churn(x, rounds); }}};
  return against_go(
      {name,
       "ns an item",
       static_cast<double>(items),
       [=] { return churn_sum(items, rounds); },
       {{"tbb 1", [=] { return tbb_pipeline(1, items, stages); }},
        {"tbb 2", [=] { return tbb_pipeline(2, items, stages); }}},
       {{"weft 1", "weft 2", target}, {"tbb 1", "tbb 2"}, {"go 1", "go 2"}}},
      [=](int threads) { return on_pool(threads, fan_out, items, rounds); },
      [=](int threads) { return go(threads, "fanout", items, rounds); }, 0, 0);
}

Workload two_stage_workload() {
  constexpr std::int64_t kItems = 200;
  const std::int64_t rounds = rounds_for(1ms);
  const TbbStage stage = {false, [=](Word x) { return churn(x, rounds); }};
  return {"two_stages",
          "ns an item",
          kItems,
          [=] { return churn_sum(kItems, 2 * rounds); },
          {{"weft 1", [=] { return on_pool(1, two_stages, kItems, rounds); }},
           {"weft 2", [=] { return on_pool(2, two_stages, kItems, rounds); }},
           {"tbb 2", [=] { return tbb_pipeline(2, kItems, {stage, stage}); }}},
          {{"weft 1", "weft 2", 1.8}, {"tbb 2", "weft 2"}}};
}

Sample chain_on_one_cpu(int threads) {
  Sample sample;
  std::thread([&] {
    cpu_set_t one;
    CPU_ZERO(&one);
    CPU_SET(sched_getcpu(), &one);
    sched_setaffinity(0, sizeof(one), &one);
    sample = on_pool(threads, chain, kMillion, 8);
  }).join();
  return sample;
}

weft::Task<> wait_once(weft::In<Word> in) { co_await in.read(); }

// Runs in a process of its own, where no memory has been used before.
void print_waiting_memory() {
  weft::Pool pool({.threads = 1});
  const std::int64_t before = resident_bytes();
  std::vector<weft::Out<Word>> writers;
  writers.reserve(kMillion);
  for (std::int64_t i = 0; i < kMillion; ++i) {
    auto [in, out] = weft::channel<Word>();
    pool.spawn(wait_once(std::move(in)));
    writers.push_back(std::move(out));
  }
  while (pool.stats().waiting_fibres < kMillion) std::this_thread::sleep_for(1ms);
  std::this_thread::sleep_for(1s);  // The collector gives back what it used to look at them.
  std::cout << resident_bytes() - before << ' ' << weft::stats().live_fibres << '\n';
}

Sample idle_pool() {
  weft::Pool pool({.threads = 2});
  auto [in, out] = weft::channel<Word>();
  pool.spawn(wait_once(std::move(in)));
  const std::clock_t before = std::clock();
  std::this_thread::sleep_for(1s);
  return {100.0 * static_cast<double>(std::clock() - before) / CLOCKS_PER_SEC,
          static_cast<Word>(pool.stats().waiting_fibres)};
}

std::vector<Workload> workloads() {
  constexpr std::int64_t kRounds = 2 * kMillion;
  constexpr std::int64_t kItems = kMillion / 2;
  const std::string self = std::filesystem::read_symlink("/proc/self/exe");
  return {
      against_go(
          {"ping_pong",
           "ns a message",
           2 * kRounds,
           constant(kRounds),
           {{"boost 1", [] { return boost_ping_pong(kRounds); }}},
           {{"boost 1", "weft 1"}}},
          [=](int threads) { return on_pool(threads, ping_pong, kRounds); },
          [](int threads) { return go(threads, "pingpong", kRounds); }, 10, 10),
      against_go(
          {"chain",
           "ns a message",
           9 * kItems,
           constant(triangle(kItems) + 8 * kItems),
           {{"boost 1", [] { return boost_chain(kItems, 8); }},
            {"tbb 1",
             [] { return tbb_pipeline(1, kItems, {8, {false, [](Word x) { return x + 1; }}}); }}},
           {{"boost 1", "weft 1"}, {"tbb 1", "weft 1"}}},
          [=](int threads) { return on_pool(threads, chain, kItems, 8); },
          [](int threads) { return go(threads, "chain", kItems, 8); }, 10, 10),
      against_go(
          {"sieve", "ms", 1e6, [] { return sum_of_primes(3000); }, {}, {}},
          [](int threads) { return on_pool(threads, sieve, 3000); },
          [](int threads) { return go(threads, "sieve", 3000); }, 3, 2),
      against_go(
          {"skynet", "ms", 1e6, constant(triangle(kMillion)), {}, {}},
          [=](int threads) { return on_pool(threads, skynet, kMillion); },
          [](int threads) { return go(threads, "skynet", kMillion); }, 8, 8),
      against_go(
          {"select", "ns a message", kRounds, constant(2 * triangle(kRounds / 2)), {}, {}},
          [=](int threads) { return on_pool(threads, two_way_select, kRounds); },
          [](int threads) { return go(threads, "select", kRounds); }, 3, 3),
      fan_out_workload("fan_out_3.5us", 3500ns, 1.5),
      fan_out_workload("fan_out_35us", 35us, 1.8),
      two_stage_workload(),
      {"one_cpu",
       "ns a message",
       9 * kMillion,
       constant(triangle(kMillion) + 8 * kMillion),
       {{"weft 1", [] { return chain_on_one_cpu(1); }},
        {"weft 8", [] { return chain_on_one_cpu(8); }}},
       {{.over = "weft 8", .under = "weft 1", .at_most = 2}}},
      {"waiting",
       "bytes a fibre",
       kMillion,
       constant(kMillion),
       {{"weft", [=] { return sample_from("'" + self + "' waiting"); }},
        {"go", [] { return go(1, "waiting", kMillion); }}},
       {{.over = "weft", .under = "", .at_most = 320}}},
      {"idle",
       "% of a core",
       1,
       constant(1),
       {{"weft 2", idle_pool}},
       {{.over = "weft 2", .under = "", .at_most = 1}}},
  };
}

}  // namespace
}  // namespace bench

int main(int argc, char** argv) {
  if (argc == 2 && std::string(argv[1]) == "waiting") {
    bench::print_waiting_memory();
    return 0;
  }
  return bench::run_all(argc, argv, bench::workloads());
}
