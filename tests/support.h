// What the tests share.
#pragma once

#include <atomic>
#include <chrono>
#include <functional>
#include <mutex>
#include <numeric>
#include <string>
#include <thread>
#include <utility>
#include <vector>

#include "gmock/gmock.h"
#include "gtest/gtest.h"
#include "weft/core/core.h"

#define EXPECT_OK(status) EXPECT_EQ((status), absl::OkStatus())

namespace weft::test {

using namespace std::chrono_literals;
using ::testing::ElementsAre;
using ::testing::HasSubstr;
using ::testing::IsEmpty;
using ::testing::Not;
using ::testing::UnorderedElementsAre;

// Sizes that are meant to be huge. A sanitizer's frames are large enough for a tenth to do.
#if defined(__SANITIZE_THREAD__) || defined(__SANITIZE_ADDRESS__)
inline constexpr int kHuge = 100'000;
#elif defined(__has_feature)
inline constexpr int kHuge =
    __has_feature(thread_sanitizer) || __has_feature(address_sanitizer) ? 100'000 : 1'000'000;
#else
inline constexpr int kHuge = 1'000'000;
#endif

MATCHER_P2(StatusIs, code, text, "") {
  return arg.code() == code && arg.message().find(text) != absl::string_view::npos;
}

template <typename Exception = UsageError>
auto throws(const char* text) {
  return ::testing::ThrowsMessage<Exception>(HasSubstr(text));
}

// Waits for something that another thread is bound to do. The limit only turns a hang into a
// failure.
template <typename Condition>
bool eventually(Condition condition) {
  const auto limit = std::chrono::steady_clock::now() + 60s;
  while (!condition()) {
    if (std::chrono::steady_clock::now() > limit) return false;
    std::this_thread::yield();
  }
  return true;
}

// Adds one to a count when it is destroyed.
class Farewell {
 public:
  explicit Farewell(std::atomic<int>& count) : count_(&count) {}
  Farewell(Farewell&& other) noexcept : count_(std::exchange(other.count_, nullptr)) {}
  Farewell& operator=(Farewell&&) = delete;
  ~Farewell() {
    if (count_ != nullptr) ++*count_;
  }

 private:
  std::atomic<int>* count_;
};

// Calls a function when it is destroyed.
template <typename F>
struct AtExit {
  explicit AtExit(F function) : f(std::move(function)) {}
  AtExit(const AtExit&) = delete;
  AtExit& operator=(const AtExit&) = delete;
  ~AtExit() { f(); }
  F f;
};

// Keeps what an `on_lock_up` or `on_error` is told.
class Reports {
 public:
  std::function<void(const absl::Status&)> handler() {
    return [this](const absl::Status& status) {
      const std::lock_guard hold(mutex_);
      texts_.push_back(status.ToString());
    };
  }
  std::vector<std::string> take() {
    const std::lock_guard hold(mutex_);
    return std::exchange(texts_, {});
  }

 private:
  std::mutex mutex_;
  std::vector<std::string> texts_;
};

// Runs what `make` gives under `run`, under seeds and on pools, and gives `check` each status.
template <typename Make, typename Check>
void every_way(Make make, Check check, bool strict = false) {
  const auto ignore = [](const absl::Status& /*status*/) {};
  check(run(make(), {.strict = strict, .on_lock_up = ignore}));
  for (std::uint64_t seed = 0; seed < 20; ++seed) {
    check(run(make(), {.seed = seed, .strict = strict, .on_lock_up = ignore}));
  }
  for (const int threads : {1, 3}) {
    Pool pool({.threads = threads, .strict = strict, .on_lock_up = ignore});
    for (int round = 0; round < 20; ++round) {
      pool.spawn(make());
      check(pool.wait());
    }
  }
}

inline void expect_ok(const absl::Status& status) { EXPECT_OK(status); }

inline std::vector<int> iota(int count, int first = 0) {
  std::vector<int> values(count);
  std::iota(values.begin(), values.end(), first);
  return values;
}

inline Task<> write_all(std::vector<int> values, Out<int> out) {
  for (const int value : values) co_await out.write(value);
}

inline Task<> read_all(In<int> in, std::vector<int>* values) {
  for (;;) values->push_back(co_await in.read());
}

inline Task<> relay(In<int> in, Out<int> out, Farewell /*farewell*/) {
  for (;;) co_await out.write(co_await in.read());
}

// Writes the sum of its input, at the end of the stream.
inline Task<> flush_sum(In<int> in, Out<int> out) {
  int sum = 0;
  while (const auto x = co_await in.next()) sum += *x;
  co_await out.write(sum);
}

inline Task<> spin_for_ever() {
  for (;;) co_await yield();
}

inline Task<> fail(const char* message) {
  throw std::runtime_error(message);
  co_return;
}

}  // namespace weft::test
