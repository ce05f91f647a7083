// A channel's lock. It becomes biased to a thread that takes it many times in a row. Revoking the
// bias costs about as much as it would have saved over the streak that earned it.
#pragma once

#include <cstdint>

#include "runtime/core/base/biased_lock.h"

namespace weft::internal {

class ABSL_LOCKABLE ChannelLock : public BiasedLock {
 public:
  // Short in a stressed build, so that stress programs give and revoke a bias all the time. Odd, so
  // that each of two fibres that take turns comes to end a streak.
  static constexpr std::uint16_t kStreak = kStressed ? 7 : 1021;
  // To earn it back from a thread that only looked, as each of the collector's passes does.
  static constexpr std::uint16_t kShortStreak = kStressed ? 3 : 61;

  // Ends another thread's streak, under the real lock.
  void note_user(ThreadState& thread) noexcept {
    if (last_user_ != static_cast<std::uint8_t>(thread.token)) {
      ++thread.handovers;
      last_user_ = static_cast<std::uint8_t>(thread.token);
      streak_ = 0;
    }
  }

  // The same, and counts a use. Returns true if the lock is now biased to `thread`.
  bool extend_streak(ThreadState& thread) noexcept {
    note_user(thread);
    ++streak_;
    if (streak_ != kStreak && streak_ != kStreak + kShortStreak) return false;
    streak_ = kStreak;
    return grant(thread);
  }

  // The record's next channel has not earned a short streak. It may soon be garbage, and a bias
  // would hide that from a pass.
  void forget_bias_earned() noexcept {
    if (streak_ >= kStreak) streak_ = 0;
  }

 private:
  std::uint8_t last_user_ = 0;  // Part of its token: two threads that agree only waste a bias.
  std::uint16_t streak_ = 0;
};

template <typename Work, typename... Words>
[[gnu::noinline]] void with_real_lock(ChannelLock& lock, ThreadState& thread, Work work,
                                      Words... words) noexcept {
  const Hold hold(lock);
  lock.extend_streak(thread);
  race_point();
  work(words...);
}

// As `QuickHold`, but it counts towards a bias, and its quick path makes no call. `work` is given
// the `words`, since it would go through memory if it captured more than two.
template <typename Work, typename... Words>
[[gnu::always_inline]] inline void with_lock(ChannelLock& lock, ThreadState& thread, Work work,
                                             Words... words) noexcept {
  if (!lock.try_enter(thread)) [[unlikely]] {
    return with_real_lock(lock, thread, work, words...);
  }
  work(words...);
  ChannelLock::leave_section(thread);
}

}  // namespace weft::internal
