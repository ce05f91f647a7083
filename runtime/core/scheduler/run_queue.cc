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

void RunQueue::allow_bias(bool allowed) noexcept {
  const Hold hold(lock_);
  heat_.set(0);
  bias_allowed_ = allowed;
  allowed ? void(lock_.grant(*thread_, /*uncontended=*/alone_)) : lock_.give_up_bias();
}

[[gnu::noinline]] Fibre* RunQueue::pop() noexcept {
  const QuickHold hold(lock_, *thread_);
  if (Fibre* const fibre = slot_.get()) {
    slot_.set(nullptr);
    return fibre;
  }
  if (top_ == nullptr && (admitted() > 0 || aged_.empty())) {
    return woken_.empty() ? nullptr : take_woken(1).pop_front();
  }
  listed_.set(listed_.get() - 1);
  ran_dry_ |= listed_.get() == 0;
  return top_ != nullptr ? std::exchange(top_, top_->next) : aged_.pop_front();
}

FibreList RunQueue::pop_all() noexcept {
  FibreList all;
  while (Fibre* fibre = pop()) all.push_back(*fibre);
  return all;
}

void RunQueue::push_back(FibreList& fibres) noexcept {
  const QuickHold hold(lock_, *thread_);
  FibreList stack = take_stack();
  aged_.append(stack);
  listed_.add(fibres.size());
  aged_.append(fibres);
}

void RunQueue::push_woken(FibreList& fibres) noexcept {
  const QuickHold hold(lock_, *thread_);
  listed_.add(fibres.size());
  woken_.append(fibres);
  woken_count_.set(woken_.size());
}

std::size_t RunQueue::age() noexcept {
  const QuickHold hold(lock_, *thread_);
  const std::size_t waiting = aged_.size();
  FibreList stack = take_stack();
  aged_.append(stack);
  return waiting;
}

void RunQueue::put_stack_behind_woken(bool admit) noexcept {
  const QuickHold hold(lock_, *thread_);
  if (admit) admitted_.set(woken_.size());
  FibreList stack = take_stack();
  stack.append(aged_);
  aged_ = stack;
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
  const auto half = [](std::size_t count) { return std::min((count + 1) / 2, kMostStolen); };
  if (!woken_.empty()) return take_woken(half(woken_.size()));
  FibreList stack = take_stack();
  aged_.append(stack);
  FibreList stolen = aged_.take_front(half(aged_.size()));
  listed_.set(aged_.size());
  return stolen;
}

// They are still counted as listed.
FibreList RunQueue::take_stack() noexcept {
  if (Fibre* const last = slot_.get()) put_on_stack(*last);
  slot_.set(nullptr);
  return {std::exchange(top_, nullptr), bottom_, listed_.get() - aged_.size() - woken_.size()};
}

FibreList RunQueue::take_woken(std::size_t count) noexcept {
  FibreList taken = woken_.take_front(count);
  listed_.set(listed_.get() - count);
  woken_count_.set(woken_.size());
  admitted_.set(admitted() - std::min(admitted(), count));
  return taken;
}

}  // namespace weft::internal
