#include "runtime/core/scheduler/rota.h"

#include <algorithm>
#include <utility>

#include "runtime/core/scheduler/worker.h"

namespace weft::internal {

void Rota::arrange(Worker& worker, const Quantum::Look& look, Fibre* preempted) noexcept {
  constexpr std::uint64_t kQuantaBetweenAgeingTrees = 32;
  RunQueue& queue = worker.queue();
  bool over = look.over;
  if (in_batch_) {
    // One that has only just begun gets a quantum of its own.
    if (queue.admitted() != std::exchange(left_in_batch_, queue.admitted())) {
      worker.quantum().restart();
      over = false;
    }
    in_batch_ = left_in_batch_ > 0;
    if (!in_batch_) batch_time_ = look.time + (look.time - batch_time_);
  }
  const bool admits = !in_batch_ && queue.woken() > 0 && look.time >= batch_time_;

  bool ages = false;
  if (over || admits) {
    const bool unfolding = is_unfolding(worker);
    ages = look.slow || (over && (!unfolding || in_batch_)) ||
           quanta_ % kQuantaBetweenAgeingTrees == 0;
    ++quanta_;
    report_surplus(worker, look, (ages ? queue.age() : queue.size()) > 0);
  } else if (look.slow) {
    report_surplus(worker, look, queue.size() > 0);
  }
  if (preempted != nullptr) ages ? worker.requeue(*preempted) : queue.push(*preempted);
  // A slow fibre of a batch lets the rest go first.
  if (admits || (in_batch_ && look.slow)) queue.put_stack_behind_woken(admits);
  if (!admits) return;
  worker.quantum().restart();
  in_batch_ = true;
  left_in_batch_ = queue.admitted();
  batch_time_ = look.time;
}

void Rota::rest() noexcept {
  surplus_.set(false);
  in_batch_ = false;
  batch_time_ = {};
  waiting_since_ = TimePoint::max();
}

// Ageing a tree of fibres as it unfolds would open it breadth first, which takes far more memory.
bool Rota::is_unfolding(Worker& worker) noexcept {
  constexpr std::int64_t kSpawnsInTree = Quantum::kSteps / 8;
  constexpr std::size_t kBranchesInTree = 4;
  const std::int64_t spawned = worker.counters().spawned.get();
  return spawned - std::exchange(spawned_before_, spawned) >= kSpawnsInTree &&
         worker.queue().size() >= kBranchesInTree;
}

void Rota::report_surplus(Worker& worker, const Quantum::Look& look, bool passed_over) noexcept {
  // About what it costs to wake a thief and be robbed.
  constexpr std::chrono::microseconds kWorthMoving{40};
  ActiveSet& set = worker.set();
  if (set.workers().size() == 1) return;
  if (worker.queue().ran_dry() || !passed_over) waiting_since_ = TimePoint::max();
  if (passed_over) waiting_since_ = std::min(waiting_since_, look.time);
  const bool surplus = passed_over && (look.slow || look.time - waiting_since_ >= kWorthMoving) &&
                       !set.crowding().is_crowded(look.time);
  surplus_.set(surplus);
  if (surplus) set.sleepers().offer();
}

}  // namespace weft::internal
