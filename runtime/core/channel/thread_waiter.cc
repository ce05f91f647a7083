#include "runtime/core/channel/thread_waiter.h"

#include <linux/futex.h>
#include <sys/eventfd.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <chrono>
#include <exception>
#include <utility>

#include "runtime/core/base/cpus.h"
#include "runtime/core/base/memory.h"
#include "runtime/core/base/per_thread.h"
#include "runtime/core/base/sync.h"
#include "runtime/core/channel/channel_state.h"

namespace weft::internal {
namespace {

using WaitClock = std::chrono::steady_clock;

struct RecentWaits {
  bool last_was_long;
};

bool may_spin() noexcept {
  static const bool kHasCompany = [] {
    try {
      return available_cpus() > 1;
    } catch (const std::exception&) {
      return false;
    }
  }();
  return kHasCompany;
}

}  // namespace

void ThreadWaiter::wait() noexcept {
  // About the cost of going to sleep and being woken.
  constexpr std::chrono::microseconds kLongestSpin{30};
  bool& last_was_long = per_thread<RecentWaits>().last_was_long;
  const WaitClock::time_point start = WaitClock::now();
  if (!last_was_long && may_spin()) {
    while (state_.load() != kReleased && WaitClock::now() < start + kLongestSpin) cpu_relax();
  }
  State awake = kAwake;
  if (!state_.compare_exchange_strong(awake, kAsleep)) return;
  // ThreadSanitizer holds a signal back until the thread next calls it, which this wait would not.
  constexpr timespec kBetweenSignals{0, 20'000'000};
  while (state_.load() == kAsleep) {
    syscall(SYS_futex, &state_, FUTEX_WAIT_PRIVATE, kAsleep,
            kSanitized ? &kBetweenSignals : nullptr);
  }
  last_was_long = WaitClock::now() >= start + 2 * kLongestSpin;
}

// The kernel does not read the word. If its address has been reused, a waiter there only looks
// again.
void ThreadWaiter::release() noexcept {
  if (event_ >= 0) eventfd_write(event_, 1);
  void* const address = &state_;
  if (state_.exchange(kReleased) == kAsleep) syscall(SYS_futex, address, FUTEX_WAKE_PRIVATE, 1);
}

bool Turns::are_close(std::int64_t nanoseconds, std::uint64_t values) noexcept {
  // Any slower, and the two have work of their own that is worth doing side by side.
  constexpr std::uint64_t kForTheLine = 1200, kForEachValue = 60;
  const std::uint64_t most =
      kForTheLine + kForEachValue * (values - std::exchange(values_then, values));
  const bool close = std::cmp_less(nanoseconds - std::exchange(last, nanoseconds), most);
  const bool again = close && last_was_close;
  last_was_close = close && !again;
  return again;
}

void give_way(ChannelState& channel, Side side, ThreadState& thread) noexcept {
  constexpr std::chrono::nanoseconds kBetweenLooks{4000};
  constexpr int kMostLooks = 8;
  if (std::exchange(thread.moved_a_run, false) || !may_spin()) return;
  const std::chrono::nanoseconds time = WaitClock::now().time_since_epoch();
  if (!per_thread<Turns>().are_close(time.count(), thread.values_moved)) return;
  const StalePointers stale;  // The value may have taken the last endpoints with it.
  for (int look = 0; look < kMostLooks; ++look) {
    pause_for(kBetweenLooks);
    const std::uint64_t before = thread.handovers;
    const Hold hold(channel.lock);
    channel.lock.note_user(thread);
    if (thread.handovers == before || channel.waiters[opposite(side)] != nullptr) return;
  }
}

}  // namespace weft::internal
