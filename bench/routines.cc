// A switch between stackful coroutines, against Boost.Context's own.
#include <boost/context/fiber.hpp>

#include "bench/harness.h"
#include "weft/routines/stackful.h"

namespace bench {
namespace {

constexpr std::uint64_t kValues = 5'000'000;

Sample with_weft() {
  const auto counter = weft::Coroutine::create({}, [] {
    for (std::uint64_t n = 0;; ++n) weft::Coroutine::detach(n);
  });
  return timed([&] {
    std::uint64_t total = 0;
    for (std::uint64_t i = 0; i < kValues; ++i) total += counter->call().as<std::uint64_t>();
    return total;
  });
}

Sample with_boost() {
  std::uint64_t value = 0;
  boost::context::fiber counter([&](boost::context::fiber&& caller) {
    for (; value < kValues; ++value) caller = std::move(caller).resume();
    return std::move(caller);
  });
  return timed([&] {
    std::uint64_t total = 0;
    for (std::uint64_t i = 0; i < kValues; ++i) {
      counter = std::move(counter).resume();
      total += value;
    }
    return total;
  });
}

}  // namespace
}  // namespace bench

int main(int argc, char** argv) {
  using namespace bench;
  return run_all(argc, argv,
                 {{"switch",
                   "ns",
                   2 * kValues,
                   constant(kValues * (kValues - 1) / 2),
                   {{"weft", with_weft}, {"boost.context", with_boost}},
                   {{.over = "weft", .under = "boost.context", .at_most = 2}}}});
}
