#include "runtime/core/run_queue.h"

#include <algorithm>
#include <thread>

#include "runtime/core/barrier.h"

namespace weft::internal {
namespace {

// The barrier interrupts every busy core, so a queue stays shared for some time after a theft.
constexpr int kHotQuanta = 8;

// A thief walks the fibres that it takes, under the lock.
constexpr std::size_t kMostStolen = 64;

}  // namespace

void RunQueue::expect_thieves() noexcept { shared_.store(!has_process_barrier()); }

void RunQueue::push_back(FibreList& fibres) noexcept {
  const Access access(*this);
  age_stack();
  size_.add(fibres.size());
  aged_.append(fibres);
}

std::size_t RunQueue::age() noexcept {
  const Access access(*this);
  const std::size_t waiting = aged_.size();
  age_stack();
  return waiting;
}

void RunQueue::cool() noexcept {
  if (!contended()) return;
  const Hold hold(lock_);
  heat_.add(-1);
  if (!contended() && has_process_barrier()) shared_.store(false);
}

FibreList RunQueue::steal() noexcept {
  const Hold hold(lock_);
  if (!shared_.exchange(true)) {
    process_barrier();
    while (inside_.load(std::memory_order_acquire)) std::this_thread::yield();
  }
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
