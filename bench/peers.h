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

// Recursive fork-join on oneTBB's `task_group`, with no cut-off.
Sample tbb_fib(int threads, int n);
Sample tbb_queens(int threads, int size);
Sample tbb_skynet(int threads, std::uint64_t leaves);

// The queens on a board's first rows, as the squares of the next that they attack.
struct Board {
  bool is_full() const { return columns == all; }
  std::uint32_t free() const { return all & ~(columns | rising | falling); }
  Board with(std::uint32_t square) const {
    return {all, columns | square, (rising | square) << 1, (falling | square) >> 1};
  }

  std::uint32_t all;
  std::uint32_t columns = 0;
  std::uint32_t rising = 0;
  std::uint32_t falling = 0;
};

}  // namespace bench
