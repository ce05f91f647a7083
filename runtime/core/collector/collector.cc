// Who makes passes: the collector's thread, a `run` at its end, a worker that outruns them, and
// `collect`.
#include "runtime/core/collector/collector.h"

#include <algorithm>
#include <chrono>
#include <condition_variable>
#include <mutex>
#include <new>
#include <thread>
#include <vector>

#include "runtime/core/base/memory.h"
#include "runtime/core/base/per_thread.h"
#include "runtime/core/base/process.h"
#include "runtime/core/base/thread_state.h"
#include "runtime/core/collector/pacer.h"
#include "runtime/core/collector/pass.h"
#include "runtime/core/scheduler/wake.h"
#include "runtime/core/scheduler/worker.h"

namespace weft {
namespace internal {
namespace {

Growth growth;
std::atomic<int> requested_passes{0};  // Calls of `collect` in progress.
std::atomic<bool> passing{false};      // The collector's thread is in a pass.

struct Collecting {
  bool is_collector;   // It is the collector's own thread.
  int checks_to_skip;  // For `assist`.
  int crowded_rounds;  // For `collect_own`.
  std::uint32_t objects_made;
  int patience_lost;  // For `note_new_object`.
};

class CollectorThread {
 public:
  // Null if there is none and none can be started. A forked child starts its own.
  static CollectorThread* get() noexcept {
    try {
      auto& thread = since_fork<CollectorThread>();
      if (thread.started_.load()) return &thread;
      const std::lock_guard hold(thread.mutex_);
      if (!thread.started_.load()) {
        start_background_thread("weft-collector", [&thread] { thread.run(); });
        thread.started_.store(true);
      }
      return &thread;
    } catch (const std::exception&) {
      return nullptr;
    }
  }

  // A whole pass is overdue.
  void hurry() noexcept {
    const std::lock_guard hold(mutex_);
    hurried_ = true;
    wake_.notify_one();
  }

  void add_idle(ActiveSet& set) noexcept {
    if (set.awaits_pass().load() || set.awaits_pass().exchange(true)) return;
    const std::lock_guard hold(mutex_);
    try {
      idle_.push_back(set.weak_from_this());
    } catch (const std::bad_alloc&) {
      set.awaits_pass().store(false);  // A whole pass will come.
    }
    wake_.notify_one();
  }

 private:
  [[noreturn]] void run() {
    constexpr std::chrono::seconds kBetweenTrims{1};
    per_thread<Collecting>().is_collector = true;
    const Unseen unseen;
    Pacer pacer(growth);
    TimePoint next_trim = TimePoint::clock::now() + kBetweenTrims;
    for (TimePoint next_look;;) {
      const std::vector<std::weak_ptr<ActiveSet>> idle = wait(next_look, pacer.next_near_pass());
      const ForkGuard guard;
      passing.store(true);
      if (!idle.empty()) pacer.near_passes(idle);
      next_look = requested_passes.load() == 0
                      ? pacer.consider_whole_pass()
                      : TimePoint::clock::now() + std::chrono::milliseconds(1);
      passing.store(false);
      if (TimePoint::clock::now() < next_trim) continue;
      release_spare_memory();
      next_trim = TimePoint::clock::now() + kBetweenTrims;
    }
  }

  // Gives the sets that have fallen idle, if it is time for them.
  std::vector<std::weak_ptr<ActiveSet>> wait(TimePoint next_look, TimePoint next_near) {
    std::unique_lock hold(mutex_);
    for (;;) {
      const TimePoint time = TimePoint::clock::now();
      if (!idle_.empty() && time >= next_near) return std::exchange(idle_, {});
      if (std::exchange(hurried_, false) || time >= next_look) return {};
      wake_.wait_until(hold, idle_.empty() ? next_look : std::min(next_look, next_near));
    }
  }

