// A worker counts its turns while it is observed. One that is in the same turn at two looks has
// been in it for all the time between them.
#include <algorithm>
#include <condition_variable>
#include <map>
#include <mutex>
#include <new>
#include <stdexcept>
#include <thread>
#include <tuple>
#include <utility>
#include <vector>

#include "runtime/core/base/process.h"
#include "runtime/core/base/signal_mask.h"
#include "runtime/core/scheduler/names.h"
#include "runtime/core/scheduler/registry.h"
#include "runtime/core/scheduler/worker.h"
#include "weft/core/inspect.h"
#include "weft/core/internal/text.h"

namespace weft {

class Watchdog::State {
 public:
  State(std::chrono::nanoseconds limit, std::function<void(const absl::Status&)> report)
      : limit_(limit), report_(std::move(report)) {
    const sigset_t host = internal::host_signal_mask();
    const internal::SignalMask inherited(internal::quiet_signal_mask());
    thread_ = std::thread([this, host] { run(host); });
    ++internal::observers;
  }
  State(const State&) = delete;
  State& operator=(const State&) = delete;
  ~State() {
    --internal::observers;
    {
      const std::lock_guard hold(mutex_);
      stopping_ = true;
    }
    stop_.notify_one();
    thread_.join();
  }

  bool forked() const noexcept { return generation_ != internal::fork_generation(); }

 private:
  struct Sighting {
    std::weak_ptr<internal::ActiveSet> set;  // Another's worker may come to have the same address.
    std::uint64_t turn = 0;
    TimePoint since;
    bool told = false;
  };

  void run(const sigset_t& host) {
    internal::name_this_thread("weft-watchdog");
    const auto interval = std::min<std::chrono::nanoseconds>(limit_ / 4, std::chrono::seconds(1));
    std::unique_lock hold(mutex_);
    while (!stop_.wait_for(hold, interval, [this] { return stopping_; })) {
      hold.unlock();
      try {
        for (const absl::Status& stall : look()) {
          const internal::SignalMask hosts(host);
          report_ ? report_(stall) : internal::warn(stall.message());
        }
      } catch (const std::bad_alloc&) {  // NOLINT(bugprone-empty-catch): it looks again.
      }
      hold.lock();
    }
  }

  std::vector<absl::Status> look() {
    const internal::ForkGuard guard;
    const internal::Unseen unseen;
    std::vector<absl::Status> stalls;
    std::map<const internal::Worker*, Sighting> before = std::exchange(busy_, {});
    for (const auto& set : internal::registered_sets()) {
      for (const auto& worker : set->workers()) {
        const TimePoint earliest = TimePoint::clock::now();
        const std::uint64_t turn = worker->observer().activity().turns.load();
        if (turn % 2 == 0) continue;
        Sighting seen = before[worker.get()];
        if (seen.turn != turn || seen.set.lock() != set)
          seen = {set, turn, TimePoint::clock::now()};
        if (!seen.told && earliest - seen.since >= limit_) {
          absl::Status stall = describe(*worker, earliest - seen.since);
          seen.told = worker->observer().activity().turns.load() == turn;
          if (seen.told) stalls.push_back(std::move(stall));
        }
        busy_[worker.get()] = std::move(seen);
      }
    }
    return stalls;
  }

  static absl::Status describe(internal::Worker& worker, std::chrono::nanoseconds length) {
    using namespace internal;
    const Activity& activity = worker.observer().activity();
    const std::optional<std::string>& pool = worker.set().pool();
    return absl::DeadlineExceededError(
        "weft: " + fibre_words(name_of(activity.fibre.load()), activity.site.load()) +
        " has held " +
        (pool ? "worker " + std::to_string(worker.index()) + " of pool " + quoted(*pool)
              : "the thread of a run") +
        " (thread " + std::to_string(activity.thread.load()) + ") for " +
        std::to_string(length / std::chrono::milliseconds(1)) +
        " ms without suspending. Give blocking or long work to weft::offload, or co_await "
        "weft::yield() in it");
  }

  const int generation_ = internal::fork_generation();
  const std::chrono::nanoseconds limit_;
  const std::function<void(const absl::Status&)> report_;
  std::map<const internal::Worker*, Sighting> busy_;
  std::mutex mutex_;
  std::condition_variable stop_;
  bool stopping_ = false;
  std::thread thread_;
};

Watchdog::Watchdog(Duration limit, std::function<void(const absl::Status&)> report) {
  internal::refuse_after_fork();
  if (limit.nanoseconds() < std::chrono::milliseconds(1)) {
    throw std::invalid_argument("weft: a Watchdog's limit must be at least a millisecond");
  }
  state_ = std::make_unique<State>(limit.nanoseconds(), std::move(report));
}

// In the child of a fork, its thread does not exist.
Watchdog::~Watchdog() {
  if (state_->forked()) std::ignore = state_.release();
}

}  // namespace weft
