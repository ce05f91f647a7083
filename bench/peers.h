// The C++ peers, where they can express the work.
#pragma once

#include <cstdint>
#include <functional>
#include <vector>

#include "bench/harness.h"

namespace bench {

// Boost.Fiber, with unbuffered channels, on one thread.
Sample boost_ping_pong(std::int64_t rounds);
Sample boost_chain(std::int64_t items, int stages);

struct TbbStage {
  bool parallel;
  std::function<std::uint64_t(std::uint64_t)> map;
};

// oneTBB's `parallel_pipeline`: counts to `items`, maps through `stages`, and sums in order.
Sample tbb_pipeline(int threads, std::int64_t items, const std::vector<TbbStage>& stages);

}  // namespace bench
