// A worker: the driver loop that resumes frames, and what a running fibre may ask of it.
#pragma once

#include <cstddef>
#include <cstdint>
#include <exception>
#include <utility>

#include "runtime/core/base/random.h"
#include "runtime/core/base/thread_state.h"
#include "runtime/core/scheduler/active_set.h"
#include "runtime/core/scheduler/counters.h"
#include "runtime/core/scheduler/observation.h"
#include "runtime/core/scheduler/run_queue.h"
#include "runtime/core/scheduler/slice.h"
#include "runtime/core/scheduler/stack.h"
#include "runtime/core/scheduler/upcalls.h"

namespace weft::internal {

class Worker;
struct Branch;

WEFT_STATIC_TLS extern constinit thread_local Worker* this_worker;

// The innermost scheduler on the calling thread, or null.
inline Worker* current_worker() noexcept { return this_worker; }

class alignas(kCacheLine) Worker {
 public:
  // Dispatches and matches between looks at anything but the top of the stack.
  static constexpr std::uint64_t kQuantum = 128;

  // Makes a worker the calling thread's, for as long as this lives.
  class Attachment {
   public:
    explicit Attachment(Worker& worker);
    ~Attachment();
    Attachment(const Attachment&) = delete;
    Attachment& operator=(const Attachment&) = delete;

   private:
    const Unseen unseen_;
    Worker& worker_;
  };

  Worker(ActiveSet& set, std::size_t index);

  ActiveSet& set() const noexcept { return set_; }
  std::size_t index() const noexcept { return index_; }
  RunQueue& queue() noexcept { return queue_; }
  WorkerCounters& counters() noexcept { return counters_; }
  Sleepers::Sleeper& sleeper() noexcept { return sleeper_; }

  // These two are for thieves. `ticks` stands still during a long computation; `has_surplus` says
  // that fibres are waiting here although it does not.
  std::uint64_t ticks() const noexcept { return ticks_.get(); }
  bool has_surplus() const noexcept { return surplus_.get(); }
  // Whether `ticks` is as it was at the last call of this, by any thief. Relaxed: it is a hint.
  bool stood_still() noexcept {
    const std::uint64_t current = ticks();
    return ticks_when_seen_.exchange(current, std::memory_order_relaxed) == current;
  }

  const Activity& activity() const noexcept { return activity_; }

  // The rest is for the worker's own thread.

  // The scheduler that this one has suspended, or null.
  Worker* outer() const noexcept { return outer_; }

  // The machine stack below this address is its slices' own.
  std::uintptr_t stack_base() const noexcept { return stack_base_; }

  ThreadState& thread() const noexcept { return *thread_; }

  // Runs fibres until there are none here or among the arrivals, or the worker is dismissed.
  void run_until_idle() noexcept;

  // Runs one fibre until it suspends. Returns true if it yielded.
  bool dispatch(Fibre& fibre) noexcept;

  // Takes in arrivals, due timers and ready descriptors. Returns false if there was nothing to do.
  // A caller that `holds_fibres` outside the queue is not idle.
  bool gather(bool holds_fibres = false) noexcept;
  // Lets the next `gather` poll, however recent the last.
  void poll_soon() noexcept { next_poll_ = {}; }

  // Destroys a fibre that the collector has taken, for `cause` if that is given. Those of this set
  // that it starves go to `stranded`. For a chore.
  void reclaim(Fibre& fibre, Failure cause, FibreList& stranded) noexcept;

  // Does some chores, and destroys some condemned fibres. Returns false if there were none. It may
  // be called from inside a fibre, or with this scheduler suspended.
  bool reap() noexcept;
  bool reaping() const noexcept { return reaping_; }

  // Makes a fibre of this set active: next, or after those that are active already.
  void push(Fibre& fibre) noexcept {
    if (observed_) [[unlikely]] {
      return push_observed(fibre);
    }
    push_unobserved(fibre);
  }
  void push_unobserved(Fibre& fibre) noexcept {
    queue_.push(fibre);
    // Where thieves have found work lately, the slices are long enough to be worth a wake-up.
    if (queue_.contended()) [[unlikely]] {
      set_.sleepers().offer();
    }
  }
  void push_back(FibreList& fibres) noexcept;

  // For a seeded run, which makes the worker's choices itself.
  void seed(std::uint64_t seed) noexcept { random_ = Random(seed); }
  void set_quantum(std::uint64_t ticks) noexcept { quantum_end_ = ticks_.get() + ticks; }

  std::size_t random(std::size_t bound) noexcept { return random_.below(bound); }

  // What follows is for the running fibre. A `bool` says whether it must now suspend.

  Slice& slice() noexcept { return slice_; }
  Fibre* running() const noexcept { return slice_.fibre; }
  Trail& trail() noexcept { return trail_; }
  // Tells the observers which fibre is running, and by what name.
  void publish_running() noexcept;

  // An operation has finished without waiting. Those too use up the quantum.
  bool count_step(std::uint64_t ticks = 1) noexcept {
    ticks_.add(ticks);
    if (ticks_.get() < quantum_end_) [[likely]] {
      return false;
    }
    slice_.request = Request::kPreempt;
    return true;
  }
  bool count_message() noexcept {
    counters_.messages.add();
    return count_step();
  }
  // For work that cannot suspend.
  void add_ticks(std::uint64_t ticks) noexcept {
    ticks_.add(ticks);
    run_began_ += ticks;
  }
  void note_buffering() noexcept { buffering_ = streamed_ = true; }

