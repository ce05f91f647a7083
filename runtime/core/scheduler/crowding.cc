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
  constexpr double kMostLost = 300'000, kMostGained = 2'000'000;  // In nanoseconds.
  constexpr std::chrono::nanoseconds kShortestSpell = std::chrono::milliseconds(1);
  constexpr std::chrono::nanoseconds kLongestSpell = std::chrono::milliseconds(64);

  const std::uint64_t ticks = now.ticks - before.ticks;
  const double pace =
      static_cast<double>((now.time - before.time).count()) / static_cast<double>(ticks);
  if (pace >= kLongestPace) return false;
  const double lone = lone_pace_.get();
  const bool contended = now.handovers - before.handovers >= ticks / kTicksForEachHandover;
  // A worker that was descheduled reads slow, so it rises only by steps.
  if (!contended && (pace < 0.9 * lone || pace > 1.1 * lone)) {
    lone_pace_.set(lone == 0 ? pace : std::min(pace, 1.25 * lone));
  }
  const double lost = (pace - std::max(awake, 2) * lone) * static_cast<double>(ticks);
  if (contended || (lost < 0 && awake > 1 && lost_.get() > -kMostGained)) {
    lost_.set(std::max(-kMostGained, lost_.get() + lost));
  }
  if (!contended || lost <= 0 || (!is_crowded(now.time) && lost_.get() < kMostLost)) return false;
  lost_.set(0);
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

std::chrono::nanoseconds time_to_gather(std::uint64_t uses) noexcept {
  constexpr std::uint64_t kShortestRun = 8, kForEachValue = 64, kLongest = 20'000;
  return std::chrono::nanoseconds(uses < kShortestRun ? 0
                                                      : std::min(kForEachValue * uses, kLongest));
}

}  // namespace weft::internal
