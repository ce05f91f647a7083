// A consumer's program that crosses threads in many ways, to be built with ThreadSanitizer. It uses
// only the core layer. With an argument it has a race of its own, which must be reported.
#include <atomic>
#include <cstddef>
#include <stdexcept>
#include <string>
#include <thread>
#include <utility>

#include "weft/core/core.h"

namespace {

using weft::In;
using weft::Out;
using weft::Task;

Task<> lengthen(In<std::string> in, Out<std::string> out) {
  for (;;) co_await out.write(co_await in.read() + " and more than fits in a short string");
}

Task<> make_cycle() {
  const auto there = weft::channel<std::string>();
  const auto back = weft::channel<std::string>();
  weft::spawn(lengthen(there.in, back.out));
  weft::spawn(lengthen(back.in, there.out));
  co_return;
}

Task<> fail() {
  throw std::runtime_error("as it was meant to");
  co_return;
}

// The flag is relaxed, so it orders nothing.
void race(weft::Pool& pool) {
  static int unguarded = 0;
  static std::atomic<bool> touched = false;
  pool.spawn([]() -> Task<> {
    touched.store(++unguarded > 0, std::memory_order_relaxed);
    co_return;
  });
  while (!touched.load(std::memory_order_relaxed)) std::this_thread::yield();
  ++unguarded;
}

bool exception_arrives(weft::Pool& pool) {
  try {
    pool.submit(fail()).get();
    return false;
  } catch (const std::runtime_error& error) {
    return std::string(error.what()) == "as it was meant to";
  }
}

}  // namespace

int main(int argc, char** /*argv*/) {
  constexpr std::size_t kValues = 2000;
  weft::Pool first({.threads = 3});
  weft::Pool second({.threads = 2});
  if (argc > 1) race(first);

  auto start = weft::channel<std::string>();
  auto middle = weft::channel<std::string>(4);
  auto end = weft::channel<std::string>();
  for (int i = 0; i < 4; ++i) first.spawn(lengthen(start.in, middle.out));
  second.spawn(lengthen(std::move(middle.in), std::move(end.out)));
  middle.out.reset();
  const std::jthread writer([out = std::move(start.out)]() mutable {
    for (std::size_t i = 0; i < kValues; ++i) out.blocking_write(std::to_string(i));
    out.reset();
  });

  std::size_t right = 0;
  while (const auto value = end.in.blocking_next()) {
    second.spawn(make_cycle());
    right += value->ends_with("short string") && exception_arrives(first) ? 1 : 0;
  }
  return right == kValues && first.wait().ok() && second.wait().ok() ? 0 : 1;
}