  // No peer can ever come for `waiter`.
  bool meet_end(Waiter& waiter) noexcept;
  bool doom_running(Resumption why) noexcept;

  enum class Parking : std::uint8_t { kParked, kNoNeed, kCancelled };
  // Unless it gives kNoNeed, the fibre must suspend.
  Parking park(ExternalWait& wait) noexcept;
  // The same, but a fibre that is cancelled is left to go on.
  Parking park_unless_cancelled(ExternalWait& wait) noexcept;

  // Call it before anything that could tell a branch of a `when_all` from a fibre. It may change
  // `running`.
  void promote_all() noexcept {
    if (slice_.forking && !slice_.tearing_down) [[unlikely]] {
      promote_forks(*this, /*all=*/true);
    }
  }
  void begin_branch(Branch& branch, Frame* waiting) noexcept;

  // Whether an exception is destroying the running fibre's objects.
  bool unwinding() const noexcept {
    return slice_.fibre != nullptr &&
           (slice_.failing || thread_->uncaught_exceptions() > uncaught_outside_);
  }
  // Releases the endpoints that the slice holds, if the exception that destroyed them has been
  // dealt with. Call it before anything that could tell that they are still open.
  void release_caught() noexcept;
  // For an operation that may park, if the slice is `unusual`. It does the same and `promote_all`,
  // and returns false if the fibre is to suspend and do nothing.
  bool may_operate() noexcept;

 private:
  void run_slice(Fibre& fibre) noexcept;
  void run_slice_plainly(Fibre& fibre) noexcept;
  void run_unobserved(Fibre& fibre) noexcept;
  void look_for_observers() noexcept {
    if (observed_ != is_observed()) [[unlikely]] {
      change_observation();
    }
  }
  // These three are in observation.cc.
  void change_observation() noexcept;
  void run_observed(Fibre& fibre) noexcept;
  void push_observed(Fibre& fibre) noexcept;

  // Calls `work`, which runs the fibre's code. See races.h.
  template <typename Work>
  void as_fibre(Fibre& fibre, Work work) noexcept {
    if (!checks_fibres()) return work();
    auto ordered = [&] {
      order_after(this);
      order_after(&fibre);
      work();
    };
    const RaceIdentity identity = fibre.identity;
    const bool apart = set_.pool().has_value();
    const SeenAgain seen;
    if (!apart) return ordered();
    contexts_.run(
        identity, [](void* call) { (*static_cast<decltype(ordered)*>(call))(); }, &ordered);
  }

  bool prepare(Fibre& fibre) noexcept;
  void serve_requests() noexcept;
  void end_slice(Request request) noexcept;
  Request end_branch() noexcept;
  // These two are in crowding.cc.
  void linger(std::uint64_t ticks) noexcept;
  void take_reading() noexcept;
  void requeue(Fibre& fibre) noexcept;
  bool count_call() noexcept;
  void release_endpoints() noexcept;
  // These are in teardown.cc.
  bool survives_end(Fibre& fibre, Waiter& waiter) noexcept;
  void fail_running(std::exception_ptr exception) noexcept;
  bool destroy_frames(Fibre& fibre, const Frame* keep) noexcept;
  void destroy(Fibre& fibre) noexcept;
  // Returns false if it left the stack as it was.
  bool end_quantum() noexcept;

  // Thieves read this line, and the queue's.
  Published<std::uint64_t> ticks_;
  Published<bool> surplus_;
  std::atomic<std::uint64_t> ticks_when_seen_ = 0;

  alignas(kCacheLine) ActiveSet& set_;
  ThreadState* thread_ = nullptr;
  std::uint64_t quantum_end_ = kQuantum;
  Slice slice_;
  std::uint32_t calls_ = 0;  // Since the slice began.
  bool observed_ = false;
  bool buffering_ = false;  // A buffer was used in this quantum.
  bool streamed_ = false;   // The same, since the queue was last empty.
  bool crowded_ = false;
  std::size_t spares_wanted_ = 0;  // Fibres in the queue, for other workers to take.
  bool reaping_ = false;
  bool yielded_ = false;
  int uncaught_outside_ = 0;
  WorkerCounters counters_;

  RunQueue queue_;

  const std::size_t index_;
  Worker* outer_ = nullptr;
  std::uintptr_t stack_base_ = 0;
  Random random_;
  std::uint64_t quanta_ = 0;
  std::int64_t spawned_before_ = 0;  // This quantum.
  std::uint64_t run_began_ = 0;  // The ticks when the queue was last empty, and any added since.
  Crowding::Reading last_reading_;
  TimePoint next_poll_;
  std::exception_ptr handled_outside_;  // By whoever attached this worker.
  Sleepers::Sleeper sleeper_;
  Trail trail_;
  Activity activity_;
  TraceEvent* slice_event_ = nullptr;
  [[no_unique_address]] RaceContexts contexts_;

  friend struct DebuggerLayout;
};

// The same, on any thread.
inline void release_caught() noexcept {
  Worker* const worker = current_worker();
  if (worker != nullptr && worker->slice().unusual) [[unlikely]] {
    worker->release_caught();
  }
}

}  // namespace weft::internal
