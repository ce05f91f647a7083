#include "runtime/core/scheduler/active_set.h"

#include <algorithm>
#include <memory>
#include <utility>

#include "runtime/core/base/barrier.h"
#include "runtime/core/base/memory.h"
#include "runtime/core/base/process.h"
#include "runtime/core/base/races.h"
#include "runtime/core/scheduler/metronome.h"
#include "runtime/core/scheduler/registry.h"
#include "runtime/core/scheduler/upcalls.h"
#include "runtime/core/scheduler/worker.h"

namespace weft::internal {

std::shared_ptr<ActiveSet> ActiveSet::open(Options options) {
  prepare_process_barrier();
  // Whoever wakes a fibre reads its set, and may then adopt it. Only the count of references, which
  // the scheduler changes unseen (races.h), orders that before the free. This allocator frees
  // unseen.
  auto set = std::allocate_shared<ActiveSet>(CachedAllocator<ActiveSet>(), std::move(options));
  register_set(set);
  return set;
}

// The last roster is for fibres spawned from outside.
ActiveSet::ActiveSet(Options options)
    : SetRosters{std::vector<Roster>(options.workers + 1)},
      Group(this, members),
      options_(std::move(options)),
      seeded_(options_.seeded),
      timers_(*this, options_.workers),
      sleepers_(*this, options_.workers, options_.cpus) {
  set_policy(options_.policy);
  for (std::size_t index = 0; index < options_.workers; ++index) {
    workers_.push_back(std::make_unique<Worker>(*this, index));
  }
}

ActiveSet::~ActiveSet() { take_idle_chore(); }

bool ActiveSet::try_close(std::uint64_t settled) {
  if (settling() || settlements() != settled) return false;
  {
    const Hold hold(arrivals_lock_);
    if (has_arrivals()) return false;
    closed_ = true;
  }
  {
    // Descriptors that outlive the set keep the poller alive.
    const std::lock_guard hold(mutex_);
    poller_.store(nullptr);
    poller_owner_.reset();
  }
  take_idle_chore();
  if (is_timed()) remove_from_metronome(*this);
  if (has_spare_memory()) flush_caches();
  if (!empty() || has_spare_memory()) alert_collector();
  if (empty()) unregister_set(*this);
  return true;
}

bool ActiveSet::closed() const {
  const Hold hold(arrivals_lock_);
  return closed_;
}

bool ActiveSet::post(FibreList& fibres) { return deliver(fibres, &ActiveSet::arrivals_); }

bool ActiveSet::condemn(FibreList& fibres) { return deliver(fibres, &ActiveSet::condemned_); }

bool ActiveSet::deliver(FibreList& fibres, FibreList ActiveSet::* destination) {
  {
    const Hold hold(arrivals_lock_);
    if (closed_) return false;
    if (destination == &ActiveSet::condemned_) to_reap_ += fibres.size();
    arrived_ += fibres.size();
    (this->*destination).append(fibres);
  }
  announce_arrival();
  return true;
}

void ActiveSet::announce_arrival() {
  race_point();
  // A worker that is reaping comes back for what it condemns.
  const Worker* worker = current_worker();
  const bool at_home = worker != nullptr && &worker->set() == this;
  if (at_home && worker->reaping()) return;
  if (sleepers_.all_busy()) return poke_workers();
  at_home ? sleepers_.notify() : sleepers_.notify_from_outside();
}

void ActiveSet::poke_workers() noexcept {
  for (const auto& worker : workers_) worker->quantum().poke();
}

void ActiveSet::become_timed() noexcept {
  if (!is_timed() && !has_virtual_time() && !timed_.exchange(true)) poke_workers();
}

bool ActiveSet::post(std::unique_ptr<Chore>& chore) {
  {
    const Hold hold(arrivals_lock_);
    if (closed_) return false;
    ++to_reap_;
    ++arrived_;
    chore->next_ = chores_;
    chores_ = chore.release();
  }
  announce_arrival();
  return true;
}

std::unique_ptr<Chore> ActiveSet::take_chore() {
  const Hold hold(arrivals_lock_);
  if (chores_ == nullptr) return nullptr;
  --arrived_;
  --to_reap_;
  return std::unique_ptr<Chore>(std::exchange(chores_, chores_->next_));
}

void ActiveSet::offer_idle_chore(std::unique_ptr<Chore> chore) noexcept {
  Chore* none = nullptr;
  Chore* const offered = chore.release();
  if (!idle_chore_.compare_exchange_strong(none, offered)) delete offered;
}

FibreList ActiveSet::take_arrivals() { return take(&ActiveSet::arrivals_, workers_.size()); }

FibreList ActiveSet::take_condemned() { return take(&ActiveSet::condemned_, 1); }

FibreList ActiveSet::take(FibreList ActiveSet::* source, std::size_t sharers) {
  constexpr std::size_t kMostTaken = 256;
  const Hold hold(arrivals_lock_);
  FibreList& list = this->*source;
  FibreList taken = list.take_front(std::min((list.size() + sharers - 1) / sharers, kMostTaken));
  if (!taken.empty()) arrived_ -= taken.size();
  if (source == &ActiveSet::condemned_) to_reap_ -= taken.size();
  return taken;
}

std::shared_ptr<Poller> ActiveSet::ensure_poller(
    const std::function<std::shared_ptr<Poller>()>& make) {
  const std::lock_guard hold(mutex_);
  if (poller_owner_ == nullptr) {
    poller_owner_ = make();
    poller_.store(poller_owner_.get(), std::memory_order_release);
    become_timed();
  }
  return poller_owner_;
}

void ActiveSet::fell_idle() {
  std::int64_t activity = 0;
  for (const auto& worker : workers_)
    activity += static_cast<std::int64_t>(worker->quantum().ticks());
  const bool changed = std::exchange(activity_when_idle_, activity) != activity;
  if (changed && has_spare_memory()) alert_collector();
  if (empty() || !(changed || lacks_collector_ || has_idle_chore())) return;
  lacks_collector_ = !alert_collector(this);
  // Garbage can be made from outside too, so the workers keep looking.
  constexpr std::chrono::milliseconds kInterval{100};
  if (lacks_collector_) collect_at_.store(TimePoint::clock::now() + kInterval * (changed ? 0 : 1));
}

bool ActiveSet::take_turn_to_collect() noexcept {
  const TimePoint due = collect_at_.load();
  return due != TimePoint::max() && due <= TimePoint::clock::now() &&
         collect_at_.exchange(TimePoint::max()) != TimePoint::max();
}

// A waiter counts itself and then reads the group; this follows the group's change with the count.
void ActiveSet::emptied() noexcept {
  if (waiters_.load() == 0) return;
  const std::lock_guard hold(mutex_);
  emptied_.notify_all();
}

std::optional<absl::Status> ActiveSet::wait(TimePoint deadline, bool for_user) {
  std::unique_lock hold(mutex_);
  ++waiters_;
  const auto is_empty = [this] { return empty(); };
  bool emptied = true;
  if (deadline == TimePoint::max()) {
    emptied_.wait(hold, is_empty);
  } else {
    emptied = emptied_.wait_until(hold, deadline, is_empty);
  }
  const bool last = --waiters_ == 0;
  if (!emptied) return std::nullopt;
  order_after(static_cast<Group*>(this));
  absl::Status result = status();
  if (result.ok()) return result;
  if (for_user) stop_signal_.waited_for(/*usable=*/last && !stopped_);
  if (last && !stopped_) reset();
  return result;
}

// Cancelled first, so that a source which ends at the token does not give a clean end of stream.
void ActiveSet::stop() {
  {
    const std::lock_guard hold(mutex_);
    stopped_ = true;
  }
  interrupt({absl::StatusCode::kCancelled, "weft: the pool was stopped"});
  stop_signal_.request_for_good();
}

void ActiveSet::failed(const Failure& cause) noexcept {
  if (pool()) stop_signal_.failed(cause);
}

void ActiveSet::fail(const Failure& cause, std::exception_ptr /*exception*/) noexcept {
  if (!options_.on_error) return cancel(cause);
  try {
    options_.on_error(cause.status());
  } catch (...) {
    cancel(Failure(std::current_exception()));
  }
}

std::int64_t ActiveSet::count_newcomers(std::int64_t fibres, std::int64_t sleeping) noexcept {
  if (sleeping != 0) sleeping_newcomers_ += sleeping;
  return newcomers_.fetch_add(fibres);
}

PoolStats ActiveSet::stats() const {
  PoolStats stats{.workers = static_cast<std::int64_t>(workers_.size()),
                  .active_fibres = static_cast<std::int64_t>(arrived_.load()),
                  .sleeping_fibres = sleeping_newcomers_.load(),
                  .wakeups = sleepers_.wakeups()};
  std::int64_t ended = 0;
  for (const auto& worker : workers_) {
    const WorkerCounters& counters = worker->counters();
    ended += counters.ended.get();
    stats.running_fibres += counters.busy.get() ? 1 : 0;
    stats.active_fibres += static_cast<std::int64_t>(worker->queue().size());
    stats.sleeping_fibres += counters.sleeping.get();
    stats.spawned_fibres += counters.spawned.get();
    stats.reclaimed_fibres += counters.reclaimed.get();
    stats.cancelled_fibres += counters.cancelled.get();
    stats.failed_fibres += counters.failed.get();
    stats.messages += counters.messages.get();
    stats.steals += counters.steals.get();
  }
  stats.spawned_fibres += newcomers_.load();
  const std::int64_t live = std::max<std::int64_t>(0, stats.spawned_fibres - ended);
  stats.sleeping_fibres = std::clamp<std::int64_t>(stats.sleeping_fibres, 0, live);
  stats.running_fibres = std::min(stats.running_fibres, live - stats.sleeping_fibres);
  stats.waiting_fibres = std::max<std::int64_t>(
      0, live - stats.running_fibres - stats.active_fibres - stats.sleeping_fibres);
  return stats;
}

}  // namespace weft::internal
