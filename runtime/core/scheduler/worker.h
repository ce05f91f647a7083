// A worker: the loop that runs slices, and takes in work from outside between them.
#pragma once

#include <cstddef>
#include <cstdint>
#include <exception>

#include "runtime/core/base/random.h"
#include "runtime/core/base/thread_state.h"
#include "runtime/core/scheduler/active_set.h"
#include "runtime/core/scheduler/observation.h"
#include "runtime/core/scheduler/rota.h"
#include "runtime/core/scheduler/run_queue.h"
#include "runtime/core/scheduler/slice.h"

namespace weft::internal {

WEFT_STATIC_TLS extern constinit thread_local Worker* this_worker;

// The innermost scheduler on the calling thread, or null.
inline Worker* current_worker() noexcept { return this_worker; }

// What one worker has done. It alone writes these, and `Pool::stats` adds them up.
struct WorkerCounters {
  Published<std::int64_t> messages, spawned, ended, reclaimed, cancelled, failed, steals;
  Published<std::int64_t> sleeping;  // External waits begun here, less those ended here.
  Published<bool> busy;
};

class alignas(kCacheLine) Worker {
 public:
  // Makes a worker the calling thread's, for as long as this lives.
  class Attachment {
   public:
    explicit Attachment(Worker& worker);
    ~Attachment();
    Attachment(const Attachment&) = delete;
    Attachment& operator=(const Attachment&) = delete;

    Worker* const outer = this_worker;  // The scheduler that this one has suspended, or null.
    const void* stack_base = nullptr;   // The machine stack below it is the slices' own.
    // These are the exceptions of whoever attached it.
    const int uncaught = std::uncaught_exceptions();
    const std::exception_ptr handled = std::current_exception();

   private:
    const Unseen unseen_;
    Worker& worker_;
  };

  Worker(ActiveSet& set, std::size_t index);

  // Each part says what other threads may do with it.
  ActiveSet& set() const noexcept { return set_; }
  std::size_t index() const noexcept { return index_; }
  Quantum& quantum() noexcept { return quantum_; }
  RunQueue& queue() noexcept { return queue_; }
  const Rota& rota() const noexcept { return rota_; }
  WorkerCounters& counters() noexcept { return counters_; }
  Sleepers::Sleeper& sleeper() noexcept { return sleeper_; }
  Observer& observer() noexcept { return observer_; }

  // Tells its thread to leave.
  void dismiss();

  // The rest is for the worker's own thread.

  const Attachment& host() const noexcept { return *host_; }
  Worker* outer() const noexcept { return host_->outer; }
  ThreadState& thread() const noexcept { return *thread_; }
  Slice& slice() noexcept { return slice_; }
  const Fibre* running() const noexcept { return slice_.running(); }
  Sharing& sharing() noexcept { return sharing_; }

  // Runs fibres until there are none here or among the arrivals, or the worker is dismissed.
  void run_until_idle() noexcept;
  // Runs one fibre until it suspends. Returns true if it yielded.
  bool dispatch(Fibre& fibre) noexcept;

  // Takes in arrivals, due timers and ready descriptors. Returns false if there was nothing to do.
  // A caller that `holds_fibres` outside the queue is not idle.
  bool gather(bool holds_fibres = false) noexcept;
  bool gathering() const noexcept { return gathering_; }
  // Timers that are due from `deadline` on do not fire here for a few steps, unless it is idle.
  void give_head_start(TimePoint deadline) noexcept {
    head_start_ = {deadline, quantum_.ticks() + Quantum::kSteps / 2};
  }
  // Lets the next `gather` poll, however recent the last.
  void poll_soon() noexcept { next_poll_ = {}; }

  // Does some chores, and destroys some condemned fibres. Returns false if there were none. It may
  // be called from inside a fibre, or with this scheduler suspended.
  bool reap() noexcept;
  bool reaping() const noexcept { return reaping_; }

  // Counts a new fibre and adds it to `group`, but does not make it active.
  [[gnu::always_inline]] void enlist(Fibre& fibre, Group& group, std::uint8_t roles = 0) noexcept {
    const Unseen unseen;
    fibre.cast_as(group.roles() | roles);
    thread_->fibres_spawned.add();
    counters_.spawned.add();
    group.join(fibre, index_);
  }

  // Makes a fibre of this set active: next, last, or as one that was woken from outside.
  void push(Fibre& fibre) noexcept {
    // The queue has no bias while anything observes it, or thieves come.
    if (!queue_.push_quickly(fibre, *thread_)) [[unlikely]] {
      push_in_general(fibre, observer_.is_on());
    }
  }
  void push_in_general(Fibre& fibre, bool observed) noexcept;
  void requeue(Fibre& fibre) noexcept;
  void push_back(FibreList& fibres, bool woken) noexcept;

  // A seeded run makes the worker's choices itself.
  void seed(std::uint64_t seed) noexcept { random_ = Random(seed); }
  std::size_t random(std::size_t bound) noexcept { return random_.below(bound); }

  // An operation of the running fibre has finished without waiting. Returns true if it must
  // suspend.
  bool count_step(std::int64_t steps = 1) noexcept {
    if (!quantum_.step(steps)) [[likely]] {
      return false;
    }
    slice_.request = Request::kPreempt;
    return true;
  }
  // A frame cannot suspend as it is returned to. So if a look is due, its own end will ask again.
  void count_return(Frame& resumed) noexcept {
    if (quantum_.step()) [[unlikely]] {
      resumed.exit = Exit::kOther;
    }
  }
  bool count_message() noexcept {
    counters_.messages.add();
    return count_step();
  }

 private:
  template <bool kObserved>
  bool run_slices() noexcept;
  bool look(bool preempted) noexcept;

  Slice slice_{*this, BiasedLock::kNobody};
  ThreadState* thread_ = nullptr;
  ActiveSet& set_;
  WorkerCounters counters_;
  Sharing sharing_;
  Observer observer_;
  const Attachment* host_ = nullptr;
  const std::size_t index_;
  Random random_;
  Crowding::Gauge gauge_;
  TimePoint next_poll_;
  struct {
    TimePoint deadline;
    std::uint64_t until = 0;
  } head_start_;
  bool gathering_ = false;
  bool reaping_ = false;

  // Thieves read these lines.
  alignas(kCacheLine) Quantum quantum_;
  alignas(kCacheLine) Rota rota_;
  RunQueue queue_;
  Sleepers::Sleeper sleeper_;

  friend struct DebuggerLayout;
};

inline Slice& this_slice() noexcept { return current_worker()->slice(); }

// `Slice::release_caught`, on any thread.
inline void release_caught() noexcept {
  Worker* const worker = current_worker();
  if (worker != nullptr && worker->slice().unusual()) [[unlikely]] {
    worker->slice().release_caught();
  }
}

}  // namespace weft::internal
