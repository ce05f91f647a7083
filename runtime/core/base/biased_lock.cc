#include "runtime/core/base/biased_lock.h"

#include <thread>

#include "runtime/core/base/barrier.h"
#include "runtime/core/base/races.h"

namespace weft::internal {
namespace {

// About the time that a busy lock's thread takes to come back to it.
constexpr int kRevokerSpins = 32;

// What it costs to find the lock taken.
constexpr std::uint64_t kHandoversInAWait = 8;

}  // namespace

void BiasedLock::lock_contended() noexcept ABSL_NO_THREAD_SAFETY_ANALYSIS {
  if (ThreadState* thread = this_thread_state) {
    thread->handovers += kHandoversInAWait;
    // Step 3. Not a plain store: the revoker may have finished, and another thread have the bias.
    std::uint16_t marked = thread->token | kRevoking;
    if (bias_.load() == marked) bias_.compare_exchange_strong(marked, 0);
  }
  real_.lock();
}

void BiasedLock::revoke_unless_own() noexcept {
  const std::uint16_t token = bias_.load() & ~kRevoking;
  if (token == 0) return;
  if (this_thread_state != nullptr && this_thread_state->token == token) {
    if (bias_.load() != token) bias_.store(0);  // Step 3, after `revoke_all` has marked it.
    return;
  }
  // It fails if it is marked already, or the favoured thread has just cleared the mark.
  std::uint16_t unmarked = token;
  bias_.compare_exchange_strong(unmarked, token | kRevoking);
  race_point();
  for (int spin = 0; spin < kRevokerSpins; ++spin) {
    if (bias_.load() == 0) return;
    cpu_relax();
  }
  process_barrier();
  finish_revoking(token);
}

void BiasedLock::finish_revoking(std::uint16_t token) noexcept {
  const ThreadState& favoured = thread_with_token(token);
  for (int spin = 0; favoured.in_biased_section.load(); ++spin) {
    spin < kRevokerSpins ? cpu_relax() : std::this_thread::yield();
  }
  bias_.exchange(0);
}

bool BiasedLock::lock_if_cheap(const ThreadState& thread) noexcept ABSL_NO_THREAD_SAFETY_ANALYSIS {
  real_.lock();
  const std::uint16_t bias = bias_.load();
  if (bias == (thread.token | kRevoking)) bias_.store(0);  // Step 3, after another's `revoke_all`.
  if (bias == 0 || (bias & ~kRevoking) == thread.token) return true;
  real_.unlock();
  return false;
}

void BiasedLock::revoke_all(std::span<BiasedLock* const> locks) noexcept {
  // One at a time, so that a mark found under the real lock was made before this barrier.
  static SpinLock revoking;
  const Hold only(revoking);
  for (BiasedLock* lock : locks) {
    const Hold hold(lock->real_);
    std::uint16_t token = lock->bias_.load();
    if (token != 0) lock->bias_.compare_exchange_strong(token, token | kRevoking);
  }
  race_point();
  process_barrier();
  for (BiasedLock* lock : locks) {
    const Hold hold(lock->real_);
    const std::uint16_t bias = lock->bias_.load();
    if ((bias & kRevoking) != 0) lock->finish_revoking(bias & ~kRevoking);
  }
}

bool BiasedLock::grant(const ThreadState& thread, bool uncontended) noexcept {
  if (checks_fibres() || thread.token == ThreadState::kNoToken ||
      !(uncontended || has_process_barrier()))
    return false;
  bias_.store(thread.token, std::memory_order_relaxed);  // The real lock publishes it.
  return true;
}

}  // namespace weft::internal
