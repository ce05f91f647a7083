// Fusion and `parallel`, against a plain loop and oneTBB.
#include <chrono>
#include <ranges>
#include <string>
#include <vector>

#include "bench/peers.h"
#include "benchmark/benchmark.h"
#include "weft/weft.h"

namespace bench {
namespace {

using namespace std::chrono_literals;
using Word = std::uint64_t;
namespace chips = weft::chips;

template <int kStage>
Word mix(Word x) {
  return (x ^ (x >> (kStage + 20))) * (0x9e3779b97f4a7c15 + 2 * kStage);
}

template <int... kStage>
struct Stages {
  static Word plain(std::int64_t items) {
    Word total = 0;
    for (std::int64_t i = 0; i < items; ++i) {
      Word x = i;
      ((x = mix<kStage>(x)), ...);
      benchmark::DoNotOptimize(x);
      total += x;
    }
    return total;
  }

  static weft::Transducer<Word, Word> piped() {
    return (... | chips::function([](Word x) { return mix<kStage>(x); }));
  }

  static std::vector<TbbStage> for_tbb() { return {{true, mix<kStage>}...}; }
};
using Eight = Stages<0, 1, 2, 3, 4, 5, 6, 7>;

Sample through(int threads, std::int64_t items, const weft::Transducer<Word, Word>& stages) {
  weft::Pool pool({.threads = threads});
  return timed([&] {
    Word total = 0;
    pool.spawn(chips::source_from_list(std::views::iota(Word{0}, static_cast<Word>(items))) |
               stages | chips::procedure([&total](Word x) { total += x; }));
    require(pool.wait());
    return total;
  });
}

Workload fusion() {
  constexpr std::int64_t kItems = 2'000'000;
  return {"fusion",
          "ns an item",
          kItems,
          [] { return Eight::plain(kItems); },
          {{"weft", [] { return through(1, kItems, Eight::piped()); }},
           {"loop", [] { return timed([] { return Eight::plain(kItems); }); }},
           {"tbb 1", [] { return tbb_pipeline(1, kItems, Eight::for_tbb()); }},
           {"tbb 2", [] { return tbb_pipeline(2, kItems, Eight::for_tbb()); }}},
          {{"tbb 1", "weft", 13},
           {"tbb 2", "weft", 28},
           {.over = "weft", .under = "loop", .at_most = 2.3}}};
}

Workload ordered(const std::string& name, std::chrono::nanoseconds work) {
  const std::int64_t items = 400ms / work;
  const auto map = [rounds = rounds_for(work)](Word x) { return churn(x, rounds); };
  return {name,
          "ns an item",
          static_cast<double>(items),
          [=] { return churn_sum(items, rounds_for(work)); },
          {{"weft 2", [=] { return through(2, items, chips::parallel(2, map)); }},
           {"tbb 2", [=] { return tbb_pipeline(2, items, {{true, map}}); }}},
          {{"tbb 2", "weft 2", 0.8}}};
}

}  // namespace
}  // namespace bench

int main(int argc, char** argv) {
  using namespace bench;
  return run_all(argc, argv,
                 {fusion(), ordered("parallel_1us", 1us), ordered("parallel_3.5us", 3500ns),
                  ordered("parallel_35us", 35us)});
}
