// The offload threads, which the whole process shares.
//
// 1. The fibre parks, and only then is its job queued, so the job cannot end before the fibre
// waits.
// 2. A canceller can withdraw a job that is queued. Any other is left, and its end wakes the fibre.
// 3. A thread that takes a job of a cancelled fibre does not call it.
#include "weft/io/offload.h"

#include <atomic>
#include <condition_variable>
#include <list>
#include <mutex>
#include <stdexcept>

#include "oneapi/tbb/task_arena.h"
#include "runtime/core/base/cpus.h"
#include "runtime/core/base/process.h"
#include "runtime/core/base/signal_mask.h"
#include "runtime/core/scheduler/wake.h"

namespace weft {
namespace internal {
namespace {

std::atomic<int> most_threads{64};

class Job final : public ExternalWait {
 public:
  Job(std::function<void()> call, std::string name, std::source_location site, bool moves_bytes)
      : call_(std::move(call)), name_(std::move(name)), site_(site), moves_bytes_(moves_bytes) {}

  bool arm(Fibre& fibre) noexcept override {
    fibre_ = &fibre;
    return true;
  }
  bool withdraw() noexcept override;
  Ended finish(Slice& /*slice*/) noexcept override {
    if (!called_) return Ended::kCancelled;
    return moves_bytes_ ? Ended::kWithData : Ended::kWithEffect;
  }
  bool ends_outside() const noexcept override { return true; }
  std::string describe() const override {
    return "an offloaded call" + (name_.empty() ? "" : " \"" + name_ + "\"") + ", made at " +
           site_.file_name() + ":" + std::to_string(site_.line());
  }

  void run() noexcept {
    try {
      const SignalMask hosts(mask_);
      called_ = !fibre_->group().cancelled();
      if (called_) call_();
    } catch (...) {
      error_ = std::current_exception();
    }
    wake(*fibre_);
  }

  void refuse(std::exception_ptr error) noexcept {
    error_ = std::move(error);
    wake(*fibre_);
  }

  void rethrow() {
    if (error_) std::rethrow_exception(std::exchange(error_, nullptr));
  }

  // Guarded by the threads' mutex.
  std::optional<std::list<Job*>::iterator> place;

 private:
  std::function<void()> call_;
  const std::string name_;
  const std::source_location site_;
  const bool moves_bytes_;
  const sigset_t mask_ = host_signal_mask();
  Fibre* fibre_ = nullptr;
  bool called_ = false;
  std::exception_ptr error_;
};

class OffloadThreads {
 public:
  // Throws, with the job not queued, if no thread can be had for it.
  void submit(Job& job) {
    const std::lock_guard hold(mutex_);
    if (queue_.size() >= idle_ && threads_ < most_threads.load()) {
      try {
        start_background_thread("weft-offload", [this] { serve(); });
        ++threads_;
      } catch (const std::system_error&) {
        if (threads_ == 0) throw;
      }
    }
    job.place = queue_.insert(queue_.end(), &job);
    work_.notify_one();
  }

  bool withdraw(Job& job) noexcept {
    const std::lock_guard hold(mutex_);
    if (!job.place) return false;
    queue_.erase(*job.place);
    job.place.reset();
    return true;
  }

 private:
  void serve() {
    constexpr auto kIdleLife = std::chrono::seconds(10);
    const UserCodeThread user_code;
    std::unique_lock hold(mutex_);
    for (;;) {
      ++idle_;
      const bool found = work_.wait_for(hold, kIdleLife, [this] { return !queue_.empty(); });
      --idle_;
      if (!found || threads_ > most_threads.load()) break;
      Job& job = *queue_.front();
      queue_.pop_front();
      job.place.reset();
      hold.unlock();
      job.run();
      hold.lock();
    }
    --threads_;
    work_.notify_one();
  }

  // A canceller takes it under a roster's lock, so wake no fibre while holding it.
  std::mutex mutex_;
  std::condition_variable work_;
  std::list<Job*> queue_;
  int threads_ = 0;
  std::size_t idle_ = 0;
};

bool Job::withdraw() noexcept { return since_fork<OffloadThreads>().withdraw(*this); }

struct Submit : Awaitable {
  [[gnu::noinline]] void await_suspend(Suspended /*frame*/) const noexcept {
    Job& parked = *job;
    if (this_slice().park(parked) != Slice::Parking::kParked) return;
    std::exception_ptr error;
    try {
      return since_fork<OffloadThreads>().submit(parked);
    } catch (...) {
      error = std::current_exception();
    }
    parked.refuse(std::move(error));
  }
  void await_resume() const { job->rethrow(); }

  Job* job;
};

struct SharedArena {
  tbb::task_arena arena{available_cpus()};
};

}  // namespace

Task<> offload_call(std::function<void()> call, std::string name, std::source_location site,
                    bool moves_bytes) {
  Job job(std::move(call), std::move(name), site, moves_bytes);
  co_await Submit{{}, &job};
}

// A full arena passes the call to one of its own threads, through code that is not instrumented.
void hand_over(const std::function<void()>& call,
               const std::function<void(const std::function<void()>&)>& execute) {
  std::atomic<bool> baton;
  std::exception_ptr error;
  const std::function<void()> ordered = [&] {
    [[maybe_unused]] const bool given = baton.load();
    try {
      call();
    } catch (...) {
      error = std::current_exception();
    }
    baton.store(false);
  };
  baton.store(true);
  execute(ordered);
  if (!baton.load() && error) std::rethrow_exception(error);
}

void execute_in_shared_arena(const std::function<void()>& call) {
  immortal<SharedArena>().arena.execute(call);
}

}  // namespace internal

void set_offload_limit(int threads) {
  if (threads < 1) throw std::invalid_argument("weft: the offload limit must be at least 1");
  internal::most_threads.store(threads);
}

}  // namespace weft
