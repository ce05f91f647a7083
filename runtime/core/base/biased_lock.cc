#include "runtime/core/base/biased_lock.h"

#include <thread>

#include "runtime/core/base/barrier.h"

namespace weft::internal {

void BiasedLock::lock_contended() noexcept ABSL_NO_THREAD_SAFETY_ANALYSIS {
  if (const ThreadState* thread = this_thread_state) {
    // Step 3. Not a plain store: the revoker may have finished, and another thread have the bias.
    std::uint16_t marked = thread->token | kRevoking;
    if (bias_.load() == marked) bias_.compare_exchange_strong(marked, 0);
  }
  real_.lock();
}

void BiasedLock::revoke_unless_own() noexcept {
  // About the time that a busy lock's thread takes to come back to it.
  constexpr int kSpins = 32;

  if (this_thread_state != nullptr && favours(*this_thread_state)) return;
  const std::uint16_t token = bias_.fetch_or(kRevoking);
  race_point();
  for (int spin = 0; spin < kSpins; ++spin) {
    if (bias_.load() == 0) return;
    cpu_relax();
  }
  process_barrier();
  const ThreadState& favoured = thread_with_token(token);
  for (int spin = 0; favoured.in_biased_section.load(); ++spin) {
    spin < kSpins ? cpu_relax() : std::this_thread::yield();
  }
  bias_.exchange(0);
}

bool BiasedLock::grant(const ThreadState& thread, bool uncontended) noexcept {
  if (thread.token == ThreadState::kNoToken || !(uncontended || has_process_barrier()))
    return false;
  bias_.store(thread.token, std::memory_order_relaxed);  // The real lock publishes it.
  return true;
}

}  // namespace weft::internal
