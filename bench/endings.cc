#include "bench/endings.h"

#include <atomic>
#include <chrono>
#include <ctime>
#include <filesystem>
#include <iostream>
#include <thread>

#include "weft/core/core.h"
#include "weft/io/time.h"

namespace bench {
namespace {

using namespace std::chrono_literals;
using weft::In;
using weft::Out;
using weft::Task;
using Count = std::atomic<std::uint64_t>;

Sample apart(const std::string& arguments) {
  const std::string self = std::filesystem::read_symlink("/proc/self/exe");
  return sample_from("'" + self + "' apart " + arguments);
}

void say_nothing(const absl::Status& /*status*/) {}

Task<> wait_once(In<int> in) { co_await in.read(); }

Task<> crowd(std::int64_t size, In<int> stop) {
  const auto ends = weft::channel<int>();
  for (; size > 0; --size) weft::spawn(wait_once(ends.in));
  co_await stop.read();
}

Task<> crawl(weft::Channel<int> queue, Count* visited) {
  while (const auto depth = co_await queue.in.next()) {
    ++*visited;
    for (int i = 0; i < 2 && *depth > 0; ++i) co_await queue.out.write(*depth - 1);
  }
}

constexpr int kCrawls = 200;

// 64 workers feed their own queue, and end by the collector, while other fibres sit idle.
Sample crawler(std::int64_t bystanders) {
  const auto stop = weft::channel<int>();
  weft::Pool other({.threads = 1});
  weft::Pool pool({.threads = 2, .on_lock_up = say_nothing});
  other.spawn(crowd(bystanders, stop.in));
  std::this_thread::sleep_for(300ms);
  Count visited = 0;
  return timed([&] {
    for (int round = 0; round < kCrawls; ++round) {
      auto queue = weft::channel<int>(4096);
      queue.out.blocking_write(8);
      for (int i = 0; i < 64; ++i) pool.spawn(crawl(queue, &visited));
      queue = {};
      require(pool.wait());
    }
    return visited.load();
  });
}

Task<> nest(std::int64_t depth, std::stop_token token, Count* count) {
  ++*count;
  if (depth > 1)
    require(co_await weft::scope(nest(depth - 1, token, count), {.stop_token = token}));
}

std::uint64_t deep_token(std::int64_t size) {
  Count count = 0;
  const std::stop_source source;
  weft::Pool pool({.threads = 2});
  pool.spawn(nest(size, source.get_token(), &count));
  require(pool.wait());
  return count;
}

// Each run leaves a fibre behind.
std::uint64_t runs(std::int64_t size) {
  std::vector<Out<int>> kept;
  for (std::int64_t i = 0; i < size; ++i) {
    auto [in, out] = weft::channel<int>();
    kept.push_back(std::move(out));
    require(weft::run(wait_once(std::move(in)), {.on_lock_up = say_nothing}));
  }
  return weft::stats().live_fibres;
}

Task<> stage(weft::Channel<int> own, Out<int> /*next*/, Count* count) {
  co_await own.in.next();
  ++*count;
}

// Each stage of a row keeps a spare end of its own input, so each needs the collector in turn.
std::uint64_t spares(std::int64_t size) {
  Count count = 0;
  weft::Pool pool({.threads = 2, .on_lock_up = say_nothing});
  pool.spawn([&]() -> Task<> {
    auto own = weft::channel<int>();
    for (std::int64_t i = 0; i < size; ++i) {
      const auto next = weft::channel<int>();
      weft::spawn(stage(std::exchange(own, next), next.out, &count));
    }
    co_return;
  });
  require(pool.wait());
  return count;
}

// Each sample has a process of its own, so that neither size finds its memory ready.
Workload at_two_sizes(const std::string& name, std::int64_t size) {
  const auto contender = [=](std::int64_t n) -> Contender {
    return {std::to_string(n), [=] { return apart(name + " " + std::to_string(n)); }, 0, n};
  };
  return {name,
          "ms",
          1e6,
          constant(0),
          {contender(size), contender(10 * size)},
          {{.over = std::to_string(10 * size), .under = std::to_string(size), .at_most = 13}}};
}

constexpr int kTopics = 20'000;

// A routing table of traced vectors, and no garbage. It counts the fibre's own wake-ups too.
Sample pacer() {
  std::atomic<std::size_t> made = 0;
  weft::Pool pool({.threads = 1});
  pool.spawn([&]() -> Task<> {
    const auto ends = weft::channel<int>();
    weft::vector<weft::vector<Out<int>>> topics(kTopics);
    for (auto& topic : topics) topic.push_back(ends.out);
    made = topics.size();
    for (;;) co_await weft::sleep_for(10ms);
  });
  std::this_thread::sleep_for(500ms);
  const std::clock_t before = std::clock();
  std::this_thread::sleep_for(3s);
  return {100.0 * static_cast<double>(std::clock() - before) / CLOCKS_PER_SEC / 3, made};
}

constexpr std::int64_t kBurst = 1'000'000;

Sample memory_after_burst() {
  weft::Pool pool({.threads = 2});
  {
    std::vector<Out<int>> kept;
    kept.reserve(kBurst);
    for (std::int64_t i = 0; i < kBurst; ++i) {
      auto [in, out] = weft::channel<int>();
      kept.push_back(std::move(out));
      pool.spawn(wait_once(std::move(in)));
    }
    while (pool.stats().waiting_fibres < kBurst) std::this_thread::sleep_for(1ms);
  }
  require(pool.wait());
  std::this_thread::sleep_for(4s);
  return {static_cast<double>(resident_bytes()),
          static_cast<std::uint64_t>(pool.stats().reclaimed_fibres)};
}

}  // namespace

std::vector<Workload> ending_workloads() {
  return {
      {"crawler",
       "microseconds a crawl",
       1e3 * kCrawls,
       constant(511 * kCrawls),
       {{"alone", [] { return crawler(0); }},
        {"100,000 bystanders", [] { return crawler(100'000); }}},
       {{.over = "100,000 bystanders", .under = "alone", .at_most = 1.25}}},
      at_two_sizes("deep_token", 20'000),
      at_two_sizes("runs", 2'000),
      at_two_sizes("spares", 2'500),
      {"pacer",
       "% of a core",
       1,
       constant(kTopics),
       {{"weft", pacer}},
       {{.over = "weft", .under = "", .at_most = 8.5}}},
      {"after_burst",
       "MB resident",
       1 << 20,
       constant(kBurst),
       {{"weft", [] { return apart("burst " + std::to_string(kBurst)); }}},
       {{.over = "weft", .under = "", .at_most = 10}}},
  };
}

int print_sample(const std::string& name, std::int64_t size) {
  const auto work = name == "runs" ? runs : name == "spares" ? spares : deep_token;
  const Sample sample = name == "burst" ? memory_after_burst() : timed([&] { return work(size); });
  std::cout << std::fixed << sample.value << ' ' << sample.checksum << '\n';
  return 0;
}

}  // namespace bench
