#include "runtime/core/scheduler/run_queue.h"

#include <algorithm>
#include <utility>

namespace weft::internal {
namespace {

// The barrier interrupts every busy core, so a queue stays unbiased for some time after a theft.
constexpr int kHotQuanta = 8;

// A thief walks the fibres that it takes, under the lock.
constexpr std::size_t kMostStolen = 64;

}  // namespace

void RunQueue::attach(ThreadState& thread, bool alone) noexcept {
  thread_ = &thread;
  alone_ = alone;
  allow_bias(true);
}

void RunQueue::detach() noexcept { allow_bias(false); }

void RunQueue::allow_bias(bool allowed) noexcept {
  const Hold hold(lock_);
  heat_.set(0);
  bias_allowed_ = allowed;
  allowed ? void(lock_.grant(*thread_, /*uncontended=*/alone_)) : lock_.give_up_bias();
}

void RunQueue::push_back(FibreList& fibres) noexcept {
  const QuickHold hold(lock_, *thread_);
  age_stack();
  size_.add(fibres.size());
  aged_.append(fibres);
}

std::size_t RunQueue::age() noexcept {
  const QuickHold hold(lock_, *thread_);
  const std::size_t waiting = aged_.size();
  age_stack();
  return waiting;
}

void RunQueue::cool() noexcept {
  if (!contended()) return;
  const Hold hold(lock_);
  heat_.add(-1);
  if (!contended() && bias_allowed_) lock_.grant(*thread_);
}

FibreList RunQueue::steal() noexcept {
  const Hold hold(lock_);
  heat_.set(kHotQuanta);
  age_stack();
  FibreList stolen = aged_.take_front(std::min((aged_.size() + 1) / 2, kMostStolen));
  size_.set(aged_.size());
  return stolen;
}

void RunQueue::age_stack() noexcept {
  if (top_ == nullptr) return;
  FibreList stack(std::exchange(top_, nullptr), bottom_, size_.get() - aged_.size());
  aged_.append(stack);
}

}  // namespace weft::internal
