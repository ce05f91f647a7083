#include "runtime/core/owners/run.h"

#include <algorithm>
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
    if (worker_.ticks() < last_ + std::max(ticks_apart, fibres_)) return false;
    const PoolStats stats = worker_.set().stats();
    if (stats.waiting_fibres == 0) return false;
    const std::int64_t fibres = stats.waiting_fibres + stats.sleeping_fibres + stats.active_fibres;
    last_ = worker_.ticks();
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
    const bool gathered = worker.gather();
    while (Fibre* fibre = worker.queue().pop()) active.push_back(fibre);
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
    worker.set_quantum(2 + worker.random(3));
    yielder = worker.dispatch(*fibre) ? fibre : nullptr;
    passes.run_if_due(Worker::kQuantum * Worker::kQuantum);
  }
}

}  // namespace

bool must_wait(ActiveSet& set) {
  return set.outside_waits().load() > 0 || !set.timers().empty() || (set.flagged() && !set.empty());
}

void drive(Worker& worker, const RunOptions& options) {
  ActiveSet& set = worker.set();
  OwnPasses passes(worker);
  for (;;) {
    if (options.seed) {
      run_until_idle_at_random(worker, passes);
    } else {
      worker.run_until_idle();
    }
    if (!must_wait(set)) {
      if (!set.empty() && collect_own(set, /*thorough=*/true)) continue;
      if (worker.queue().size() == 0 && set.try_close()) return;
      continue;
    }
    if ((options.seed || options.virtual_time) && passes.run_if_due(1)) continue;
    if (worker.queue().size() > 0) continue;  // A pass may wake a fibre and yet find no garbage.
    const TimePoint next = set.timers().next_deadline();
    if (options.virtual_time && set.outside_waits().load() == 0 && next != TimePoint::max()) {
      set.advance_virtual_time(next);
    } else {
      search(worker);
      worker.poll_soon();
    }
  }
}

}  // namespace internal

absl::Status run(Entry task, const RunOptions& options) {
  using internal::ActiveSet;
  if (absl::Status usable = internal::fork_status(); !usable.ok()) return usable;
  internal::release_caught();
  internal::NewFibre first(std::move(task));
  const std::shared_ptr<ActiveSet> set =
      ActiveSet::open({.virtual_time = options.virtual_time, .seeded = options.seed.has_value()});
  internal::Worker& worker = *set->workers().front();
  if (options.seed) worker.seed(*options.seed);
  const internal::Worker::Attachment attachment(worker);
  first.start(*set, worker);
  internal::drive(worker, options);
  return set->status();
}

}  // namespace weft
