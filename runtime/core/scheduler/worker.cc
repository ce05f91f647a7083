#include "runtime/core/scheduler/worker.h"

#include <unistd.h>

#include <chrono>
#include <cstdlib>

#include "runtime/core/base/process.h"
#include "runtime/core/scheduler/upcalls.h"
#include "runtime/core/scheduler/wake.h"

namespace weft {
namespace internal {

constinit thread_local Worker* this_worker = nullptr;

Worker::Attachment::Attachment(Worker& worker) : worker_(worker) {
  worker.thread_ = &thread_state();
  worker.stack_base_ = reinterpret_cast<std::uintptr_t>(__builtin_frame_address(0));
  worker.queue_.attach(*worker.thread_, /*alone=*/worker.set_.workers().size() == 1);
  // A seeded run has a choice only among fibres.
  worker.spares_wanted_ =
      worker.set_.seeded() || checks_fibres() ? ~std::size_t{0} : worker.set_.workers().size() - 1;
  worker.observed_ = false;
  worker.look_for_observers();
  worker.activity_.thread.store(gettid());
  if (worker.set_.pool()) {
    order_before(&worker);
    excuse_this_thread();
    excuse_races(&worker, sizeof(Worker));
    excuse_races(worker.thread_, sizeof(ThreadState));
  }
  count_scheduler(1);
  worker.outer_ = std::exchange(this_worker, &worker);
  worker.uncaught_outside_ = std::uncaught_exceptions();
  worker.handled_outside_ = std::current_exception();
  worker.set_.sleepers().attach();
}

Worker::Attachment::~Attachment() {
  FibreList left;
  while (Fibre* fibre = worker_.queue_.pop()) left.push_back(*fibre);
  worker_.queue_.detach();
  worker_.contexts_.join();
  this_worker = worker_.outer_;
  worker_.handled_outside_ = nullptr;
  if (!left.empty() || worker_.set_.has_arrivals()) worker_.set_.post(left);
  worker_.set_.sleepers().detach();
  count_scheduler(-1);
}

Worker::Worker(ActiveSet& set, std::size_t index)
    : set_(set), index_(index), random_(reinterpret_cast<std::uintptr_t>(this)) {}

[[gnu::always_inline]] inline void Worker::run_slice_plainly(Fibre& fibre) noexcept {
  if (kStressed && !slice_.clean()) std::abort();
  ticks_.add();
  slice_.fibre = &fibre;
  if (fibre.resumption != Resumption::kProceed && !prepare(fibre)) [[unlikely]] {
    return destroy(fibre);
  }
  fibre.top->handle.resume();
  if (slice_.request != Request::kNone || slice_.unusual) [[unlikely]] {
    serve_requests();
  }
}

[[gnu::noinline]] void Worker::run_unobserved(Fibre& fibre) noexcept { run_slice_plainly(fibre); }

[[gnu::always_inline]] inline void Worker::run_slice(Fibre& fibre) noexcept {
  if (observed_) [[unlikely]] {
    return run_observed(fibre);
  }
  run_slice_plainly(fibre);
}

bool Worker::dispatch(Fibre& fibre) noexcept {
  yielded_ = false;
  run_slice(fibre);
  slice_.fibre = nullptr;
  return yielded_;
}

void Worker::run_until_idle() noexcept {
  counters_.busy.set(true);
  look_for_observers();
  do {
    run_began_ = ticks_.get();
    const std::uint64_t handovers = thread_->handovers;
    while (Fibre* fibre = queue_.pop()) {
      run_slice(*fibre);
      if (ticks_.get() >= quantum_end_) [[unlikely]] {
        end_quantum();
      }
      // Relaxed: `dismiss` follows it with a signal, and a late sight costs one more slice.
      if (sleeper_.dismissed.load(std::memory_order_relaxed)) [[unlikely]] {
        break;
      }
    }
    slice_.fibre = nullptr;
    if (std::exchange(streamed_, false) && thread_->handovers != handovers)
      linger(ticks_.get() - run_began_);
    poll_soon();
  } while (!sleeper_.dismissed.load() && gather());
  surplus_.set(false);
  counters_.busy.set(false);
  thread_state().activity.add();
}

// Returns false if the fibre is to be destroyed.
bool Worker::prepare(Fibre& fibre) noexcept {
  using Ended = ExternalWait::Ended;
  Ended ended = Ended::kPlainly;
  // Only the fibre's owner writes this field, so the read needs no lock.
  if (ExternalWait* wait = fibre.external) {
    const bool outside = wait->ends_outside();
    ended = wait->finish(slice_);
    const Unseen unseen;
    if (outside) --set_.outside_waits();
    counters_.sleeping.add(-1);
    const Hold hold(fibre.group().roster_of(fibre).lock);
    fibre.external = nullptr;
    order_after(&fibre);
  }
  if (fibre.resumption == Resumption::kAtEnd) return survives_end(fibre, *fibre.waiter);
  if (fibre.resumption != Resumption::kUnlessCancelled) return false;
  Group& group = fibre.group();
  // When the whole pool or run is being ended, nobody is left to give a result to.
  const bool cancelled = ended == Ended::kPlainly ? group.cancelled_nearby()
                         : ended == Ended::kWithEffect
                             ? set_.flagged() && group.cancelled()
                             : ended == Ended::kCancelled && group.cancelled();
  fibre.resumption = cancelled ? Resumption::kCancelled : Resumption::kProceed;
  if (fibre.forking) [[unlikely]] {
    slice_.set_forking(std::exchange(fibre.forking, false));
  }
  return !cancelled;
}

// Calls use up the quantum too, but only a long run of them, so that a fibre which has just been
// given a value gets to use it. Returns true if the slice should end.
bool Worker::count_call() noexcept {
  constexpr std::uint32_t kCallsInARun = kQuantum / 2;
  if (++calls_ % kCallsInARun != 0) return false;
  ticks_.add(kCallsInARun);
  return ticks_.get() >= quantum_end_ && slice_.held.empty();
}

// Promotion changes the slice's fibre, so that is read afresh after anything has run.
void Worker::serve_requests() noexcept {
  for (calls_ = 0;; slice_.fibre->top->handle.resume()) {
    Request request = std::exchange(slice_.request, Request::kNone);
    if (request == Request::kReturn) {
      Fibre& fibre = *slice_.fibre;
      if (Frame* const caller = fibre.top->caller) {
        if (!caller->is_branch) {
          slice_.returned = std::exchange(fibre.top, caller);
          continue;
        }
        request = end_branch();
        if (request == Request::kNone) continue;
      }
    } else if (request == Request::kTailCall) {
      promote_all();  // A destructor may spawn or throw.
      Fibre& fibre = *slice_.fibre;
      Frame& callee = *std::exchange(fibre.top, fibre.top->caller);
      const bool destroyed = destroy_frames(fibre, fibre.top->caller);
      callee.caller = std::exchange(fibre.top, &callee);
      request = destroyed ? Request::kCall : Request::kDestroy;
    }
    if (request == Request::kCall) {
      if (!slice_.held.empty() && calls_ >= kQuantum) release_caught();
      if (!count_call()) continue;
      slice_.fibre->resumption = Resumption::kUnlessCancelled;
      request = Request::kPreempt;
    }
    end_slice(request);
    if (!trail_.empty()) [[unlikely]] {
      trail_.clear();
    }
    return;
  }
}

void Worker::end_slice(Request request) noexcept {
  // A branch that only computes must not keep the next from starting for ever.
  constexpr std::size_t kQuantaBetweenPromotions = 1024;
  if (request == Request::kReturn && slice_.fibre->top->failed) {
    fail_running(std::exchange(slice_.exception, nullptr));
  }
  if (request == Request::kReturn || request == Request::kDestroy) return destroy(*slice_.fibre);
  if (slice_.forking) [[unlikely]] {
    const bool yields = request == Request::kYield;
    if (yields || random(kQuantaBetweenPromotions) == 0) promote_forks(*this, /*all=*/yields);
    slice_.fibre->forking = std::exchange(slice_.forking, false);
    slice_.fibre->resumption = Resumption::kUnlessCancelled;
  }
  Fibre* const fibre = std::exchange(slice_.fibre, nullptr);
  if (slice_.unusual) release_endpoints();
  yielded_ = request == Request::kYield;
  if (yielded_) fibre->resumption = Resumption::kUnlessCancelled;
  if (request != Request::kNone) order_before(fibre);
  const Unseen unseen;
  if (request == Request::kPreempt && !end_quantum()) return queue_.push(*fibre);
  if (request != Request::kNone) requeue(*fibre);
}

void Worker::requeue(Fibre& fibre) noexcept {
  FibreList list;
  list.push_back(fibre);
  queue_.push_back(list);
}

bool Worker::reap() noexcept {
  if (!set_.has_arrivals()) return false;
  Worker* const innermost = std::exchange(this_worker, this);
  Slice interrupted = std::exchange(slice_, {});
  reaping_ = true;
  bool worked = false;
  if (std::unique_ptr<Chore> chore = set_.take_chore()) {
    worked = true;
    if (chore->advance(*this)) set_.post(chore);
  }
  std::int64_t count = 0;
  // Each destructor may condemn the next fibre of a chain.
  while (count < static_cast<std::int64_t>(2 * kQuantum)) {
    FibreList condemned = set_.take_condemned();
    if (condemned.empty()) break;
    for (; Fibre* fibre = condemned.pop_front(); ++count) {
      slice_.fibre = fibre;
      as_fibre(*fibre, [&] {
        order_after(&kAtRest);
        survives_end(*fibre, *fibre->waiter);
        if (!slice_.cause) slice_.cause = Failure::reclaimed(fibre->site);
        destroy(*fibre);
        order_before(&kAtRest);
      });
    }
  }
  reaping_ = false;
  slice_ = std::move(interrupted);
  this_worker = innermost;
  if (count > 0) count_condemned(-count);
  return worked || count > 0;
}

bool Worker::end_quantum() noexcept {
  constexpr std::uint64_t kQuantaBetweenReports = 4096;
  constexpr std::uint64_t kQuantaBetweenReadings = kStressed ? 2 : 16;
  constexpr std::int64_t kSpawnsInTree = kQuantum / 8;
  constexpr std::size_t kBranchesInTree = 4;
  constexpr std::uint64_t kQuantaBetweenAgeingTrees = 32;
  // A writer and a reader that take turns at a buffer are slower on two cores than on one.
  constexpr std::size_t kSurplusWhileBuffering = 4;

  slice_.fibre = nullptr;
  quantum_end_ = ticks_.get() + kQuantum;
  queue_.cool();
  // Ageing a tree of fibres as it unfolds would open it breadth first, which takes far more memory.
  const std::int64_t spawned = counters_.spawned.get();
  const bool unfolding = spawned - std::exchange(spawned_before_, spawned) >= kSpawnsInTree &&
                         queue_.size() >= kBranchesInTree;
  const bool ageing = !unfolding || quanta_ % kQuantaBetweenAgeingTrees == 0;
  const std::size_t passed_over = ageing ? queue_.age() : queue_.size();
  if (quanta_ % kQuantaBetweenReadings == 0 && set_.workers().size() > 1) take_reading();
  const bool surplus =
      passed_over >= (std::exchange(buffering_, false) ? kSurplusWhileBuffering : 1) && !crowded_;
  surplus_.set(surplus);
  if (surplus) set_.sleepers().offer();
  gather();
  thread_state().activity.add();
  if (++quanta_ % kQuantaBetweenReports == 0) start_collector();
  return ageing;
}

bool Worker::gather(bool holds_fibres) noexcept {
  // A busy worker polls this seldom, since that is a system call.
  constexpr auto kPollInterval = std::chrono::microseconds(100);

  look_for_observers();
  const bool reaped = reap();
  if (set_.has_arrivals()) {
    FibreList arrivals = set_.take_arrivals();
    push_back(arrivals);
    if (set_.has_arrivals() && !reaped) set_.sleepers().notify();
  }
  if (set_.timers().next_deadline() != TimePoint::max()) {
    set_.timers().fire_due(set_.now(), static_cast<int>(kQuantum));
  }
  if (Poller* poller = set_.poller()) {
    if (const TimePoint time = TimePoint::clock::now(); time >= next_poll_) {
      next_poll_ = time + kPollInterval;
      poller->poll();
    }
  }
  if (set_.take_turn_to_collect()) collect_in_place();
  constexpr std::uint64_t kQuantaBetweenIdleChores = 16;
  if (set_.has_idle_chore() && !holds_fibres &&
      (queue_.size() == 0 || quanta_ % kQuantaBetweenIdleChores == 0)) {
    std::unique_ptr<Chore> chore = set_.take_idle_chore();
    if (chore != nullptr && chore->advance(*this)) set_.offer_idle_chore(std::move(chore));
  }
  return reaped || queue_.size() > 0 || set_.has_arrivals();
}

void Worker::push_back(FibreList& fibres) noexcept {
  if (fibres.empty()) return;
  queue_.push_back(fibres);
  if (queue_.contended() && queue_.size() > 1) set_.sleepers().offer();
}

bool Worker::meet_end(Waiter& waiter) noexcept {
  waiter.outcome = Outcome::kEnded;
  if (survives_end(*slice_.fibre, waiter)) return count_step();
  slice_.request = Request::kDestroy;
  return true;
}

bool Worker::doom_running(Resumption why) noexcept {
  slice_.fibre->resumption = why;
  slice_.request = Request::kDestroy;
  return true;
}

Worker::Parking Worker::park(ExternalWait& wait) noexcept {
  if (slice_.tearing_down) return Parking::kCancelled;
  promote_all();
  const Parking parking = park_unless_cancelled(wait);
  if (parking == Parking::kCancelled) doom_running(Resumption::kCancelled);
  return parking;
}

Worker::Parking Worker::park_unless_cancelled(ExternalWait& wait) noexcept {
  Fibre& fibre = *slice_.fibre;
  const Group& group = fibre.group();
  const Unseen unseen;
  const Hold hold(group.roster_of(fibre).lock);
  if (group.flagged()) return Parking::kCancelled;
  const int outside = wait.ends_outside() ? 1 : 0;
  if (outside != 0) ++set_.outside_waits();
  fibre.external = &wait;
  fibre.resumption = Resumption::kUnlessCancelled;
  order_before(&fibre);
  if (const SeenAgain seen; wait.arm(fibre)) {
    order_before(&fibre);  // `prepare` waits for the lock.
    order_before(&kAtRest);
    counters_.sleeping.add();
    return Parking::kParked;
  }
  if (outside != 0) --set_.outside_waits();
  fibre.external = nullptr;
  fibre.resumption = Resumption::kProceed;
  return Parking::kNoNeed;
}

void Worker::release_caught() noexcept {
  // A handler may yet throw again.
  if (!slice_.tearing_down && !unwinding() && std::current_exception() == handled_outside_) {
    release_endpoints();
  }
}

bool Worker::may_operate() noexcept {
  release_caught();
  promote_all();
  return !slice_.tearing_down;
}

void Worker::release_endpoints() noexcept {
  slice_.unusual = slice_.forking;
  HeldEndpoints held = std::exchange(slice_.held, {});
  release_held(held);
}

}  // namespace internal

TimePoint now() {
  const internal::Worker* worker = internal::current_worker();
  return worker != nullptr ? worker->set().now() : TimePoint::clock::now();
}

}  // namespace weft
