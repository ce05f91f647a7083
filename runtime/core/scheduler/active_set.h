// The fibres that are ready to run, shared by the workers of one pool or `run`. It is the owner of
// those fibres, and the group of those that are in no scope.
//
// Invariants:
// - An active fibre is on exactly one list, and that list is its owner's: a worker's run queue, the
//   arrivals, or the condemned.
// - A set is reference-counted. The registry holds it while it is open or has fibres, so whoever
//   owns one of its fibres may take a reference.
// - A closed set has no workers and accepts no fibre. Those still in it wait to be adopted.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <span>
#include <vector>

#include "runtime/core/scheduler/group.h"
#include "runtime/core/scheduler/poller.h"
#include "runtime/core/scheduler/sleepers.h"
#include "runtime/core/scheduler/timer_queue.h"
#include "weft/core/stats.h"

namespace weft::internal {

class Worker;

// A base, so that the rosters exist before the group that points to them.
struct SetRosters {
  std::vector<Roster> members;
};

class ActiveSet final : private SetRosters,
                        public Group,
                        public std::enable_shared_from_this<ActiveSet> {
 public:
  struct Options {
    std::size_t workers = 1;
    int cpus = 1;  // That the workers may use. With one, they never spin.
    bool virtual_time = false;
    bool seeded = false;  // Only its own thread collects it, so that its runs repeat.
    std::function<void(const absl::Status&)> on_error = nullptr;
  };

  // Opens a set and registers it.
  static std::shared_ptr<ActiveSet> open(Options options);

  // Fails if anything has arrived. The set's last worker calls it.
  bool try_close();
  bool closed() const;

  explicit ActiveSet(Options options);
  ~ActiveSet();

  std::span<const std::unique_ptr<Worker>> workers() const noexcept { return workers_; }
  Sleepers& sleepers() noexcept { return sleepers_; }
  int cpus() const noexcept { return options_.cpus; }
  bool seeded() const noexcept { return options_.seeded; }

  // Makes `fibres` active, from any thread that holds no lock. Returns false, and leaves them in
  // the list, if the set is closed.
  bool post(FibreList& fibres);
  // The same for fibres that the collector has condemned. They have a list of their own so that a
  // fibre inside `collect` can destroy them.
  bool condemn(FibreList& fibres);

  bool has_arrivals() const noexcept { return arrived_.load() > 0; }
  FibreList take_arrivals();
  FibreList take_condemned();

  // Counts fibres that the collector has taken off their channels and not yet posted.
  void begin_settling() noexcept { ++settling_; }
  void end_settling() noexcept { --settling_; }

  TimerQueue& timers() noexcept { return timers_; }
  TimePoint now() const noexcept {
    return options_.virtual_time ? virtual_now_ : TimePoint::clock::now();
  }
  void advance_virtual_time(TimePoint to) noexcept { virtual_now_ = std::max(virtual_now_, to); }
  TimePoint next_real_deadline() const noexcept {
    return options_.virtual_time ? TimePoint::max() : timers_.next_deadline();
  }

  Poller* poller() const noexcept { return poller_.load(std::memory_order_acquire); }
  // Gives the set's poller, which `make` is called to create the first time.
  std::shared_ptr<Poller> ensure_poller(const std::function<std::shared_ptr<Poller>()>& make);

  // Fibres whose `ExternalWait::ends_outside`.
  std::atomic<std::int64_t>& outside_waits() noexcept { return outside_waits_; }

  // Every worker has gone to sleep.
  void fell_idle();

  // Waits until the set is empty and gives its status, or nothing if the deadline comes first. The
  // last of those who waited clears the status, unless `stop` was called.
  std::optional<absl::Status> wait(TimePoint deadline);
  void stop();

  void fail(std::exception_ptr exception) override;

  // Fibres that came from outside or by adoption, and how many of those wait on scopes.
  void count_newcomers(std::int64_t fibres, std::int64_t sleeping) noexcept;
  PoolStats stats() const;

 private:
  void emptied() noexcept override;
  bool deliver(FibreList& fibres, FibreList ActiveSet::* destination);
  FibreList take(FibreList ActiveSet::* source, std::size_t sharers);

  const Options options_;
  std::vector<std::unique_ptr<Worker>> workers_;
  std::atomic<Poller*> poller_ = nullptr;
  TimePoint virtual_now_;

  alignas(kCacheLine) mutable SpinLock arrivals_lock_;
  FibreList arrivals_ ABSL_GUARDED_BY(arrivals_lock_);
  FibreList condemned_ ABSL_GUARDED_BY(arrivals_lock_);
  bool closed_ ABSL_GUARDED_BY(arrivals_lock_) = false;
  std::atomic<std::size_t> arrived_ = 0;  // The length of both lists.

  alignas(kCacheLine) TimerQueue timers_;
  Sleepers sleepers_;

  alignas(kCacheLine) std::atomic<std::int64_t> outside_waits_ = 0;
  std::atomic<std::int64_t> settling_ = 0;
  std::atomic<std::int64_t> newcomers_ = 0;
  std::atomic<std::int64_t> sleeping_newcomers_ = 0;
  std::int64_t activity_when_idle_ = 0;  // Guarded by the sleepers' mutex.

  // Guards the rest.
  std::mutex mutex_;
  std::condition_variable emptied_;
  std::atomic<int> waiters_ = 0;
  bool stopped_ = false;
  std::shared_ptr<Poller> poller_owner_;
};

}  // namespace weft::internal
