#include "bench/fibres.h"

namespace bench {
namespace {

using weft::In;
using weft::Out;
using weft::Task;

Task<> write_count(std::int64_t items, Out<Word> out) {
  for (std::int64_t i = 0; i < items; ++i) co_await out.write(i);
}

In<Word> count(std::int64_t items) {
  auto [in, out] = weft::channel<Word>();
  weft::spawn(write_count(items, std::move(out)));
  return std::move(in);
}

Task<> sum(In<Word> in, Word* result) {
  Word total = 0;
  while (const auto x = co_await in.next()) total += *x;
  *result = total;
}

Task<> work(std::int64_t rounds, In<Word> in, Out<Word> out) {
  for (;;) co_await out.write(churn(co_await in.read(), rounds));
}

Task<> numbers(Out<std::uint32_t> out) {
  for (std::uint32_t i = 2;; ++i) co_await out.write(i);
}

Task<> strike(std::uint32_t prime, In<std::uint32_t> in, Out<std::uint32_t> out) {
  for (;;) {
    const std::uint32_t x = co_await in.read();
    if (x % prime != 0) co_await out.write(x);
  }
}

Task<> skynet_node(Word first, Word size, Out<Word> parent) {
  if (size == 1) {
    co_await parent.write(first);
    co_return;
  }
  const auto children = weft::channel<Word>();
  for (Word i = 0; i < 10; ++i) {
    weft::spawn(skynet_node(first + i * size / 10, size / 10, children.out));
  }
  Word total = 0;
  for (int i = 0; i < 10; ++i) total += co_await children.in.read();
  co_await parent.write(total);
}

}  // namespace

Task<> increment(In<Word> in, Out<Word> out) {
  for (;;) co_await out.write(co_await in.read() + 1);
}

Task<> ping_pong(std::int64_t rounds, Word* result) {
  auto there = weft::channel<Word>();
  auto back = weft::channel<Word>();
  weft::spawn(increment(std::move(there.in), std::move(back.out)));
  Word x = 0;
  for (std::int64_t i = 0; i < rounds; ++i) {
    co_await there.out.write(x);
    x = co_await back.in.read();
  }
  *result = x;
}

Task<> chain(std::int64_t items, int stages, Word* result) {
  In<Word> last = count(items);
  for (int i = 0; i < stages; ++i) {
    auto next = weft::channel<Word>();
    weft::spawn(increment(std::exchange(last, std::move(next.in)), std::move(next.out)));
  }
  co_await sum(std::move(last), result);
}

Task<> sieve(int primes, Word* result) {
  auto first = weft::channel<std::uint32_t>();
  weft::spawn(numbers(std::move(first.out)));
  In<std::uint32_t> last = std::move(first.in);
  for (int i = 0; i < primes; ++i) {
    const std::uint32_t prime = co_await last.read();
    *result += prime;
    auto next = weft::channel<std::uint32_t>();
    weft::spawn(strike(prime, std::exchange(last, std::move(next.in)), std::move(next.out)));
  }
}

Task<> skynet(Word leaves, Word* result) {
  auto total = weft::channel<Word>();
  weft::spawn(skynet_node(0, leaves, std::move(total.out)));
  *result = co_await total.in.read();
}

Task<> fan_out(std::int64_t items, std::int64_t rounds, Word* result) {
  const In<Word> in = count(items);
  auto out = weft::channel<Word>();
  for (int i = 0; i < 8; ++i) weft::spawn(work(rounds, in, out.out));
  out.out.reset();
  co_await sum(std::move(out.in), result);
}

Task<> two_stages(std::int64_t items, std::int64_t rounds, Word* result) {
  auto middle = weft::channel<Word>();
  auto last = weft::channel<Word>();
  weft::spawn(work(rounds, count(items), std::move(middle.out)));
  weft::spawn(work(rounds, std::move(middle.in), std::move(last.out)));
  co_await sum(std::move(last.in), result);
}

Task<> two_way_select(std::int64_t items, Word* result) {
  const In<Word> a = count(items / 2);
  const In<Word> b = count(items / 2);
  Word total = 0;
  for (std::int64_t i = 0; i < items; ++i) {
    const auto got = co_await weft::select(a.read(), b.read());
    total += got.index() == 0 ? std::get<0>(got) : std::get<1>(got);
  }
  *result = total;
}

}  // namespace bench
