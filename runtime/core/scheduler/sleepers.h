// How a set's workers sleep and are woken.
//
// A worker is busy, searching or asleep. One sleeper, the watcher, also waits for the next timer
// and for descriptors.
//
// Invariant: while a worker is busy and another is not, one of the idle ones is searching, or is
// the watcher and will look again within a nap. So a busy worker need wake nobody for a hand-off,
// and a fibre behind a long computation is still found.
//
// 1. To sleep, a searcher counts itself asleep, and then looks at the arrivals once more. A poster
//    adds its arrival and then reads the counts, so one of the two sees the other.
// 2. It becomes the watcher if there is none, and naps if any worker is awake. Otherwise it rouses
//    the watcher if that would sleep past a nap that is now needed, or past the next timer.
// 3. A searcher that finds work makes sure of a napping watcher before it runs any.
// 4. A signalled worker counts as searching at once, so that a burst of posts wakes only one.
#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <mutex>
#include <vector>

#include "runtime/core/base/sync.h"
#include "weft/core/clock.h"

namespace weft::internal {

class ActiveSet;
class Poller;

class Sleepers {
 public:
  enum class Reason : std::uint8_t {
    kLook,   // A nap has ended, or a watcher is needed: look once.
    kWork,   // There is, or soon will be, work.
    kReady,  // A descriptor is ready.
  };

  // One for each worker. Guarded by the mutex, but for the atomics.
  struct Sleeper {
    std::condition_variable wake;
    bool signalled = false;
    Reason reason = Reason::kLook;
    std::atomic<bool> dismissed = false;        // The worker's thread should leave.
    std::atomic<std::uint64_t> ticks_seen = 0;  // By the last thief that looked. A hint.
  };

  Sleepers(ActiveSet& set, std::size_t workers, int cpus) : set_(set), cpus_(cpus) {
    others_.reserve(workers);
  }

  // A thread starts or stops serving, in the busy state.
  void attach();
  void detach();

  // Returns how many others are searching.
  int begin_search() noexcept { return searching_++; }
  void end_search();

  // For a busy worker that will look at the arrivals after `length`. Meanwhile they wake nobody,
  // and other searchers leave them.
  void linger(std::chrono::nanoseconds length);
  bool has_arrivals_for_searcher() const noexcept;

  // For a searcher that found nothing. It is searching again on return.
  Reason sleep(Sleeper& sleeper, std::chrono::nanoseconds nap);

  bool all_busy() const noexcept { return searching_.load() == 0 && sleeping_.load() == 0; }

  // There is work that any worker could take.
  void notify() {
    if (searching_.load() == 0 && sleeping_.load() > 0) wake_one();
  }

  // The same, for an arrival from a thread that is not one of the workers.
  void notify_from_outside();

  // There is work that the caller will get to itself. Wakes a worker only if it would have a CPU.
  void offer() {
    if (searching_.load() == 0 && sleeping_.load() > 0 && spare_cpus() > 0) wake_one();
  }

  // CPUs less the workers that are awake. It can be negative.
  int spare_cpus() const noexcept { return cpus_ - attached_.load() + sleeping_.load(); }

  // Sets `dismissed`, and wakes that worker.
  void dismiss(Sleeper& sleeper);

  std::int64_t wakeups() const noexcept { return wakeups_.get(); }

 private:
  using Lock = std::unique_lock<std::mutex>;

  void watch(Sleeper& sleeper, std::chrono::nanoseconds nap, Lock& lock);
  void wake_one();
  void ensure_watcher();
  void mark(Sleeper& sleeper, Reason reason);
  void signal(Sleeper& sleeper, Reason reason);

  ActiveSet& set_;
  const int cpus_;
  std::atomic<int> attached_ = 0;
  alignas(kCacheLine) std::atomic<int> searching_ = 0;
  std::atomic<int> sleeping_ = 0;
  std::atomic<int> lingering_ = 0;

  // Guards the rest. A worker may take it to wake another, so run no fibre while holding it.
  std::mutex mutex_;
  int awake_ = 0;
  std::vector<Sleeper*> others_;  // The sleepers but for the watcher, most recent last.
  Sleeper* watcher_ = nullptr;
  Poller* watcher_poller_ = nullptr;
  TimePoint watcher_deadline_;
  bool napping_ = false;
  bool recently_busy_ = false;
  Published<std::int64_t> wakeups_;
};

}  // namespace weft::internal
