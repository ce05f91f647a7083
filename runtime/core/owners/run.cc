#include "weft/core/run.h"

#include <algorithm>
#include <new>
#include <optional>
#include <thread>
#include <utility>
#include <vector>

#include "runtime/core/base/process.h"
#include "runtime/core/collector/collector.h"
#include "runtime/core/owners/spawn.h"
#include "runtime/core/scheduler/search.h"
#include "runtime/core/scheduler/worker.h"

namespace weft {
namespace internal {
namespace {

// Passes that a run makes in its course, where the collector's thread would come at a time that
// does not repeat, or too late for a virtual clock. Their cost is kept in step with the run's own.
class OwnPasses {
 public:
  explicit OwnPasses(Worker& worker) : worker_(worker) {}

  // Returns true if it found garbage.
  bool run_if_due(std::uint64_t ticks_apart) {
    constexpr std::int64_t kAlwaysAffordable = 64;
    if (worker_.quantum().ticks() < last_ + std::max(ticks_apart, fibres_)) return false;
    const PoolStats stats = worker_.set().stats();
    if (stats.waiting_fibres == 0) return false;
    const std::int64_t fibres = stats.waiting_fibres + stats.sleeping_fibres + stats.active_fibres;
    last_ = worker_.quantum().ticks();
    const bool found = collect_own(worker_.set(), /*thorough=*/worker_.set().seeded());
    fibres_ = found || fibres <= kAlwaysAffordable ? 0 : 4 * static_cast<std::uint64_t>(fibres);
    return found;
  }

 private:
  Worker& worker_;
  std::uint64_t last_ = 0;
  std::uint64_t fibres_ = 0;
};

// Picks any active fibre next, and ends a slice at any match.
void run_until_idle_at_random(Worker& worker, OwnPasses& passes) {
  std::vector<Fibre*> active;
  const Fibre* yielder = nullptr;
  for (;;) {
    const bool gathered = worker.gather(/*holds_fibres=*/!active.empty());
    while (Fibre* fibre = worker.queue().pop()) {
      try {
        active.push_back(fibre);
      } catch (const std::bad_alloc&) {
        worker.dispatch(*fibre);
      }
    }
    if (active.empty()) {
      if (gathered) continue;
      return;
    }
    std::size_t pick = worker.random(active.size());
    // A fibre that yields gives way to some other.
    if (active[pick] == yielder && active.size() > 1) {
      pick = (pick + 1 + worker.random(active.size() - 1)) % active.size();
    }
    Fibre* fibre = std::exchange(active[pick], active.back());
    active.pop_back();
    worker.quantum().set_length(2 + worker.random(3));
    yielder = worker.dispatch(*fibre) ? fibre : nullptr;
    passes.run_if_due(Quantum::kSteps * Quantum::kSteps);
  }
}

// The run is about to return, and leave its own task waiting for something outside.
void leave_waiting(ActiveSet& set, const std::source_location& site) {
  const auto explain = [&] {
    return absl::AbortedError(
        "weft: run is returning while its task, started at " + place(site) +
        ", still waits: " + describe_principal(set) +
        ". To wait for another thread, use weft::sync_wait. If the other end is in a heap object "
        "that only fibres use, keep that in a weft::Traced");
  };
  if (!set.policy().strict) return set.report(Warning::kLeftWaiting, site, explain);
  try {
    set.cancel({Failure::Kind::kError, explain()});
  } catch (const std::bad_alloc&) {
    set.cancel(Failure::out_of_memory());
  }
}

// A run's task is the first to join its set.
const Fibre* waiting_principal(ActiveSet& set) {
  Roster& roster = set.rosters().front();
  const Hold hold(roster.lock);
  const Fibre* oldest = roster.oldest();
  return oldest != nullptr && oldest->is(Fibre::kPrincipal) ? oldest : nullptr;
}

// `task` is where a `run` was called, if this is one.
void drive(Worker& worker, const RunOptions& options, const std::source_location* task) noexcept {
  ActiveSet& set = worker.set();
  OwnPasses passes(worker);
  for (;;) {
    if (options.seed) {
      run_until_idle_at_random(worker, passes);
    } else {
      worker.run_until_idle();
    }
    if (set.policy().needs_result && !set.empty() && !set.must_wait()) {
      // Another thread may come at any time, so a pass is not worth making each time.
      if (set.seeded() && collect_own(set, /*thorough=*/true)) continue;
      set.forget_seed();
    } else if (!set.must_wait()) {
      const std::uint64_t settled = set.settlements();
      if (set.settling()) {
        std::this_thread::yield();
        continue;
      }
      if (!set.empty() && collect_own(set, /*thorough=*/true)) continue;
      if (worker.queue().size() > 0 || set.has_arrivals() || set.settling() ||
          set.settlements() != settled) {
        continue;
      }
      if (task != nullptr && waiting_principal(set) != nullptr) {
        leave_waiting(set, *std::exchange(task, nullptr));
      } else if (set.try_close(settled)) {
        return;
      }
      continue;
    }
    if ((options.seed || options.virtual_time) && passes.run_if_due(1)) continue;
    // A pass may wake a fibre and yet find no garbage.
    if (worker.queue().size() > 0 || set.has_arrivals()) continue;
    const TimePoint next = set.timers().next_deadline();
    if (options.virtual_time && set.outside_waits().load() == 0 && next != TimePoint::max()) {
      set.advance_virtual_time(next);
    } else {
      search(worker);
      worker.poll_soon();
    }
  }
}

absl::Status run_on_new_set(Entry task, const RunOptions& options, bool to_return) {
  if (absl::Status usable = fork_status(); !usable.ok()) return usable;
  release_caught();
  const std::source_location site = task.site();
  std::optional<NewFibre> first;
  std::shared_ptr<ActiveSet> set;
  try {
    first.emplace(std::move(task), /*supervised=*/true);
    set = ActiveSet::open(
        {.virtual_time = options.virtual_time,
         .seeded = options.seed.has_value(),
         .on_lock_up = options.on_lock_up,
         .policy = {.strict = options.strict || to_return, .needs_result = to_return}});
  } catch (const std::bad_alloc&) {
    return to_status(std::current_exception());
  }
  Worker& worker = *set->workers().front();
  if (options.seed) worker.seed(*options.seed);
  const Worker::Attachment attachment(worker);
  first->start(*set, worker, /*principal=*/true);
  drive(worker, options, &site);
  return set->status();
}

}  // namespace

void drive_to_end(Worker& worker) noexcept { drive(worker, {}, nullptr); }

absl::Status run_to_return(Entry task, const RunOptions& options) {
  return run_on_new_set(std::move(task), options, /*to_return=*/true);
}

}  // namespace internal

absl::Status run(Entry task, const RunOptions& options) {
  return internal::run_on_new_set(std::move(task), options, /*to_return=*/false);
}

}  // namespace weft
