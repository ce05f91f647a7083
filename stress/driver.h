// What every stress program shares: flags, a seed for each round, injected delays and a watchdog.
//
//   PROGRAM [--seconds=N] [--seed=S] [--workers=N]
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <random>
#include <string_view>
#include <vector>

#include "weft/core/core.h"

namespace stress {

class Random {
 public:
  explicit Random(std::uint64_t seed) : engine_(seed) {}

  int below(int bound) { return static_cast<int>(engine_() % static_cast<std::uint64_t>(bound)); }
  int between(int least, int most) { return least + below(most - least + 1); }
  bool one_in(int n) { return below(n) == 0; }
  std::uint64_t seed() { return engine_(); }

 private:
  std::mt19937_64 engine_;
};

// Prints `what` and the round's seed, and ends the program.
[[noreturn]] void fail(std::string_view what);

inline void check(bool condition, std::string_view what) {
  if (!condition) fail(what);
}

// An `on_lock_up` for networks that are meant to have them.
inline void ignore(const absl::Status& /*status*/) {}

// Up to `--workers`.
int some_workers(Random& random);

// One to three pools.
std::vector<std::unique_ptr<weft::Pool>> some_pools(Random& random,
                                                    weft::Pool::Options options = {});

// Runs rounds, with seeds from `--seed` up, until `--seconds` have passed. A thread calls
// `weft::collect` flat out during most. After each, no fibre, frame or channel may be left.
int run_rounds(int argc, char** argv, const std::function<void(Random&)>& round);

}  // namespace stress
