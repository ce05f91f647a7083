// cobalt_peer 1 WORKLOAD SIZE: channel workloads on Boost.Cobalt, which has one thread. It prints the
// nanoseconds and the checksum. `tools/dev peers` builds it, since Debian 12's Boost has no Cobalt.
#include <boost/cobalt.hpp>
#include <chrono>
#include <cstdint>
#include <iostream>
#include <string>

namespace cobalt = boost::cobalt;
using Word = std::uint64_t;

cobalt::promise<void> increment(Word n, cobalt::channel<Word>& in, cobalt::channel<Word>& out) {
  for (; n > 0; --n) {
    const Word x = co_await in.read();
    co_await out.write(x + 1);
  }
}

cobalt::promise<Word> ping_pong(Word n) {
  cobalt::channel<Word> there;
  cobalt::channel<Word> back;
  auto peer = increment(n, there, back);
  Word x = 0;
  for (; n > 0; --n) {
    co_await there.write(x);
    x = co_await back.read();
  }
  co_await peer;
  co_return x;
}

cobalt::promise<void> count(Word n, cobalt::channel<Word>& out) {
  for (Word i = 0; i < n; ++i) co_await out.write(i);
}

cobalt::promise<Word> buffered(Word n) {
  cobalt::channel<Word> channel(1024);
  auto writer = count(n, channel);
  Word sum = 0;
  for (; n > 0; --n) sum += co_await channel.read();
  co_await writer;
  co_return sum;
}

cobalt::main co_main(int /*argc*/, char** argv) {
  const Word n = std::stoull(argv[3]);
  const auto start = std::chrono::steady_clock::now();
  auto work = std::string(argv[2]) == "pingpong" ? ping_pong(n) : buffered(n);
  const Word checksum = co_await work;
  std::cout << (std::chrono::steady_clock::now() - start).count() << ' ' << checksum << '\n';
  co_return 0;
}
