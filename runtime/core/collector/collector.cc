// When passes happen: on the collector's thread, at the end of a `run`, and on request.
#include "runtime/core/collector/collector.h"

#include <algorithm>
#include <chrono>
#include <condition_variable>
#include <mutex>
#include <new>
#include <system_error>
#include <thread>

#include "runtime/core/base/process.h"
#include "runtime/core/base/thread_state.h"
#include "runtime/core/collector/pass.h"
#include "runtime/core/scheduler/wake.h"
#include "runtime/core/scheduler/worker.h"

namespace weft {
namespace internal {
namespace {

using std::chrono::milliseconds;
using std::chrono::nanoseconds;

// A pass is due when the fibres have doubled and grown by this many.
constexpr std::int64_t kLeastGrowth = 32768;

std::atomic<std::int64_t> growth_limit{kLeastGrowth};
std::atomic<bool> falling_behind{false};
std::atomic<int> requested_passes{0};   // Calls of `collect` in progress.
std::atomic<bool> passing{false};       // The collector's thread is in a pass.
thread_local bool in_own_pass = false;  // On that thread.

std::int64_t live_fibres() {
  const std::int64_t ended = total(&ThreadState::fibres_ended);
  return total(&ThreadState::fibres_spawned) - ended - condemned_fibres();
}

// Decides when the next pass is worth its cost.
class Pacer {
 public:
  // Makes a pass if one is due, and returns how long to wait before asking again.
  nanoseconds step() {
    const std::int64_t activity = total(&ThreadState::activity);
    const bool quiet = std::exchange(activity_at_last_step_, activity) == activity;
    if (activity == activity_at_last_pass_) return kIdleInterval;

    const std::int64_t live = live_fibres();
    const std::int64_t spawned = total(&ThreadState::fibres_spawned);
    // After a burst of spawning, one pass is paid for as soon as things go quiet.
    const bool earned = quiet && spawned - spawned_when_earned_ > live / 4;
    const nanoseconds remaining = last_pass_ +
                                  std::max(backoff_, kRestPerWork * cost_per_fibre_ * live) -
                                  TimePoint::clock::now();
    if (remaining > nanoseconds(0) && !earned && live < growth_limit.load()) {
      return std::min<nanoseconds>(remaining, kBusyInterval);
    }
    if (earned) spawned_when_earned_ = spawned;
    passing.store(true);
    if (requested_passes.load() == 0) pass(activity, live);
    passing.store(false);
    return backoff_;
  }

  bool up_to_date() const { return activity_at_last_step_ == activity_at_last_pass_; }

 private:
  static constexpr milliseconds kIdleInterval{100};
  static constexpr milliseconds kBusyInterval{20};
  static constexpr milliseconds kShortestInterval{1};
  // Passes that find nothing take about a twentieth of one core at most.
  static constexpr int kRestPerWork = 20;

  void pass(std::int64_t activity, std::int64_t live) {
    const TimePoint start = TimePoint::clock::now();
    PassResult result;
    try {
      result = run_pass(whole_process());
    } catch (const std::bad_alloc&) {
      return;  // Nothing has been lost, and the next pass may have room.
    }
    last_pass_ = TimePoint::clock::now();
    const auto settled = static_cast<std::int64_t>(result.settled + result.passed_over);
    // What was settled changes the picture, so another pass follows.
    activity_at_last_pass_ = settled > 0 ? -1 : activity;
    backoff_ = settled > 0 ? kShortestInterval : std::min<nanoseconds>(2 * backoff_, kBusyInterval);
    const std::int64_t kept = std::max<std::int64_t>(0, live - settled);
    cost_per_fibre_ =
        settled > kept ? nanoseconds(0) : (last_pass_ - start) / std::max(live, kLeastGrowth / 32);
    growth_limit.store(2 * kept + kLeastGrowth);
    falling_behind.store(settled >= kLeastGrowth / 2 && live_fibres() > kept + kLeastGrowth / 4);
  }

