// Shutdown:
//
// 1. `stop` cancels the root group, so every fibre, present or future, is destroyed by a worker.
// 2. The destructor waits until the group is empty, serving itself if the pool has no threads.
// 3. It dismisses the workers, and joins them or waits for the host's to return.
// 4. It serves once more, for anything adopted meanwhile, and closes the set.
#include "weft/core/pool.h"

#include <algorithm>
#include <chrono>
#include <condition_variable>
#include <cstdlib>
#include <iostream>
#include <mutex>
#include <new>
#include <stdexcept>
#include <system_error>
#include <thread>
#include <vector>

#include "runtime/core/base/cpus.h"
#include "runtime/core/base/process.h"
#include "runtime/core/collector/collector.h"
#include "runtime/core/owners/spawn.h"
#include "runtime/core/scheduler/search.h"
#include "runtime/core/scheduler/worker.h"

namespace weft {
namespace {

using internal::ActiveSet;
using internal::Worker;

void check_count(const char* option, int count, int most) {
  if (count >= 0 && count <= most) return;
  throw std::invalid_argument("weft: Pool::Options::" + std::string(option) + " is " +
                              std::to_string(count) + ", but " +
                              (count < 0 ? "a thread count cannot be negative"
                                         : "it can be at most " + std::to_string(most)));
}

std::string thread_name(const std::string& pool, std::size_t index) {
  const std::string suffix = "-" + std::to_string(index);
  return pool.substr(0, 15 - suffix.size()) + suffix;
}

}  // namespace

class Pool::State {
 public:
  explicit State(Options options) : name_(std::move(options.name)) {
    internal::refuse_after_fork();
    check_count("threads", options.threads, kMaxThreads);
    const int cpus = internal::available_cpus();
    const int workers = options.threads > 0 ? int{options.threads} : std::min(cpus, kMaxThreads);
    check_count("host_threads", options.host_threads, workers);
    set_ =
        ActiveSet::open({.workers = static_cast<std::size_t>(workers),
                         .cpus = cpus,
                         .on_error = std::move(options.on_error),
                         .on_lock_up = std::move(options.on_lock_up),
                         .policy = {.strict = options.strict, .report_only = options.report_only},
                         .pool = name_});
    internal::count_scheduler(1);
    try {
      start(static_cast<std::size_t>(workers - options.host_threads));
    } catch (const std::system_error& error) {
      close();
      throw std::system_error(error.code(),
                              "weft: cannot start the threads of pool \"" + name_ + "\"");
    } catch (...) {
      close();
      throw;
    }
  }

  ActiveSet& set() const { return *set_; }
  const std::string& name() const { return name_; }

  // The caller's own worker, if it is one of this pool's: perhaps under a nested `run`.
  bool called_from_inside() const {
    const Worker* worker = internal::current_worker();
    while (worker != nullptr && &worker->set() != set_.get()) worker = worker->outer();
    return worker != nullptr;
  }

  absl::Status wait(Duration timeout) const {
    if (absl::Status usable = internal::fork_status(); !usable.ok()) return usable;
    if (called_from_inside()) {
      return absl::FailedPreconditionError(
          "weft: a fibre cannot wait for its own pool, which would be waiting for that fibre. Use "
          "co_await weft::scope(task)");
    }
    internal::release_caught();
    if (!set_->empty() && set_->stats().running_fibres == 0) internal::alert_collector(set_.get());
    if (auto status = set_->wait(timeout.after(TimePoint::clock::now()), /*for_user=*/true)) {
      return *std::move(status);
    }
    try {
      return still_busy();
    } catch (const std::bad_alloc&) {
      return absl::DeadlineExceededError("");
    }
  }

  absl::Status still_busy() const {
    const PoolStats stats = set_->stats();
    constexpr std::size_t kMostDescribed = 20;
    return absl::DeadlineExceededError(
        "weft: pool \"" + name_ + "\" still has " + std::to_string(stats.running_fibres) +
        " running and " + std::to_string(stats.active_fibres) + " active fibres.\n" +
        internal::describe(set_.get(), {.max_fibres = kMostDescribed}));
  }

  absl::Status serve(const std::stop_token& until) {
    if (absl::Status usable = internal::fork_status(); !usable.ok()) return usable;
    if (internal::current_worker() != nullptr) {
      return absl::FailedPreconditionError("weft: Pool::serve was called from a fibre");
    }
    std::unique_lock hold(mutex_);
    if (closing_) return absl::OkStatus();
    if (vacant_.empty()) {
      return absl::FailedPreconditionError(
          "weft: the pool has no place for another host thread: raise Pool::Options::host_threads");
    }
    Worker& worker = *vacant_.back();
    vacant_.pop_back();
    worker.sleeper().dismissed.store(false);
    ++guests_;
    hold.unlock();
    {
      const std::stop_callback leave(until, [&] { worker.dismiss(); });
      internal::serve(worker);
    }
    hold.lock();
    vacant_.push_back(&worker);
    --guests_;
    guest_left_.notify_all();
    return absl::OkStatus();
  }

