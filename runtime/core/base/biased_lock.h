// A spinlock that can be biased to one thread, which then takes it with two plain stores and a load
// and no atomic instruction. Channels and run queues both use it.
//
// 1. The favoured thread sets its `in_biased_section`, and then reads `bias_`. If that is its own
//    token, it holds the lock until it clears the flag. A thread has one flag for all its locks, so
//    meanwhile it must not take another biased lock, or anything before one in the lock order.
// 2. Any other thread takes the real lock, and marks `bias_` as being revoked.
// 3. If the favoured thread comes for the lock again, it is in no section, and it clears `bias_`.
// 4. Otherwise the revoker calls `process_barrier`, and waits for the flag to clear. So either the
//    favoured thread sees the mark, or the revoker sees the flag.
//
// `revoke_all` does step 2 to many locks, and then step 4 with one barrier, holding no lock while
// it waits. Whoever finds its mark meanwhile revokes that lock in the usual way.
//
// `bias_` is set only under the real lock. When to set it is for the lock's user to decide.
#pragma once

#include <atomic>
#include <cstdint>
#include <span>

#include "runtime/core/base/races.h"
#include "runtime/core/base/sync.h"
#include "runtime/core/base/thread_state.h"

namespace weft::internal {

class ABSL_LOCKABLE BiasedLock {
 public:
  // The real lock, for any thread that is in no biased section.
  void lock() noexcept ABSL_EXCLUSIVE_LOCK_FUNCTION() ABSL_NO_THREAD_SAFETY_ANALYSIS {
    if (!real_.try_lock()) [[unlikely]] {
      lock_contended();
    }
    // Acquire: step 3 clears it without the real lock, and that publishes the last section.
    if (bias_.load(std::memory_order_acquire) != 0) [[unlikely]] {
      revoke_unless_own();
    }
  }
  void unlock() noexcept ABSL_UNLOCK_FUNCTION() ABSL_NO_THREAD_SAFETY_ANALYSIS { real_.unlock(); }

  // Under the real lock, for the calling thread. It fails where the kernel refuses the barrier,
  // unless the caller promises that the lock is `uncontended` until it gives the bias up.
  bool grant(const ThreadState& thread, bool uncontended = false) noexcept;
  void give_up_bias() noexcept { bias_.store(0); }

  // Step 1, with the next two. Outside a section it is a hint. Relaxed: a token is stored only by
  // its own thread.
  bool favours(const ThreadState& thread) const noexcept { return favours(thread.token); }
  bool favours(std::uint16_t token) const noexcept {
    return bias_.load(std::memory_order_relaxed) == token;
  }
  static constexpr std::uint16_t kNobody = ThreadState::kNoToken;
  // Release, as the next is, since a revoker may read either store.
  static void enter_section(ThreadState& thread) noexcept {
    thread.in_biased_section.store(true, std::memory_order_release);
    std::atomic_signal_fence(std::memory_order_seq_cst);  // The revoker supplies the real barrier.
  }
  static void leave_section(ThreadState& thread) noexcept {
    thread.in_biased_section.store(false, std::memory_order_release);
  }

  // All of step 1, for one lock. If it returns true, the caller must `leave_section`.
  bool try_enter(ThreadState& thread) const noexcept {
    enter_section(thread);
    if (favours(thread)) [[likely]] {
      race_point();
      return true;
    }
    leave_section(thread);
    return false;
  }

  // The real lock, unless it is biased to another thread, so that taking it could be slow.
  bool lock_if_cheap(const ThreadState& thread) noexcept ABSL_EXCLUSIVE_TRYLOCK_FUNCTION(true);

  // For a waiter that an `Unseen` holder of this lock has woken.
  void order_after_holders() const noexcept { order_after(&real_); }

  static void revoke_all(std::span<BiasedLock* const> locks) noexcept;

 private:
  static constexpr std::uint16_t kRevoking = ThreadState::kNoToken + 1;

  void lock_contended() noexcept;
  void revoke_unless_own() noexcept;
  void finish_revoking(std::uint16_t token) noexcept;

  std::atomic<std::uint16_t> bias_ = 0;
  SpinLock real_;
};

// Holds a lock, by its bias if it can. Not for parking on a channel, which must be ordered with
// cancellation: see `Fibre::approach`.
class ABSL_SCOPED_LOCKABLE QuickHold {
 public:
  QuickHold(BiasedLock& lock, ThreadState& thread) noexcept
      ABSL_EXCLUSIVE_LOCK_FUNCTION(lock) ABSL_NO_THREAD_SAFETY_ANALYSIS : thread_(thread) {
    claim_line(&lock);
    if (lock.try_enter(thread)) [[likely]] {
      return;
    }
    real_ = &lock;
    lock.lock();
    race_point();
  }
  ~QuickHold() ABSL_UNLOCK_FUNCTION() ABSL_NO_THREAD_SAFETY_ANALYSIS {
    real_ != nullptr ? real_->unlock() : BiasedLock::leave_section(thread_);
  }
  QuickHold(const QuickHold&) = delete;
  QuickHold& operator=(const QuickHold&) = delete;

 private:
  ThreadState& thread_;
  BiasedLock* real_ = nullptr;
};

}  // namespace weft::internal
