#include "runtime/core/scheduler/quantum.h"

#include <algorithm>

#include "runtime/core/scheduler/active_set.h"
#include "runtime/core/scheduler/metronome.h"

namespace weft::internal {

Quantum::Look Quantum::wake(ActiveSet& set) noexcept {
  constexpr std::uint64_t kLongestFirstStride = 16;
  const TimePoint time = busy_since_ = set.now();
  const Look seen{time, time - looked_};
  stride_ = std::min(stride_, kLongestFirstStride);
  restart();
  plan(set, time);
  return seen;
}

Quantum::Look Quantum::look(ActiveSet& set, bool hurried, bool roomy) noexcept {
  using std::chrono::nanoseconds;
  // One stride counts for only a part, since the thread may have been put off its CPU.
  constexpr nanoseconds kLongestQuantum{3'000'000}, kMostForAStride{1'000'000};
  constexpr nanoseconds kAim{25'000};
  const std::uint64_t steps = std::min(ticks() - ticks_at_look_, kMostSteps);
  // With no timer, descriptor or other worker, only its own fibres can be kept waiting. Their order
  // then depends on the clock only if steps are very slow.
  const bool urgent = hurried || set.is_timed() || set.workers().size() > 1;
  const nanoseconds aim = kAim * (urgent ? 1 : std::max<std::int64_t>(40, steps));

  const TimePoint time = set.now();
  Look seen{time, time - looked_};
  seen.slow = seen.elapsed > 2 * aim;
  if (seen.slow) {
    stride_ = std::max<std::uint64_t>(1, steps * aim / seen.elapsed);
    slow_time_ += std::min(seen.elapsed, kMostForAStride);
  } else if (seen.elapsed < aim && steps >= stride_) {
    stride_ = std::min(2 * stride_, kMostSteps);
  }
  seen.over = ticks() >= end_ || slow_time_ >= kLongestQuantum;
  if (seen.over) restart(roomy ? kMostSteps : kSteps);
  plan(set, time);
  return seen;
}

void Quantum::restart(std::uint64_t steps) noexcept {
  end_ = ticks() + steps;
  slow_time_ = {};
}

void Quantum::plan(ActiveSet& set, TimePoint time) noexcept {
  // A short burst of work does not pay for waking the metronome.
  constexpr std::chrono::microseconds kLongestBurst{200};
  constexpr std::uint64_t kLongestUnwatchedStride = 2;
  looked_ = time;
  ticks_at_look_ = ticks();
  set_stride(std::min(stride_, end_ - ticks()));
  if (!set.is_timed() || set.on_metronome().load()) return;
  set_stride(std::min(stride_, kLongestUnwatchedStride));
  if (time < busy_since_ + kLongestBurst) return;
  busy_since_ = time;
  add_to_metronome(set);
}

}  // namespace weft::internal
