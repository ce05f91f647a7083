// What the benchmarks of flows share.
#pragma once

#include <cstdint>
#include <utility>

#include "bench/harness.h"
#include "weft/flow/flow.h"

namespace bench {

// The Go peer has the same. A checksum is the sum of `mix` over the results.
inline std::uint64_t mix(std::uint64_t a, std::uint64_t b = 0, std::uint64_t c = 0) {
  std::uint64_t x = (a + 1) * 0x9e3779b97f4a7c15 + b * 0xc2b2ae3d27d4eb4f + c * 0x165667b19e3779f9;
  x = (x ^ (x >> 32)) * 0xd6e8feb86659fd93;
  return x ^ (x >> 32);
}

// Times a flow, whose sink adds up `digest` of each result.
template <typename F, typename Digest>
Sample run_flow(int threads, const F& results, Digest digest) {
  weft::Pool pool({.threads = threads});
  return timed([&] {
    std::uint64_t sum = 0;
    pool.spawn(results | weft::chips::procedure(
                             [&](const typename F::value_type& result) { sum += digest(result); }));
    require(pool.wait());
    return sum;
  });
}

}  // namespace bench
