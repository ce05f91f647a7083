#include "runtime/core/worker.h"

#include <chrono>
#include <new>

#include "runtime/core/collector/collector.h"
#include "runtime/core/memory.h"
#include "runtime/core/process.h"
#include "runtime/core/wake.h"

namespace weft {
namespace internal {

constinit thread_local Worker* this_worker = nullptr;

struct Worker::HeldEndpoint {
  EndpointLink link;
  Side side;
  HeldEndpoint* next;
};

Worker::Attachment::Attachment(Worker& worker) : worker_(worker) {
  worker.thread_ = &thread_state();
  count_scheduler(1);
  worker.outer_ = std::exchange(this_worker, &worker);
  worker.uncaught_outside_ = std::uncaught_exceptions();
  worker.handled_outside_ = std::current_exception();
  worker.set_.sleepers().attach();
}

Worker::Attachment::~Attachment() {
  FibreList left;
  while (Fibre* fibre = worker_.queue_.pop()) left.push_back(*fibre);
  this_worker = worker_.outer_;
  worker_.handled_outside_ = nullptr;
  if (!left.empty() || worker_.set_.has_arrivals()) worker_.set_.post(left);
  worker_.set_.sleepers().detach();
  count_scheduler(-1);
}

Worker::Worker(ActiveSet& set, std::size_t index)
    : set_(set), index_(index), random_state_(reinterpret_cast<std::uintptr_t>(this)) {}

[[gnu::always_inline]] inline void Worker::run_slice(Fibre& fibre) noexcept {
  ticks_.add();
  running_ = &fibre;
  if (fibre.resumption != Resumption::kProceed && !prepare(fibre)) [[unlikely]] {
    return destroy(fibre);
  }
  fibre.top->handle.resume();
  if (request_ != Request::kNone || held_ != nullptr) [[unlikely]] {
    serve_requests(fibre);
  }
}

bool Worker::dispatch(Fibre& fibre) noexcept {
  yielded_ = false;
  run_slice(fibre);
  running_ = nullptr;
  return yielded_;
}

void Worker::run_until_idle() noexcept {
  counters_.busy.set(true);
  do {
    while (Fibre* fibre = queue_.pop()) {
      run_slice(*fibre);
      if (ticks_.get() >= quantum_end_) [[unlikely]] {
        end_quantum();
      }
      // Relaxed: `dismiss` follows it with a signal, and a late sight costs one more slice.
      if (bed_.dismissed.load(std::memory_order_relaxed)) [[unlikely]] {
        break;
      }
    }
    running_ = nullptr;
    poll_soon();
  } while (!bed_.dismissed.load() && gather());
  surplus_.set(false);
  counters_.busy.set(false);
  thread_state().activity.add();
}

// Returns false if the fibre is to be destroyed.
bool Worker::prepare(Fibre& fibre) noexcept {
  if (fibre.external != nullptr) {
    // Only the fibre's owner writes this field, so the read above needs no lock.
    if (fibre.external->ends_outside()) --set_.outside_waits();
    counters_.sleeping.add(-1);
    const Hold hold(fibre.group().roster_of(fibre).lock);
    fibre.external = nullptr;
  }
  if (fibre.resumption != Resumption::kUnlessCancelled) return false;
  fibre.resumption = fibre.group().cancelled() ? Resumption::kCancelled : Resumption::kProceed;
  return fibre.resumption == Resumption::kProceed;
}

void Worker::serve_requests(Fibre& fibre) noexcept {
  for (;; fibre.top->handle.resume()) {
    const Request request = std::exchange(request_, Request::kNone);
    if (request == Request::kCall) continue;
    if (request == Request::kReturn && fibre.top->caller != nullptr) {
      returned_ = std::exchange(fibre.top, fibre.top->caller);
      continue;
    }
    if (request == Request::kTailCall) {
      std::exchange(fibre.top->caller, fibre.top->caller->caller)->handle.destroy();
      continue;
    }
    if (request == Request::kReturn && fibre.top->failed) {
      counters_.failed.add();
      fibre.group().fail(take_exception());
    }
    if (request == Request::kReturn || request == Request::kDestroy) return destroy(fibre);

    running_ = nullptr;
    drop_held_endpoints();
    yielded_ = request == Request::kYield;
    if (yielded_) fibre.resumption = Resumption::kUnlessCancelled;
    if (request == Request::kPreempt && !end_quantum()) return queue_.push(fibre);
    if (request != Request::kNone) requeue(fibre);
    return;
  }
}

void Worker::requeue(Fibre& fibre) noexcept {
  FibreList list;
  list.push_back(fibre);
  queue_.push_back(list);
}

void Worker::destroy(Fibre& fibre) noexcept {
  // Innermost first. Destructors run as part of the fibre, so they may spawn. Until a select in the
  // top frame has left its channels, the collector may be reading `top`.
  while (Frame* frame = fibre.top) {
    Frame* caller = frame->caller;
    frame->handle.destroy();
    fibre.top = caller;
  }
  running_ = nullptr;
  if (held_ != nullptr) drop_held_endpoints();

  // Counted before leaving, so that whoever waits for the group finds the counts settled.
  ThreadState& state = thread_state();
  const Resumption cause = fibre.resumption;
  if (cause == Resumption::kCancelled) counters_.cancelled.add();
  if (cause == Resumption::kStarved || cause == Resumption::kCollected) counters_.reclaimed.add();
  if (cause == Resumption::kCollected) state.fibres_collected.add();
  counters_.ended.add();
  state.fibres_ended.add();
  fibre.group().leave(fibre);
  deallocate(&fibre, sizeof(Fibre));
  if (!mourners_.empty()) wake_all(mourners_);
}

bool Worker::reap() noexcept {
  if (!set_.has_arrivals()) return false;
  Worker* const innermost = std::exchange(this_worker, this);
  Fibre* const interrupted = running_;
  HeldEndpoint* const held = std::exchange(held_, nullptr);
  reaping_ = true;
  std::int64_t count = 0;
  // Each destructor may condemn the next fibre of a chain.
  while (count < static_cast<std::int64_t>(2 * kQuantum)) {
    FibreList condemned = set_.take_condemned();
    if (condemned.empty()) break;
    for (; Fibre* fibre = condemned.pop_front(); ++count) {
      running_ = fibre;
      destroy(*fibre);
    }
  }
  reaping_ = false;
  held_ = held;
  running_ = interrupted;
  this_worker = innermost;
  if (count > 0) count_condemned(-count);
  return count > 0;
}

bool Worker::end_quantum() noexcept {
  constexpr std::uint64_t kQuantaBetweenReports = 4096;
  constexpr std::int64_t kSpawnsInTree = kQuantum / 8;
  constexpr std::size_t kBranchesInTree = 4;
  constexpr std::uint64_t kQuantaBetweenAgeingTrees = 32;
  // A writer and a reader that take turns at a buffer are slower on two cores than on one.
  constexpr std::size_t kSurplusWhileBuffering = 4;

  running_ = nullptr;
  quantum_end_ = ticks_.get() + kQuantum;
  queue_.cool();
  // Ageing a tree of fibres as it unfolds would open it breadth first, which takes far more memory.
  const std::int64_t spawned = counters_.spawned.get();
  const bool unfolding = spawned - std::exchange(spawned_before_, spawned) >= kSpawnsInTree &&
                         queue_.size() >= kBranchesInTree;
  const bool ageing = !unfolding || quanta_ % kQuantaBetweenAgeingTrees == 0;
  const std::size_t passed_over = ageing ? queue_.age() : queue_.size();
  const bool surplus =
      passed_over >= (std::exchange(buffering_, false) ? kSurplusWhileBuffering : 1);
  surplus_.set(surplus);
  if (surplus) set_.sleepers().offer();
  gather();
  thread_state().activity.add();
  if (++quanta_ % kQuantaBetweenReports == 0) start_collector();
  return ageing;
}

bool Worker::gather() noexcept {
  // A busy worker polls this seldom, since that is a system call.
  constexpr auto kPollInterval = std::chrono::microseconds(100);

  const bool reaped = reap();
  if (set_.has_arrivals()) {
    FibreList arrivals = set_.take_arrivals();
    push_back(arrivals);
    if (set_.has_arrivals()) set_.sleepers().notify();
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
  return reaped || queue_.size() > 0;
}

void Worker::push_back(FibreList& fibres) noexcept {
  if (fibres.empty()) return;
  queue_.push_back(fibres);
  if (queue_.contended() && queue_.size() > 1) set_.sleepers().offer();
}

bool Worker::meet_end(Waiter& waiter) noexcept {
  if (running_->group().cancelled()) return doom_running(Resumption::kCancelled);
  if (!waiter.soft) return doom_running(Resumption::kStarved);
  waiter.outcome = Outcome::kEnded;
  return count_step();
}

bool Worker::doom_running(Resumption why) noexcept {
  running_->resumption = why;
  request_ = Request::kDestroy;
  return true;
}

Worker::Parking Worker::park(ExternalWait& wait) noexcept {
  Fibre& fibre = *running_;
  const Group& group = fibre.group();
  const Hold hold(group.roster_of(fibre).lock);
  if (group.flagged()) {
    doom_running(Resumption::kCancelled);
    return Parking::kCancelled;
  }
  const int outside = wait.ends_outside() ? 1 : 0;
  if (outside != 0) ++set_.outside_waits();
  fibre.external = &wait;
  fibre.resumption = Resumption::kUnlessCancelled;
  if (wait.arm(fibre)) {
    counters_.sleeping.add();
    return Parking::kParked;
  }
  if (outside != 0) --set_.outside_waits();
  fibre.external = nullptr;
  fibre.resumption = Resumption::kProceed;
  return Parking::kNoNeed;
}

bool Worker::hold_endpoint(EndpointLink& endpoint, Side side) noexcept {
  auto* held = new (std::nothrow) HeldEndpoint{{}, side, held_};
  if (held == nullptr) return false;
  move_endpoint(held->link, endpoint, side);
  held_ = held;
  return true;
}

void Worker::release_caught() noexcept {
  // A handler may yet throw again.
  if (!unwinding() && std::current_exception() == handled_outside_) drop_held_endpoints();
}

void Worker::drop_held_endpoints() noexcept {
  while (HeldEndpoint* held = held_) {
    held_ = held->next;
    drop_endpoint(held->link, held->side);
    delete held;
  }
}

void request_call(Frame& callee) noexcept {
  Worker& worker = *current_worker();
  callee.caller = std::exchange(worker.running()->top, &callee);
  worker.request(Worker::Request::kCall);
}

void request_tail_call(Frame& callee) noexcept {
  request_call(callee);
  current_worker()->request(Worker::Request::kTailCall);
}

Frame& returned_frame() noexcept { return current_worker()->returned(); }

void request_return() noexcept { current_worker()->request(Worker::Request::kReturn); }

void request_yield() noexcept { current_worker()->request(Worker::Request::kYield); }

void hold_current_exception() noexcept {
  current_worker()->hold_exception(std::current_exception());
}

void rethrow_held_exception() { std::rethrow_exception(current_worker()->take_exception()); }

}  // namespace internal

TimePoint now() {
  const internal::Worker* worker = internal::current_worker();
  return worker != nullptr ? worker->set().now() : TimePoint::clock::now();
}

}  // namespace weft
