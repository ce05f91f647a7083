// Moving a fibre to another core costs far more than a hand-off, so a thief takes only fibres that
// would otherwise wait: behind a slice that is still running when it looks a second time, or on a
// worker that reports a surplus.
#include "runtime/core/scheduler/search.h"

#include <algorithm>
#include <chrono>
#include <thread>

#include "runtime/core/base/memory.h"
#include "runtime/core/base/process.h"
#include "runtime/core/scheduler/worker.h"

namespace weft::internal {
namespace {

using std::chrono::microseconds;
using std::chrono::nanoseconds;

// A slice that lasts this long is worth stealing behind. Sanitizers slow every slice down, as does
// a build without optimisation.
#ifdef __OPTIMIZE__
constexpr nanoseconds kLongSlice{kSanitized ? 10'000 : 600};
#else
constexpr nanoseconds kLongSlice{10'000};
#endif
// About the cost of going to sleep and being woken.
constexpr microseconds kSpin{50};
constexpr microseconds kShortestNap{100};
constexpr microseconds kLongestNap{1000};

TimePoint real_now() { return TimePoint::clock::now(); }

bool worth_robbing(Worker& victim) {
  if (victim.queue().size() == 0) return false;
  // With no CPU to spare, the victim may be standing still only because the thief has displaced it.
  const std::uint64_t ticks = victim.quantum().ticks();
  if (victim.set().sleepers().spare_cpus() < 0) {
    return victim.sleeper().ticks_seen.exchange(ticks, std::memory_order_relaxed) == ticks;
  }
  if (victim.rota().has_surplus()) return true;
  pause_for(victim.set().crowding().is_crowded(real_now()) ? 8 * kLongSlice : kLongSlice);
  return victim.quantum().ticks() == ticks && victim.queue().size() > 0;
}

bool steal(Worker& thief) {
  const auto workers = thief.set().workers();
  if (workers.size() == 1) return false;
  const std::size_t start = thief.random(workers.size());
  for (std::size_t i = 0; i < workers.size(); ++i) {
    Worker& victim = *workers[(start + i) % workers.size()];
    if (&victim == &thief || !worth_robbing(victim)) continue;
    FibreList stolen = victim.queue().steal();
    if (stolen.empty()) continue;
    thief.counters().steals.add();
    if (is_observed()) note_steal(victim.index(), stolen.size());
    thief.queue().push_back(stolen);
    thief.sharing().encourage();
    victim.quantum().poke();  // It may have more to share.
    return true;
  }
  return false;
}

bool look(Worker& worker) {
  ActiveSet& set = worker.set();
  if (worker.sleeper().dismissed.load() || set.sleepers().has_arrivals_for_searcher()) return true;
  const TimePoint deadline = set.next_real_deadline();
  if (deadline != TimePoint::max() && deadline <= real_now()) return true;
  return steal(worker);
}

bool spin(Worker& worker) {
  for (const TimePoint end = real_now() + kSpin; real_now() < end;) {
    if (Poller* poller = worker.set().poller()) {
      poller->poll();
      if (worker.queue().size() > 0) return true;
      // The kernel tends to wake the peer of a local socket on the CPU that wrote to it.
      std::this_thread::yield();
    } else {
      pause_for(kLongSlice / 4);
    }
    if (look(worker)) return true;
  }
  return false;
}

}  // namespace

void search(Worker& worker) {
  Sleepers& sleepers = worker.set().sleepers();
  // Spinning on a CPU that a busy worker needs only delays the work that it waits for.
  const int most_spinners = worker.set().cpus() / 2;
  bool eager = sleepers.begin_search() < most_spinners;
  for (nanoseconds nap = kShortestNap; !look(worker);) {
    const bool has_cpu = most_spinners > 0 && sleepers.spare_cpus() >= 0;
    if (eager && has_cpu && spin(worker)) break;
    if (has_spare_memory()) flush_caches();
    worker.set().poke_workers();  // The tasks of a `when_all` may have turned slow.
    const Sleepers::Reason reason = sleepers.sleep(worker.sleeper(), has_cpu ? nap : kLongestNap);
    if (reason == Sleepers::Reason::kReady) break;
    eager = reason == Sleepers::Reason::kWork;
    nap = std::min<nanoseconds>(2 * nap, kLongestNap);
  }
  sleepers.end_search();
}

void serve(Worker& worker) {
  const UserCodeThread user_code;
  const Worker::Attachment attachment(worker);
  for (worker.run_until_idle(); !worker.sleeper().dismissed.load(); worker.run_until_idle()) {
    search(worker);
  }
}

}  // namespace weft::internal
