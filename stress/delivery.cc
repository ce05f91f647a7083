// Several pools and outside threads share channels. Every value must arrive exactly once, and each
// reader must see each writer's values in order.
#include <algorithm>
#include <array>
#include <atomic>
#include <memory>
#include <span>
#include <string>
#include <thread>
#include <vector>

#include "stress/driver.h"

namespace stress {
namespace {

using weft::In;
using weft::Out;
using weft::Task;

constexpr int kEach = 150;

// Values travel as words, as objects that move under the lock, and as objects that do not.
int number_of(const std::string& value) { return std::stoi(value); }
int number_of(int value) { return value; }
int number_of(const std::unique_ptr<int>& value) { return *value; }

template <typename T>
T make(int number) {
  if constexpr (std::is_same_v<T, int>) {
    return number;
  } else if constexpr (std::is_same_v<T, std::string>) {
    return std::to_string(number) + std::string(20, ' ');
  } else {
    return std::make_unique<int>(number);
  }
}

// Some of the numbers from `next` on, which it advances.
template <typename T>
std::vector<T> make_run(int& next, int end, Random& random) {
  std::vector<T> run;
  for (int count = std::min(end - next, random.between(1, 70)); count > 0; --count)
    run.push_back(make<T>(next++));
  return run;
}

class Reader {
 public:
  explicit Reader(std::vector<std::atomic<int>>& arrivals)
      : arrivals_(arrivals), last_(arrivals.size() / kEach, -1) {}

  void take(int number) {
    check(std::exchange(last_[number / kEach], number) < number,
          "a writer's values are out of order");
    arrivals_[number].fetch_add(1, std::memory_order_relaxed);
  }

 private:
  std::vector<std::atomic<int>>& arrivals_;
  std::vector<int> last_;
};

template <typename T>
Task<> write_in_fibre(int first, Out<T> out, std::uint64_t seed) {
  Random random(seed);
  for (int number = first; number < first + kEach;) {
    if (random.one_in(40)) {
      co_await out.write_many(make_run<T>(number, first + kEach, random));
      continue;
    }
    T value = make<T>(number++);
    if (random.one_in(4) && out.try_write(std::move(value))) continue;
    co_await out.write(std::move(value));  // NOLINT(bugprone-use-after-move)
    if (random.one_in(8)) co_await weft::yield();
  }
}

template <typename T>
Task<> read_in_fibre(Reader reader, In<T> in) {
  for (;;) {
    reader.take(number_of(co_await in.read()));
    if (const auto value = in.try_read()) reader.take(number_of(*value));
    std::array<T, 5> some{};
    const std::size_t taken = co_await in.read_many(some);
    for (const T& value : std::span(some).first(taken)) reader.take(number_of(value));
  }
}

template <typename T>
void share_a_channel(Random& random, std::vector<std::unique_ptr<weft::Pool>>& pools,
                     std::vector<std::jthread>& threads, std::vector<std::atomic<int>>& arrivals) {
  const auto any_pool = [&]() -> weft::Pool& {
    return *pools[random.below(static_cast<int>(pools.size()))];
  };
  const weft::Channel<T> ends = weft::channel<T>(
      std::array{0, 0, random.between(1, 8), random.between(50, 200)}[random.below(4)]);
  for (int first = 0; first < static_cast<int>(arrivals.size()); first += kEach) {
    if (!random.one_in(4)) {
      any_pool().spawn(write_in_fibre(first, ends.out, random.seed()));
      continue;
    }
    threads.emplace_back([first, out = ends.out, own = Random(random.seed())]() mutable {
      for (int number = first; number < first + kEach;) {
        const bool taken =
            own.one_in(40) ? out.blocking_write_many(make_run<T>(number, first + kEach, own)) > 0
                           : out.blocking_write(make<T>(number++));
        check(taken, "a writer was refused while readers remain");
      }
      out.reset();
    });
  }
  for (int readers = random.between(1, 4); readers > 0; --readers) {
    if (!random.one_in(4)) {
      any_pool().spawn(read_in_fibre(Reader(arrivals), ends.in));
      continue;
    }
    threads.emplace_back([reader = Reader(arrivals), in = ends.in]() mutable {
      while (const auto value = in.blocking_next()) {
        reader.take(number_of(*value));
        std::array<T, 3> some{};
        for (const T& more : std::span(some).first(in.blocking_read_many(some)))
          reader.take(number_of(more));
      }
    });
  }
}

void round(Random& random) {
  auto pools = some_pools(random);
  std::vector<std::atomic<int>> words(static_cast<std::size_t>(kEach) * random.between(1, 4));
  std::vector<std::atomic<int>> objects(static_cast<std::size_t>(kEach) * random.between(1, 4));
  std::vector<std::atomic<int>> texts(static_cast<std::size_t>(kEach) * random.between(1, 4));
  {
    std::vector<std::jthread> threads;
    share_a_channel<std::string>(random, pools, threads, texts);
    share_a_channel<int>(random, pools, threads, words);
    share_a_channel<std::unique_ptr<int>>(random, pools, threads, objects);
  }
  for (const auto& pool : pools) check(pool->wait().ok(), "a pool failed");
  for (const auto* arrivals : {&words, &objects, &texts}) {
    for (const auto& count : *arrivals) check(count == 1, "a value was lost or repeated");
  }
}

}  // namespace
}  // namespace stress

int main(int argc, char** argv) { return stress::run_rounds(argc, argv, stress::round); }
