#include "runtime/core/scheduler/crowding.h"

#include <algorithm>
#include <utility>

#include "runtime/core/scheduler/worker.h"

namespace weft::internal {

bool Crowding::judge(const Reading& before, const Reading& now, std::size_t worker,
                     int awake) noexcept {
  constexpr std::uint64_t kTicksForEachHandover = 128;
  constexpr double kLongestPace =
      kStressed ? 1e9 : 600;  // In nanoseconds a tick. Any slower is real work.
  constexpr std::chrono::nanoseconds kShortestSpell = std::chrono::milliseconds(1);
  constexpr std::chrono::nanoseconds kLongestSpell = std::chrono::milliseconds(64);

  const std::uint64_t ticks = now.ticks - before.ticks;
  const double pace =
      static_cast<double>((now.time - before.time).count()) / static_cast<double>(ticks);
  if (pace >= kLongestPace) return false;
  const double lone = lone_pace_.get();
  if (now.handovers - before.handovers < ticks / kTicksForEachHandover) {
    // A worker that was descheduled reads slow, so it rises only by steps.
    if (pace < 0.9 * lone || pace > 1.1 * lone)
      lone_pace_.set(lone == 0 ? pace : std::min(pace, 1.25 * lone));
    return false;
  }
  if (pace <= 0.85 * std::max(awake, 2) * lone) return false;
  if (const TimePoint end = until_.get(); now.time > end) {
    const bool again = now.time < end + kLongestSpell;
    spell_.set(
        std::clamp(again ? 2 * spell_.get() : kShortestSpell, kShortestSpell, kLongestSpell));
    until_.set(now.time + spell_.get());
    keeper_.set(worker);
  }
  return keeper() != worker;
}

void Worker::take_reading() noexcept {
  constexpr std::chrono::microseconds kForTheKeeper{100};
  Crowding& crowding = set_.crowding();
  Sleepers& sleepers = set_.sleepers();
  const Crowding::Reading reading = {TimePoint::clock::now(), ticks_.get(), thread_->handovers};
  const bool gives = crowding.judge(std::exchange(last_reading_, reading), reading, index_,
                                    set_.cpus() - sleepers.spare_cpus());
  crowded_ = crowding.is_crowded(reading.time);
  if (!gives || !set_.workers()[crowding.keeper()]->counters().busy.get()) return;
  FibreList fibres;
  while (Fibre* fibre = queue_.pop()) fibres.push_back(*fibre);
  // They go by way of the arrivals. Whatever the keeper has not taken in time, this worker takes
  // back.
  sleepers.begin_search();
  set_.post(fibres);
  while (set_.has_arrivals() && TimePoint::clock::now() < reading.time + kForTheKeeper) {
    pause_for(std::chrono::microseconds(2));
  }
  sleepers.end_search();
}

// This worker has just worked through a buffer that another thread is using. Going back for each
// next value would pass the channel's cache line to and fro, so it lets a run of them gather. The
// wait is in proportion to the last run, and so a lone value causes none.
void Worker::linger(std::uint64_t ticks) noexcept {
  constexpr std::uint64_t kShortestRun = 8;
  constexpr std::chrono::nanoseconds kForEachValue{64};
  constexpr std::chrono::nanoseconds kLongest{20'000};
  if (ticks < kShortestRun || set_.cpus() == 1 || sleeper_.dismissed.load()) return;
  set_.sleepers().linger(std::min<std::chrono::nanoseconds>(kForEachValue * ticks, kLongest));
}

}  // namespace weft::internal
