#include "bench/peers.h"

#include <array>
#include <deque>
#include <numeric>

#include "boost/fiber/fiber.hpp"
#include "boost/fiber/unbuffered_channel.hpp"
#include "oneapi/tbb/parallel_pipeline.h"
#include "oneapi/tbb/task_arena.h"
#include "oneapi/tbb/task_group.h"

namespace bench {
namespace {

using Word = std::uint64_t;
using BoostChannel = boost::fibers::unbuffered_channel<Word>;
constexpr auto kSuccess = boost::fibers::channel_op_status::success;

void increment(BoostChannel* in, BoostChannel* out) {
  for (Word x = 0; in->pop(x) == kSuccess;) out->push(x + 1);
  out->close();
}

Word fib(int n) {
  if (n < 2) return n;
  Word first = 0;
  tbb::task_group group;
  group.run([&] { first = fib(n - 1); });
  const Word second = fib(n - 2);
  group.wait();
  return first + second;
}

Word queens(const Board& board) {
  if (board.is_full()) return 1;
  std::array<Word, 16> counts{};
  std::size_t next = 0;
  tbb::task_group group;
  for (std::uint32_t free = board.free(); free != 0; free &= free - 1) {
    group.run(
        [count = &counts[next++], after = board.with(free & -free)] { *count = queens(after); });
  }
  group.wait();
  return std::reduce(counts.begin(), counts.end());
}

Word skynet(Word first, Word size) {
  if (size == 1) return first;
  std::array<Word, 10> sums{};
  tbb::task_group group;
  for (Word i = 0; i < sums.size(); ++i)
    group.run([&, i] { sums[i] = skynet(first + i * size / 10, size / 10); });
  group.wait();
  return std::reduce(sums.begin(), sums.end());
}

template <typename Work>
Sample in_arena(int threads, Work work) {
  tbb::task_arena arena(threads);
  return timed([&] { return arena.execute(work); });
}

}  // namespace

Sample tbb_fib(int threads, int n) {
  return in_arena(threads, [=] { return fib(n); });
}

Sample tbb_queens(int threads, int size) {
  return in_arena(threads, [=] { return queens({(1U << size) - 1}); });
}

Sample tbb_skynet(int threads, Word leaves) {
  return in_arena(threads, [=] { return skynet(0, leaves); });
}

Sample boost_ping_pong(std::int64_t rounds) {
  return timed([&] {
    BoostChannel there;
    BoostChannel back;
    boost::fibers::fiber echo(increment, &there, &back);
    Word x = 0;
    for (std::int64_t i = 0; i < rounds; ++i) {
      there.push(x);
      back.pop(x);
    }
    there.close();
    echo.join();
    return x;
  });
}

Sample boost_chain(std::int64_t items, int stages) {
  return timed([&] {
    std::deque<BoostChannel> channels(stages + 1);
    std::vector<boost::fibers::fiber> fibres;
    fibres.emplace_back([&] {
      for (std::int64_t i = 0; i < items; ++i) channels.front().push(i);
      channels.front().close();
    });
    for (int i = 0; i < stages; ++i) fibres.emplace_back(increment, &channels[i], &channels[i + 1]);
    Word total = 0;
    for (Word x = 0; channels.back().pop(x) == kSuccess;) total += x;
    for (auto& fibre : fibres) fibre.join();
    return total;
  });
}

Sample tbb_pipeline(int threads, std::int64_t items, const std::vector<TbbStage>& stages) {
  constexpr auto kInOrder = tbb::filter_mode::serial_in_order;
  std::int64_t next = 0;
  Word total = 0;
  auto filters = tbb::make_filter<void, Word>(kInOrder, [&](tbb::flow_control& control) -> Word {
    if (next == items) control.stop();
    return next++;
  });
  for (const TbbStage& stage : stages) {
    filters = filters & tbb::make_filter<Word, Word>(
                            stage.parallel ? tbb::filter_mode::parallel : kInOrder, stage.map);
  }
  const auto all = filters & tbb::make_filter<Word, void>(kInOrder, [&](Word x) { total += x; });
  tbb::task_arena arena(threads);
  arena.initialize();
  return timed([&] {
    arena.execute([&] { tbb::parallel_pipeline(std::size_t{8} * threads, all); });
    return total;
  });
}

}  // namespace bench
