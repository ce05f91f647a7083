// instructions WORKLOAD COUNT: does one thing COUNT times on one worker, for instructions.py to
// count.
#include <cstdint>
#include <string>
#include <utility>

#include "weft/core/core.h"

namespace {

using weft::In;
using weft::Out;
using weft::Task;
using Count = std::int64_t;

Task<> echo(In<Count> in, Out<Count> out) {
  for (;;) {
    const Count value = co_await in.read();
    co_await out.write(value);
  }
}

Task<Count> hand_offs(Count count) {
  auto there = weft::channel<Count>();
  auto back = weft::channel<Count>();
  weft::spawn(echo(std::move(there.in), std::move(back.out)));
  Count made = 0;
  while (made < count) {
    co_await there.out.write(made + 2);
    made = co_await back.in.read();
  }
  co_return made;
}

Task<> count_up(Out<Count> out) {
  for (Count value = 1;; ++value) co_await out.write(value);
}

Task<Count> through_buffer(Count count) {
  auto [in, out] = weft::channel<Count>(1024);
  weft::spawn(count_up(std::move(out)));
  Count last = 0;
  while (last < count) last = co_await in.read();
  co_return last;
}

[[gnu::noinline]] Task<Count> successor(Count value) { co_return value + 1; }

Task<Count> calls(Count count) {
  Count made = 0;
  while (made < count) made = co_await successor(made);
  co_return made;
}

// It gives how many forks it made.
Task<Count> forks(Count count) {
  if (count == 0) co_return 0;
  const auto [left, right] = co_await weft::when_all(forks(count >> 1), forks((count - 1) >> 1));
  co_return left + right + 1;
}

}  // namespace

int main(int argc, char** argv) {
  if (argc != 3) return 2;
  const std::string name = argv[1];
  const Count count = std::stol(argv[2]);
  const auto work = name == "hand-off" ? hand_offs
                    : name == "buffer" ? through_buffer
                    : name == "call"   ? calls
                                       : forks;
  weft::Pool pool({.threads = 1});
  return pool.submit(work(count)).get() == count ? 0 : 1;
}
