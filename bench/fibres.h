// The core workloads, written with Weft. Each gives its checksum through a pointer.
#pragma once

#include <cstdint>
#include <string>
#include <utility>

#include "bench/harness.h"
#include "weft/core/core.h"

namespace bench {

using Word = std::uint64_t;

weft::Task<> ping_pong(std::int64_t rounds, Word* result);
weft::Task<> chain(std::int64_t items, int stages, Word* result);
weft::Task<> sieve(int primes, Word* result);
weft::Task<> skynet(Word leaves, Word* result);
weft::Task<> fan_out(std::int64_t items, std::int64_t rounds, Word* result);
weft::Task<> two_stages(std::int64_t items, std::int64_t rounds, Word* result);
weft::Task<> two_way_select(std::int64_t items, Word* result);

// Writes `x + 1` for each `x`.
weft::Task<> increment(weft::In<Word> in, weft::Out<Word> out);

// From the spawn until every fibre has gone.
template <typename Workload, typename... Arguments>
Sample on_pool(int threads, Workload workload, Arguments... arguments) {
  weft::Pool pool({.threads = threads});
  return timed([&] {
    Word result = 0;
    pool.spawn(workload(arguments..., &result));
    require(pool.wait());
    return result;
  });
}

// Adds "weft N" and "go N" for 1 and 2 threads, with their ratios.
template <typename Weft, typename Go>
Workload against_go(Workload workload, Weft weft, Go go_peer, double on_one, double on_two) {
  for (const int threads : {1, 2}) {
    const std::string n = " " + std::to_string(threads);
    workload.contenders.push_back({"weft" + n, [=] { return weft(threads); }});
    workload.contenders.push_back({"go" + n, [=] { return go_peer(threads); }});
    workload.ratios.push_back({"go" + n, "weft" + n, threads == 1 ? on_one : on_two});
  }
  return workload;
}

inline Word triangle(Word n) { return n * (n - 1) / 2; }

}  // namespace bench
