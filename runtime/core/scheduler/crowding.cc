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
  if (pace <= 1.1 * std::max(awake, 2) * lone) return false;
  if (const TimePoint end = until_.get(); now.time > end) {
    const bool again = now.time < end + kLongestSpell;
    spell_.set(
        std::clamp(again ? 2 * spell_.get() : kShortestSpell, kShortestSpell, kLongestSpell));
    until_.set(now.time + spell_.get());
    keeper_.set(worker);
  }
  return keeper() != worker;
}

void Crowding::Gauge::read(Worker& worker, TimePoint time) noexcept {
  constexpr std::uint64_t kStepsBetweenReadings = (kStressed ? 2 : 16) * Quantum::kSteps;
  constexpr std::chrono::microseconds kForTheKeeper{100};
  const Reading reading = {time, worker.quantum().ticks(), worker.thread().handovers};
  if (reading.ticks - last_.ticks < kStepsBetweenReadings) return;
  ActiveSet& set = worker.set();
  Crowding& crowding = set.crowding();
  Sleepers& sleepers = set.sleepers();
  const bool gives = crowding.judge(std::exchange(last_, reading), reading, worker.index(),
                                    set.cpus() - sleepers.spare_cpus());
  if (!gives || !set.workers()[crowding.keeper()]->counters().busy.get()) return;

  FibreList fibres = worker.queue().pop_all();
  // They go by way of the arrivals. Whatever the keeper has not taken in time, this worker takes
  // back.
  sleepers.begin_search();
  set.post(fibres);
  set.workers()[crowding.keeper()]->quantum().poke();
  while (set.has_arrivals() && TimePoint::clock::now() < reading.time + kForTheKeeper) {
    pause_for(std::chrono::microseconds(2));
  }
  sleepers.end_search();
}

void let_values_gather(Worker& worker, std::uint64_t uses) noexcept {
  constexpr std::uint64_t kShortestRun = 8;
  constexpr std::chrono::nanoseconds kForEachValue{64};
  constexpr std::chrono::nanoseconds kLongest{20'000};
  if (uses < kShortestRun || worker.set().cpus() == 1) return;
  worker.set().sleepers().linger(
      std::min<std::chrono::nanoseconds>(kForEachValue * uses, kLongest));
}

}  // namespace weft::internal
