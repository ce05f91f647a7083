// A channel's spinlock. It becomes biased to a thread that takes it many times in a row, and that
// thread then takes it with two plain stores and a load:
//
// 1. The thread sets its `in_biased_section`, and then reads `bias_`. If that is its own token, it
//    holds the lock until it clears the flag. Meanwhile it must not wait for a channel's lock, or
//    for anything that comes before those in the lock order.
// 2. Any other thread takes the real lock, and marks `bias_` as being revoked.
// 3. If the favoured thread comes for the lock again, it is in no section, and it clears `bias_`.
// 4. Otherwise the revoker calls `process_barrier`, and waits for the flag to clear. So either the
//    favoured thread sees the mark, or the revoker sees the flag.
//
// A bias is given only under the real lock. Revoking one costs about as much as it would have saved
// over the streak that earned it.
#pragma once

#include <atomic>
#include <cstdint>

#include "runtime/core/sync.h"
#include "runtime/core/thread_state.h"

namespace weft::internal {

class ABSL_LOCKABLE ChannelLock {
 public:
  // Short under a sanitizer, so that stress programs give and revoke a bias all the time. Odd, so
  // that each of two fibres that take turns comes to end a streak.
  static constexpr std::uint16_t kStreak = kSanitized ? 7 : 1021;

  // The real lock, for any thread that is in no biased section.
  void lock() noexcept ABSL_EXCLUSIVE_LOCK_FUNCTION() ABSL_NO_THREAD_SAFETY_ANALYSIS {
    if (!real_.try_lock()) [[unlikely]] {
      lock_contended();
    }
    // Relaxed: it changes only while the real lock is held.
    if (bias_.load(std::memory_order_relaxed) != 0) [[unlikely]] {
      revoke_unless_own();
    }
  }
  void unlock() noexcept ABSL_UNLOCK_FUNCTION() ABSL_NO_THREAD_SAFETY_ANALYSIS { real_.unlock(); }

  // Ends another thread's streak, under the real lock.
  void note_user(const ThreadState& thread) noexcept {
    if (last_user_ != static_cast<std::uint8_t>(thread.token)) {
      last_user_ = static_cast<std::uint8_t>(thread.token);
      streak_ = 0;
    }
  }

  // The same, and counts a use. Returns true if the lock is now biased to `thread`.
  bool extend_streak(const ThreadState& thread) noexcept {
    note_user(thread);
    return ++streak_ == kStreak && grant(thread);
  }

  // Step 1, with the next two. Outside a section it is a hint. Relaxed: a token is stored only by
  // its own thread.
  bool favours(const ThreadState& thread) const noexcept {
    return bias_.load(std::memory_order_relaxed) == thread.token;
  }
  // Release, as the next is, since a revoker may read either store.
  static void enter_section(ThreadState& thread) noexcept {
    thread.in_biased_section.store(true, std::memory_order_release);
    std::atomic_signal_fence(std::memory_order_seq_cst);  // The revoker supplies the real barrier.
  }
  static void leave_section(ThreadState& thread) noexcept {
    thread.in_biased_section.store(false, std::memory_order_release);
  }

  // A hint that `lock` may take microseconds.
  bool biased() const noexcept { return bias_.load(std::memory_order_relaxed) != 0; }

 private:
  static constexpr std::uint16_t kRevoking = ThreadState::kNoToken + 1;

  void lock_contended() noexcept;
  void revoke_unless_own() noexcept;
  bool grant(const ThreadState& thread) noexcept;

  SpinLock real_;
  std::uint8_t last_user_ = 0;  // Part of its token: two threads that agree only waste a bias.
  std::uint16_t streak_ = 0;
  std::atomic<std::uint16_t> bias_ = 0;
};

// Holds one channel's lock, by its bias if it can. Not for parking, which must be ordered with
// cancellation: see `Fibre::approach`.
class ABSL_SCOPED_LOCKABLE QuickHold {
 public:
  QuickHold(ChannelLock& lock, ThreadState& thread) noexcept
      ABSL_EXCLUSIVE_LOCK_FUNCTION(lock) ABSL_NO_THREAD_SAFETY_ANALYSIS : thread_(thread) {
    claim_line(&lock);
    ChannelLock::enter_section(thread);
    if (lock.favours(thread)) return;
    ChannelLock::leave_section(thread);
    real_ = &lock;
    lock.lock();
  }
  ~QuickHold() ABSL_UNLOCK_FUNCTION() ABSL_NO_THREAD_SAFETY_ANALYSIS {
    real_ != nullptr ? real_->unlock() : ChannelLock::leave_section(thread_);
  }
  QuickHold(const QuickHold&) = delete;
  QuickHold& operator=(const QuickHold&) = delete;

 private:
  ThreadState& thread_;
  ChannelLock* real_ = nullptr;
};

}  // namespace weft::internal
