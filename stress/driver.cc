#include "stress/driver.h"

#include <unistd.h>

#include <array>
#include <atomic>
#include <chrono>
#include <csignal>
#include <cstdio>
#include <iostream>
#include <thread>

#include "absl/flags/flag.h"
#include "absl/flags/parse.h"
#include "runtime/core/base/sync.h"
#include "runtime/core/base/thread_state.h"
#include "stress/barrier_check.h"

ABSL_FLAG(int, seconds, 3, "How long to go on starting rounds");
ABSL_FLAG(std::uint64_t, seed, 0, "The first round's seed; 0 picks one");
ABSL_FLAG(int, workers, 3, "The most workers in a pool");

extern "C" [[gnu::weak]] void __sanitizer_set_death_callback(void (*callback)());

namespace stress {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

constexpr auto kLongestRound = 60s;

// Relaxed throughout, so that they order nothing for ThreadSanitizer.
std::atomic<std::uint64_t> round_seed{0};
std::atomic<std::uint32_t> delay_one_in{0};
std::atomic<bool> collecting{false};

// Safe in a signal handler.
void print_seed() {
  std::array<char, 64> text{};
  std::size_t start = text.size();
  text[--start] = '\n';
  for (std::uint64_t n = round_seed.load(std::memory_order_relaxed); n > 0; n /= 10) {
    text[--start] = static_cast<char>('0' + n % 10);
  }
  constexpr std::string_view kPrefix = "FAILED: repeat with --seed=";
  start -= kPrefix.size();
  kPrefix.copy(&text[start], kPrefix.size());
  [[maybe_unused]] const auto written = write(STDERR_FILENO, &text[start], text.size() - start);
}

void print_seed_on_death() {
  const auto handler = [](int signal) {
    print_seed();
    std::signal(signal, SIG_DFL);
    std::raise(signal);
  };
  std::signal(SIGABRT, handler);
  if (__sanitizer_set_death_callback != nullptr) return __sanitizer_set_death_callback(print_seed);
  std::signal(SIGSEGV, handler);
}

void delay() {
  thread_local std::minstd_rand random(std::hash<std::thread::id>()(std::this_thread::get_id()) +
                                       round_seed.load(std::memory_order_relaxed));
  const std::uint32_t odds = delay_one_in.load(std::memory_order_relaxed);
  if (odds == 0 || random() % odds != 0) return;
  if (random() % 4 == 0) {
    std::this_thread::sleep_for(std::chrono::microseconds(random() % 100));
  } else {
    std::this_thread::yield();
  }
}

void watch(const std::stop_token& stop) {
  std::uint64_t seen = 0;
  for (auto since = Clock::now(); !stop.stop_requested(); std::this_thread::sleep_for(100ms)) {
    const std::uint64_t current = round_seed.load(std::memory_order_relaxed);
    if (std::exchange(seen, current) != current) since = Clock::now();
    if (Clock::now() - since > kLongestRound) {
      fail("the round hangs, or has leaked a frame or a channel\n" +
           weft::dump({.max_fibres = 30}));
    }
  }
}

void collect_flat_out(const std::stop_token& stop) {
  while (!stop.stop_requested()) {
    if (collecting.load(std::memory_order_relaxed)) {
      weft::collect();
      std::this_thread::yield();
    } else {
      std::this_thread::sleep_for(1ms);
    }
  }
}

}  // namespace

void fail(std::string_view what) {
  std::cerr << what << '\n';
  print_seed();
  std::_Exit(1);
}

int some_workers(Random& random) { return random.between(1, absl::GetFlag(FLAGS_workers)); }

std::vector<std::unique_ptr<weft::Pool>> some_pools(Random& random, weft::Pool::Options options) {
  options.on_lock_up = ignore;
  std::vector<std::unique_ptr<weft::Pool>> pools(random.between(1, 3));
  for (auto& pool : pools) {
    options.threads = some_workers(random);
    pool = std::make_unique<weft::Pool>(options);
  }
  return pools;
}

int run_rounds(int argc, char** argv, const std::function<void(Random&)>& round) {
  absl::ParseCommandLine(argc, argv);
  const std::uint64_t given = absl::GetFlag(FLAGS_seed);
  const std::uint64_t first = given != 0 ? given : 1 + std::random_device()();
  print_seed_on_death();
  check_process_barrier();
  weft::internal::race_hook.store(delay);
  const std::jthread watchdog(watch);
  const std::jthread collector(collect_flat_out);

  const auto end = Clock::now() + std::chrono::seconds(absl::GetFlag(FLAGS_seconds));
  std::uint64_t seed = first;
  do {
    round_seed.store(seed, std::memory_order_relaxed);
    Random random(seed++);
    delay_one_in.store(std::array{0, 5, 30, 200}[random.below(4)], std::memory_order_relaxed);
    collecting.store(!random.one_in(4), std::memory_order_relaxed);
    round(random);
    // The watchdog reports anything that stays.
    while (weft::stats().live_fibres != 0 || weft::stats().live_channels != 0 ||
           weft::internal::total(&weft::internal::ThreadState::live_frames) != 0) {
      std::this_thread::sleep_for(100us);
      weft::collect();
    }
  } while (Clock::now() < end);
  const weft::Stats stats = weft::stats();
  std::cout << argv[0] << ": passed " << seed - first << " rounds from --seed=" << first << " ("
            << stats.spawned_fibres << " fibres, " << stats.collected_fibres << " collected, "
            << stats.collector_passes << " passes)\n";
  return 0;
}

}  // namespace stress
