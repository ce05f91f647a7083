#include "stress/barrier_check.h"

#include <array>
#include <atomic>
#include <chrono>
#include <cstdint>
#include <thread>

#include "runtime/core/base/barrier.h"
#include "runtime/core/base/cpus.h"
#include "runtime/core/base/sync.h"
#include "stress/driver.h"

namespace stress {
namespace {

// Plain memory that no sanitizer touches, since their atomics are barriers themselves.
struct alignas(weft::internal::kCacheLine) Line {
  volatile std::uint64_t round = 0;
};

Line favoured_flag;
Line revoker_mark;
std::array<Line, 16> ballast;

// Its stores queue behind others to lines that the revoker's core has, so they stay unseen for
// long.
__attribute__((noinline, no_sanitize("thread", "address", "undefined"))) bool favoured_sees_mark(
    std::uint64_t round) {
  for (Line& line : ballast) line.round = round;
  favoured_flag.round = round;
  return revoker_mark.round == round;
}

__attribute__((noinline, no_sanitize("thread", "address", "undefined"))) bool revoker_sees_flag(
    std::uint64_t round) {
  revoker_mark.round = round;
  weft::internal::process_barrier();
  return favoured_flag.round == round;
}

__attribute__((noinline, no_sanitize("thread", "address", "undefined"))) void take_ballast() {
  for (Line& line : ballast) line.round = 0;
}

void wait_for(const std::atomic<std::uint64_t>& counter, std::uint64_t value) {
  for (int spins = 0; counter.load() < value; ++spins) {
    if (spins > 10'000) std::this_thread::yield();
  }
}

}  // namespace

void check_process_barrier() {
  constexpr std::uint64_t kStop = ~std::uint64_t{0};
  weft::internal::prepare_process_barrier();
  if (!weft::internal::has_process_barrier() || weft::internal::available_cpus() < 2) return;
  std::atomic<std::uint64_t> begun = 0;
  std::atomic<std::uint64_t> ended = 0;
  std::atomic<bool> saw_mark = false;
  const std::jthread favoured([&] {
    for (std::uint64_t round = 1; wait_for(begun, round), begun.load() != kStop; ++round) {
      saw_mark = favoured_sees_mark(round);
      ended = round;
    }
  });
  Random random(1);
  const auto end = std::chrono::steady_clock::now() + std::chrono::milliseconds(500);
  for (std::uint64_t round = 1; std::chrono::steady_clock::now() < end; ++round) {
    take_ballast();
    const int delay = random.below(32);
    begun = round;
    for (int i = 0; i < delay; ++i) weft::internal::cpu_relax();
    const bool saw_flag = revoker_sees_flag(round);
    wait_for(ended, round);
    check(saw_flag || saw_mark, "the process barrier does not order the threads");
  }
  begun = kStop;
}

}  // namespace stress