  std::atomic<bool> started_ = false;
  // Guards the rest.
  std::mutex mutex_;
  std::condition_variable wake_;
  bool hurried_ = false;
  std::vector<std::weak_ptr<ActiveSet>> idle_;
};

// Waits for `done()`, destroying the condemned fibres of this thread's schedulers meanwhile.
template <typename Done>
void help_until(Done done) {
  while (!done()) {
    bool reaped = false;
    for (Worker* worker = current_worker(); worker != nullptr; worker = worker->outer()) {
      reaped |= worker->reap();
    }
    if (!reaped) std::this_thread::sleep_for(std::chrono::microseconds(50));
  }
}

// Growth may be no garbage at all, so a thread that finds none looks less often.
void assist(Roster& roster) noexcept {
  constexpr int kChecksAfterFindingNone = 16;
  int& checks_to_skip = per_thread<Collecting>().checks_to_skip;
  if (checks_to_skip-- > 0 && !growth.falling_behind.load()) return;
  try {
    const PassResult result =
        run_pass({.newest = 2 * kSpawnsBetweenChecks, .roster = &roster, .exact = false},
                 {.follow_up = false, .only_reclaim = true});
    checks_to_skip = result.reclaimed > 0 ? 0 : kChecksAfterFindingNone;
  } catch (const std::bad_alloc&) {
    checks_to_skip = kChecksAfterFindingNone;
  }
}

// A destructor that the collector is running cannot wait for the collector.
bool called_by_collector() {
  const Worker* worker = current_worker();
  while (worker != nullptr && !worker->reaping()) worker = worker->outer();
  return worker != nullptr || per_thread<Collecting>().is_collector;
}

}  // namespace

bool alert_collector(ActiveSet* idle) noexcept {
  CollectorThread* thread = CollectorThread::get();
  if (thread != nullptr && idle != nullptr) thread->add_idle(*idle);
  return thread != nullptr;
}

void collect_in_place() noexcept {
  try {
    run_pass(whole_process());
  } catch (const std::bad_alloc&) {  // NOLINT(bugprone-empty-catch): the worker will try again.
  }
}

void note_growth(Roster* roster) noexcept {
  const Worker* worker = current_worker();
  if (worker != nullptr && worker->set().seeded()) return;
  const bool overdue = population() >= growth.limit.load();
  if (roster != nullptr && (overdue || growth.falling_behind.load())) assist(*roster);
  if (!overdue || passing.load()) return;
  if (CollectorThread* thread = CollectorThread::get()) thread->hurry();
}

// The caller only waits, and gives up if destructors make no progress: it may hold a lock that they
// need. Each time in a row that this happens, it gives up sooner.
void note_new_object() noexcept {
  constexpr std::chrono::microseconds kBetweenLooks{200};
  constexpr int kMostLooks = 250;
  if (++per_thread<Collecting>().objects_made % kSpawnsBetweenChecks != 0 || is_broken_by_fork() ||
      called_by_collector()) {
    return;
  }
  const Unseen unseen;
  if (population() < growth.limit.load()) return;
  CollectorThread* const thread = CollectorThread::get();
  if (thread == nullptr) return;
  if (!passing.load()) thread->hurry();
  // What seems to be live gets more room, so that building a large structure is seldom held up.
  const auto room = [] {
    return (growth.objects_are_garbage.load() ? 2 : 8) * growth.limit.load();
  };
  int& patience_lost = per_thread<Collecting>().patience_lost;
  std::int64_t before = population();
  for (int look = 0; before >= room(); ++look) {
    if (look >= kMostLooks - patience_lost) {
      patience_lost += (kMostLooks - patience_lost) / 4;
      return;
    }
    std::this_thread::sleep_for(kBetweenLooks);
    const std::int64_t after = population();
    if (after < before) patience_lost = 0;
    if (after < before || (passing.load() && passes_in_destructors.load() == 0)) look = 0;
    before = after;
  }
}

bool collect_own(ActiveSet& set, bool thorough) noexcept {
  int& crowded_rounds = per_thread<Collecting>().crowded_rounds;
  const PassOptions options = {.own = &set, .rounds = crowded_rounds};
  try {
    // Most garbage is within the set, and looking there costs nothing for the fibres of others.
    PassResult result = run_pass({.sets = {set.shared_from_this()}}, options);
    if (result.acted == 0 && result.unsure && thorough) {
      result =
          run_pass({.sets = {set.shared_from_this()}, .buffers = SnapshotRequest::kAll}, options);
    }
    if (result.acted == 0 && result.unsure && thorough) result = run_pass(whole_process(), options);
    crowded_rounds = result.crowded ? crowded_rounds + 1 : 0;
    return result.own_stuck && result.acted > 0;
  } catch (const std::bad_alloc&) {
    set.cancel(Failure::out_of_memory());
    return true;
  }
}

}  // namespace internal

void collect() {
  namespace in = internal;
  in::refuse_after_fork();
  in::release_caught();
  const in::Unseen unseen;
  if (in::called_by_collector()) {
    in::run_pass(in::whole_process());
    return;
  }
  struct Request {
    Request() { ++in::requested_passes; }
    ~Request() { --in::requested_passes; }
  } const request;
  const auto settled = [] { return !in::passing.load() && in::condemned_fibres() == 0; };
  in::help_until(settled);
  // Each round may free what the last had to leave.
  constexpr int kMostRounds = 64;
  for (int round = 0; round < kMostRounds; ++round) {
    const in::PassResult result = in::run_pass(in::whole_process(), {.rounds = round});
    in::help_until(settled);
    if (result.reclaimed == 0) break;
  }
  in::thread_state().activity.add();
  in::order_after(&in::kAtRest);
}

}  // namespace weft
