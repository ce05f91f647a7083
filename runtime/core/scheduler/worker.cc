#include "runtime/core/scheduler/worker.h"

#include <algorithm>
#include <chrono>
#include <utility>

#include "runtime/core/base/process.h"
#include "runtime/core/scheduler/teardown.h"
#include "runtime/core/scheduler/upcalls.h"
#include "runtime/core/scheduler/wake.h"

namespace weft {
namespace internal {

constinit thread_local Worker* this_worker = nullptr;

Worker::Attachment::Attachment(Worker& worker) : worker_(worker) {
  const std::size_t others = worker.set_.workers().size() - 1;
  stack_base = __builtin_frame_address(0);
  worker.host_ = this;
  worker.thread_ = &thread_state();
  worker.slice_ = Slice(worker, worker.thread_->token);
  worker.queue_.attach(*worker.thread_, /*alone=*/others == 0);
  // A seeded run has a choice only among fibres.
  worker.sharing_.attach(others, /*eager=*/worker.set_.seeded() || checks_fibres());
  worker.observer_.attach(worker);
  count_scheduler(1);
  this_worker = &worker;
  worker.set_.sleepers().attach();
}

Worker::Attachment::~Attachment() {
  FibreList left = worker_.queue_.pop_all();
  worker_.queue_.allow_bias(false);
  worker_.observer_.detach();
  this_worker = outer;
  if (!left.empty() || worker_.set_.has_arrivals()) worker_.set_.post(left);
  worker_.set_.sleepers().detach();
  count_scheduler(-1);
}

Worker::Worker(ActiveSet& set, std::size_t index)
    : set_(set), index_(index), random_(reinterpret_cast<std::uintptr_t>(this)) {}

void Worker::dismiss() {
  set_.sleepers().dismiss(sleeper_);
  quantum_.poke();
}

bool Worker::dispatch(Fibre& fibre) noexcept {
  quantum_.step();
  const Request last = observer_.is_on() ? observer_.run(*this, fibre) : slice_.run(fibre);
  Fibre* const active = std::exchange(slice_.bare_fibre, nullptr);
  if (last != Request::kNone) requeue(*active);
  return last == Request::kYield;
}

// Returns false once the queue is empty, and true if the caller should choose a loop again.
template <bool kObserved>
[[gnu::noinline]] bool Worker::run_slices() noexcept {
  ThreadState& thread = *thread_;
  for (;;) {
    Fibre* fibre = queue_.pop_quickly(thread);
    if (fibre == nullptr) [[unlikely]] {
      fibre = queue_.pop();
      if (fibre == nullptr) return false;
    }
    const Request last = kObserved ? observer_.run(*this, *fibre) : slice_.run(*fibre);
    if (last == Request::kNone && !quantum_.step()) [[likely]] {
      continue;
    }
    if (last == Request::kYield) {
      requeue(*slice_.bare_fibre);
      if (!quantum_.step()) continue;
    }
    if (!look(last == Request::kPreempt) || observer_.is_on() != kObserved) return true;
  }
}

void Worker::run_until_idle() noexcept {
  counters_.busy.set(true);
  sharing_.note(quantum_.wake(set_));
  gather();
  for (std::uint64_t handovers = thread_->handovers; !sleeper_.dismissed.load();) {
    if (observer_.is_on() ? run_slices<true>() : run_slices<false>()) continue;
    slice_.bare_fibre = nullptr;
    rota_.rest();
    const auto wait = time_to_gather(std::exchange(thread_->buffer_uses, 0));
    const bool shares = thread_->handovers != std::exchange(handovers, thread_->handovers);
    if (shares && wait.count() > 0 && set_.cpus() > 1) set_.sleepers().linger(wait);
    poll_soon();
    if (!gather()) break;
  }
  rota_.rest();
  counters_.busy.set(false);
  thread_->activity.add();
}

// Returns false if the worker has been dismissed.
[[gnu::noinline]] bool Worker::look(bool preempted) noexcept {
  constexpr std::uint64_t kQuantaBetweenReports = 4096;
  Fibre* const active = std::exchange(slice_.bare_fibre, nullptr);
  // A fibre that stands for many tasks has the turns of several.
  const bool roomy =
      preempted ? queue_.size() == 0 || active->branch != nullptr : queue_.size() <= 1;
  const bool hurried = queue_.woken() > 0 || set_.has_arrivals();
  const Quantum::Look seen = quantum_.look(set_, hurried, roomy && !hurried);
  sharing_.note(seen);
  gather(/*holds_fibres=*/preempted);
  rota_.arrange(*this, seen, preempted ? active : nullptr);
  if (seen.over) {
    queue_.cool();
    if (set_.workers().size() > 1) gauge_.read(*this, seen.time);
    thread_->activity.add();
    if (rota_.quanta() % kQuantaBetweenReports == 0) alert_collector();
  }
  return !sleeper_.dismissed.load();
}

bool Worker::gather(bool holds_fibres) noexcept {
  // A busy worker polls this seldom, since that is a system call.
  constexpr auto kPollInterval = std::chrono::microseconds(100);
  constexpr std::uint64_t kQuantaBetweenIdleChores = 16;
  constexpr std::size_t kMostWoken = 2 * Quantum::kSteps;  // Leave more than that to other workers.

  const auto is_idle = [&] { return !holds_fibres && queue_.size() == 0; };
  observer_.update(queue_);
  const bool reaped = set_.has_reaping() && reap();
  gathering_ = true;
  if (set_.has_arrivals() && queue_.woken() < kMostWoken) {
    FibreList arrivals = set_.take_arrivals();
    push_back(arrivals, /*woken=*/true);
    if (set_.has_arrivals() && !reaped) set_.sleepers().notify();
  }
  if (set_.timers().next_deadline() != TimePoint::max()) {
    TimePoint time = set_.now();
    if (quantum_.ticks() < head_start_.until && !is_idle()) {
      time = std::min(time, head_start_.deadline - TimePoint::duration(1));
    }
    set_.timers().fire_due(time, static_cast<int>(Quantum::kSteps));
  }
  if (Poller* poller = set_.poller()) {
    if (const TimePoint time = TimePoint::clock::now(); time >= next_poll_) {
      next_poll_ = time + kPollInterval;
      poller->poll();
    }
  }
  gathering_ = false;
  if (set_.take_turn_to_collect()) collect_in_place();
  if (set_.has_idle_chore() &&
      (is_idle() || (rota_.quanta() + 1) % kQuantaBetweenIdleChores == 0)) {
    std::unique_ptr<Chore> chore = set_.take_idle_chore();
    if (chore != nullptr && chore->advance(*this)) set_.offer_idle_chore(std::move(chore));
  }
  return reaped || queue_.size() > 0 || set_.has_arrivals();
}

bool Worker::reap() noexcept {
  if (!set_.has_reaping()) return false;
  Worker* const innermost = std::exchange(this_worker, this);
  Slice interrupted = std::exchange(slice_, Slice(*this, thread_->token));
  reaping_ = true;
  bool worked = false;
  if (std::unique_ptr<Chore> chore = set_.take_chore()) {
    worked = true;
    if (chore->advance(*this)) set_.post(chore);
  }
  std::int64_t count = 0;
  // Each destructor may condemn the next fibre of a chain.
  while (count < static_cast<std::int64_t>(2 * Quantum::kSteps)) {
    FibreList condemned = set_.take_condemned();
    if (condemned.empty()) break;
    for (; Fibre* fibre = condemned.pop_front(); ++count) reclaim(*this, *fibre, {}, nullptr);
  }
  reaping_ = false;
  slice_ = std::move(interrupted);
  this_worker = innermost;
  if (count > 0) count_condemned(-count);
  return worked || count > 0;
}

[[gnu::noinline]] void Worker::push_in_general(Fibre& fibre, bool observed) noexcept {
  if (observed) note_hand_off(fibre);
  const Unseen unseen;
  queue_.push(fibre);
  // Where thieves have found work lately, the slices are long enough to be worth a wake-up.
  if (queue_.contended()) set_.sleepers().offer();
}

void Worker::requeue(Fibre& fibre) noexcept {
  FibreList list;
  list.push_back(fibre);
  queue_.push_back(list);
}

void Worker::push_back(FibreList& fibres, bool woken) noexcept {
  if (fibres.empty()) return;
  woken ? queue_.push_woken(fibres) : queue_.push_back(fibres);
  if (queue_.contended() && queue_.size() > 1) set_.sleepers().offer();
}

}  // namespace internal

TimePoint now() {
  const internal::Worker* worker = internal::current_worker();
  return worker != nullptr ? worker->set().now() : TimePoint::clock::now();
}

}  // namespace weft
