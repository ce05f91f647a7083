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
#include <string>
#include <vector>

#include "runtime/core/scheduler/chore.h"
#include "runtime/core/scheduler/crowding.h"
#include "runtime/core/scheduler/group.h"
#include "runtime/core/scheduler/poller.h"
#include "runtime/core/scheduler/sleepers.h"
#include "runtime/core/scheduler/stop_signal.h"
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
    std::function<void(const absl::Status&)> on_lock_up = nullptr;
    Policy policy = {};
    std::optional<std::string> pool = std::nullopt;  // Its name, if it is one.
  };

  // Opens a set and registers it.
  static std::shared_ptr<ActiveSet> open(Options options);

  // Fails if anything has arrived, or the collector has been at work on the set since `settlements`
  // gave `settled`. The set's last worker calls it.
  bool try_close(std::uint64_t settled);
  bool closed() const;

  explicit ActiveSet(Options options);
  ~ActiveSet();

  std::span<const std::unique_ptr<Worker>> workers() const noexcept { return workers_; }
  Sleepers& sleepers() noexcept { return sleepers_; }
  Crowding& crowding() noexcept { return crowding_; }
  const std::optional<std::string>& pool() const noexcept { return options_.pool; }
  int cpus() const noexcept { return options_.cpus; }
  // Whether the collector's thread is to leave it alone. That ends once its runs cannot repeat.
  bool seeded() const noexcept { return seeded_.load(); }
  void forget_seed() noexcept { seeded_.store(false); }

  // Makes `fibres` active, from any thread that holds no lock. Returns false, and leaves them in
  // the list, if the set is closed.
  bool post(FibreList& fibres);
  // The same for fibres that the collector has condemned. They have a list of their own so that a
  // fibre inside `collect` can destroy them.
  bool condemn(FibreList& fibres);

  // The same for a chore, which is done before any fibre runs.
  bool post(std::unique_ptr<Chore>& chore);
  std::unique_ptr<Chore> take_chore();

  // One chore that waits until a worker has nothing else to do. A second is dropped.
  void offer_idle_chore(std::unique_ptr<Chore> chore) noexcept;
  bool has_idle_chore() const noexcept { return idle_chore_.load() != nullptr; }
  std::unique_ptr<Chore> take_idle_chore() noexcept {
    return std::unique_ptr<Chore>(idle_chore_.exchange(nullptr));
  }

  bool has_arrivals() const noexcept { return arrived_.load() > 0; }
  // Whether any of them is a chore or has been condemned.
  bool has_reaping() const noexcept { return to_reap_.load() > 0; }
  FibreList take_arrivals();
  FibreList take_condemned();

  // Brackets the collector's work on the set's fibres, during which they may look live to a pass.
  void begin_settling() noexcept { ++settling_; }
  void end_settling() noexcept {
    ++settlements_;
    --settling_;
  }
  bool settling() const noexcept { return settling_.load() > 0; }
  std::uint64_t settlements() const noexcept { return settlements_.load(); }

  // Set while the collector's thread has the set on its list of those that have fallen idle.
  std::atomic<bool>& awaits_pass() noexcept { return awaits_pass_; }
  // Whether a worker should `collect_in_place` now.
  bool take_turn_to_collect() noexcept;

  // Tells `on_lock_up`, or else standard error, once for each `topic` and `site`. On a worker.
  template <typename MakeStatus>
  void report(Warning topic, const std::source_location& site, MakeStatus make) noexcept {
    try {
      if (options_.on_lock_up) return options_.on_lock_up(make());
      if (first_warning(topic, site)) warn(make().message());
    } catch (...) {
      cancel(Failure(std::current_exception()));
    }
  }

  TimerQueue& timers() noexcept { return timers_; }

  // Whether it has ever had a timer or a descriptor, which its workers must then serve on time.
  bool is_timed() const noexcept { return timed_.load(std::memory_order_relaxed); }
  void become_timed() noexcept;
  std::atomic<bool>& on_metronome() noexcept { return on_metronome_; }
  void poke_workers() noexcept;
  TimePoint now() const noexcept {
    return options_.virtual_time ? virtual_now_ : TimePoint::clock::now();
  }
  bool has_virtual_time() const noexcept { return options_.virtual_time; }
  void advance_virtual_time(TimePoint to) noexcept { virtual_now_ = std::max(virtual_now_, to); }
  TimePoint next_real_deadline() const noexcept {
    return std::min(collect_at_.load(),
                    options_.virtual_time ? TimePoint::max() : timers_.next_deadline());
  }

  Poller* poller() const noexcept { return poller_.load(std::memory_order_acquire); }
  // Gives the set's poller, which `make` is called to create the first time.
  std::shared_ptr<Poller> ensure_poller(const std::function<std::shared_ptr<Poller>()>& make);

  // Fibres whose `ExternalWait::ends_outside`.
  std::atomic<std::int64_t>& outside_waits() noexcept { return outside_waits_; }
  // Waits in `stopped`, which keep a `run` as those do, but do not hold up a virtual clock.
  std::atomic<std::int64_t>& stop_waits() noexcept { return stop_waits_; }

  // Whether it is sure to get an active fibre, if it has none.
  bool must_wait() const noexcept {
    return outside_waits_.load() > 0 || stop_waits_.load() > 0 || !timers_.empty() ||
           (flagged() && !empty());
  }

  // Every worker has gone to sleep.
  void fell_idle();

  // Waits until the set is empty and gives its status, or nothing if the deadline comes first. The
  // last of those who waited clears the status, unless `stop` was called.
  std::optional<absl::Status> wait(TimePoint deadline, bool for_user);
  bool has_waiters() const noexcept { return waiters_.load() > 0; }
  void stop();
  StopSignal& stop_signal() noexcept { return stop_signal_; }

  void fail(const Failure& cause, std::exception_ptr exception) noexcept override;

  // Fibres that came from outside or by adoption, and how many of those wait on scopes.
  // It gives how many there had been.
  std::int64_t count_newcomers(std::int64_t fibres, std::int64_t sleeping) noexcept;
  PoolStats stats() const;

 private:
  void emptied() noexcept override;
  void failed(const Failure& cause) noexcept override;
  void announce_arrival();
  bool deliver(FibreList& fibres, FibreList ActiveSet::* destination);
  FibreList take(FibreList ActiveSet::* source, std::size_t sharers);

  const Options options_;
  std::vector<std::unique_ptr<Worker>> workers_;
  std::atomic<Poller*> poller_ = nullptr;
  TimePoint virtual_now_;
  std::atomic<bool> seeded_;
  std::atomic<bool> timed_ = false;
  std::atomic<bool> on_metronome_ = false;
  std::atomic<Chore*> idle_chore_ = nullptr;
  std::atomic<TimePoint> collect_at_ = TimePoint::max();

  alignas(kCacheLine) mutable SpinLock arrivals_lock_;
  FibreList arrivals_ ABSL_GUARDED_BY(arrivals_lock_);
  FibreList condemned_ ABSL_GUARDED_BY(arrivals_lock_);
  Chore* chores_ ABSL_GUARDED_BY(arrivals_lock_) = nullptr;
  bool closed_ ABSL_GUARDED_BY(arrivals_lock_) = false;
  std::atomic<std::size_t> arrived_ = 0;  // The length of the three lists,
  std::atomic<std::size_t> to_reap_ = 0;  // and of the last two.

  alignas(kCacheLine) TimerQueue timers_;
  Sleepers sleepers_;
  Crowding crowding_;

  alignas(kCacheLine) std::atomic<std::int64_t> outside_waits_ = 0;
  std::atomic<std::int64_t> stop_waits_ = 0;
  std::atomic<std::int64_t> settling_ = 0;
  std::atomic<std::uint64_t> settlements_ = 0;
  std::atomic<bool> awaits_pass_ = false;
  std::atomic<std::int64_t> newcomers_ = 0;
  std::atomic<std::int64_t> sleeping_newcomers_ = 0;
  // These two are guarded by the sleepers' mutex.
  std::int64_t activity_when_idle_ = 0;
  bool lacks_collector_ = false;
  StopSignal stop_signal_{*this};

  // Guards the rest.
  std::mutex mutex_;
  std::condition_variable emptied_;
  std::atomic<int> waiters_ = 0;
  bool stopped_ = false;
  std::shared_ptr<Poller> poller_owner_;
};

}  // namespace weft::internal