  std::int64_t activity_at_last_step_ = -1;
  std::int64_t activity_at_last_pass_ = -1;
  std::int64_t spawned_when_earned_ = 0;
  TimePoint last_pass_;
  nanoseconds backoff_ = kShortestInterval;
  nanoseconds cost_per_fibre_{0};
};

class CollectorThread {
 public:
  // Null if there is none and none can be started. A forked child starts its own.
  static CollectorThread* get() noexcept {
    CollectorThread* thread = nullptr;
    try {
      thread = &since_fork<CollectorThread>();
      if (!thread->started_.load() && !thread->started_.exchange(true)) {
        start_background_thread("weft-collector", [thread] { thread->run(); });
      }
      return thread;
    } catch (const std::exception&) {
      if (thread != nullptr) thread->started_.store(false);
      return nullptr;
    }
  }

  // Cuts its wait short: any wait if `urgent`, and otherwise only the long one when it is up to
  // date.
  void nudge(bool urgent) noexcept {
    if (!urgent && !idle_.load()) return;
    const std::lock_guard hold(mutex_);
    idle_.store(false);
    nudged_ = true;
    wake_.notify_one();
  }

 private:
  [[noreturn]] void run() {
    in_own_pass = true;
    for (Pacer pacer;;) {
      nanoseconds interval;
      {
        const ForkGuard guard;
        interval = pacer.step();
      }
      std::unique_lock hold(mutex_);
      idle_.store(pacer.up_to_date());
      wake_.wait_for(hold, interval, [this] { return nudged_; });
      nudged_ = false;
    }
  }

  std::atomic<bool> started_ = false;
  std::atomic<bool> idle_ = false;
  std::mutex mutex_;
  std::condition_variable wake_;
  bool nudged_ = false;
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
  thread_local int checks_to_skip = 0;
  if (checks_to_skip-- > 0 && !falling_behind.load()) return;
  try {
    const PassResult result = run_pass({.young = &roster, .young_count = 2 * kSpawnsBetweenChecks});
    checks_to_skip = result.reclaimed > 0 ? 0 : kChecksAfterFindingNone;
  } catch (const std::bad_alloc&) {
    checks_to_skip = kChecksAfterFindingNone;
  }
}

// A destructor that the collector is running cannot wait for the collector.
bool called_by_collector() {
  const Worker* worker = current_worker();
  while (worker != nullptr && !worker->reaping()) worker = worker->outer();
  return worker != nullptr || in_own_pass;
}

}  // namespace

void start_collector() noexcept { CollectorThread::get(); }

void note_idle() noexcept {
  if (CollectorThread* thread = CollectorThread::get()) thread->nudge(/*urgent=*/false);
}

void note_growth(Roster* roster) noexcept {
  const Worker* worker = current_worker();
  if (worker != nullptr && worker->set().seeded()) return;
  const bool overdue = live_fibres() >= growth_limit.load();
  if (roster != nullptr && (overdue || falling_behind.load())) assist(*roster);
  if (!overdue || passing.load()) return;
  if (CollectorThread* thread = CollectorThread::get()) thread->nudge(/*urgent=*/true);
}

bool collect_own(ActiveSet& set, bool thorough) {
  // Most garbage is within the set, and this costs nothing for the fibres of others.
  PassResult result = run_pass({.sets = {set.shared_from_this()}}, &set);
  if (result.settled == 0 && thorough) result = run_pass(whole_process(), &set);
  return result.own_stuck && result.settled > 0;
}

}  // namespace internal

void collect() {
  namespace in = internal;
  in::refuse_after_fork();
  in::release_caught();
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
  // Each round may free what the last passed over. Garbage made since the first is not waited for.
  constexpr int kMostRounds = 64;
  for (int round = 1; round <= kMostRounds; ++round) {
    const in::PassResult result = in::run_pass(in::whole_process());
    in::help_until(settled);
    if (result.reclaimed == 0 || (round > 1 && result.longest_wait < round)) break;
  }
  in::thread_state().activity.add();
}

}  // namespace weft