  // The process is exiting, and what the fibres use may be destroyed next. They are not cancelled,
  // since a thread that waits for them would then go on, and perhaps exit with another code.
  void halt() {
    const TimePoint deadline = TimePoint::clock::now() + std::chrono::seconds(1);
    for (const auto& worker : set_->workers()) worker->dismiss();
    const Worker* own = internal::current_worker();
    while (own != nullptr && &own->set() != set_.get()) own = own->outer();
    for (const auto& worker : set_->workers()) {
      while (worker.get() != own && worker->counters().busy.get() &&
             TimePoint::clock::now() < deadline) {
        std::this_thread::yield();
      }
    }
    for (std::thread& thread : threads_) thread.detach();
  }

  void close() {
    set_->stop();
    if (!threads_.empty()) set_->wait(TimePoint::max(), /*for_user=*/false);
    {
      std::unique_lock hold(mutex_);
      closing_ = true;
      for (const auto& worker : set_->workers()) worker->dismiss();
      guest_left_.wait(hold, [this] { return guests_ == 0; });
    }
    for (std::thread& thread : threads_) thread.join();
    set_->stop_signal().close();
    {
      Worker& worker = *set_->workers().front();
      worker.sleeper().dismissed.store(false);
      const Worker::Attachment attachment(worker);
      internal::drive_to_end(worker);
    }
    set_->stop_signal().close();
    internal::order_after(static_cast<internal::Group*>(set_.get()));
    internal::count_scheduler(-1);
  }

 private:
  void start(std::size_t own_threads) {
    for (const auto& worker : set_->workers()) {
      if (worker->index() >= own_threads) {
        vacant_.push_back(worker.get());
        continue;
      }
      threads_.emplace_back([&worker = *worker] { internal::serve(worker); });
      pthread_setname_np(threads_.back().native_handle(),
                         thread_name(name_, worker->index()).c_str());
    }
  }

  const std::string name_;
  std::shared_ptr<ActiveSet> set_;
  std::vector<std::thread> threads_;

  // Guards the rest.
  std::mutex mutex_;
  std::condition_variable guest_left_;
  std::vector<Worker*> vacant_;
  int guests_ = 0;
  bool closing_ = false;
};

Pool::Pool() : Pool(Options{}) {}

Pool::Pool(Options options) : state_(new State(std::move(options))) {}

Pool::~Pool() {
  const bool exiting = internal::exiting_from_user_code() && !internal::is_broken_by_fork();
  if (exiting) state_->halt();
  // After a fork its threads do not exist, and at `exit` one of them may be waiting for this one.
  // Another thread may still be in `wait`, so even the pointer is left as it is.
  if (exiting || internal::is_broken_by_fork()) return;
  const std::unique_ptr<State> owned(state_);
  if (state_->called_from_inside()) {
    std::cerr << "weft: a Pool was destroyed by one of its own fibres, which it would wait for\n";
    std::abort();
  }
  stop();
  state_->close();
}

void Pool::spawn(Entry task) {
  internal::refuse_after_fork();
  if (task.borrowed() != nullptr) internal::refuse_borrowed_endpoint();
  internal::NewFibre fibre(std::move(task), /*supervised=*/false);
  Worker* worker = internal::current_worker();
  if (worker != nullptr && &worker->set() == &state_->set()) {
    fibre.start(state_->set(), *worker);
  } else {
    // The fibre may end, and a waiting thread destroy the pool, before the post has returned.
    fibre.start_from_outside(*state_->set().shared_from_this());
  }
}

absl::Status Pool::wait() { return state_->wait(Duration::infinite()); }

absl::Status Pool::wait_for(Duration timeout) { return state_->wait(timeout); }

void Pool::stop() {
  internal::refuse_after_fork();
  state_->set().shared_from_this()->stop();
}

std::stop_token Pool::stop_token() const { return state_->set().stop_signal().token(); }

absl::Status Pool::shutdown(Duration drain) {
  if (!internal::fork_status().ok() || state_->called_from_inside()) return wait();
  state_->set().stop_signal().request_for_good();
  absl::Status status = wait_for(drain);
  stop();
  return status;
}

absl::Status Pool::serve(const std::stop_token& until) { return state_->serve(until); }

int Pool::threads() const { return static_cast<int>(state_->set().workers().size()); }

const std::string& Pool::name() const { return state_->name(); }

PoolStats Pool::stats() const { return state_->set().stats(); }

}  // namespace weft
