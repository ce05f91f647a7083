// One worker's share of the active set. Its fibres run in this order:
//
// 1. The slot, which has the one that was made active last, and the stack below it.
// 2. Those that a timer, a descriptor or another thread has *woken*, as many as were admitted.
// 3. The queue of those that have aged or yielded.
// 4. The rest of the woken.
//
// All are under one lock, which is biased to the worker. A thief revokes the bias, and the worker
// takes it back when nobody has stolen for a while.
#pragma once

#include <cstddef>

#include "runtime/core/base/biased_lock.h"
#include "runtime/core/scheduler/fibre.h"

namespace weft::internal {

class alignas(kCacheLine) RunQueue {
 public:
  // These are for the worker alone.

  // The calling thread starts or stops being the worker. It is `alone` if no thief can ever come.
  void attach(ThreadState& thread, bool alone) noexcept;
  void allow_bias(bool allowed) noexcept;

  void push(Fibre& fibre) noexcept {
    const QuickHold hold(lock_, *thread_);
    put_in_slot(fibre);
  }

  // The same, but false unless the lock is biased.
  bool push_quickly(Fibre& fibre, ThreadState& thread) noexcept {
    if (!lock_.try_enter(thread)) return false;
    put_in_slot(fibre);
    BiasedLock::leave_section(thread);
    return true;
  }

  // The same in two parts, for a worker that is in a biased section already. The second returns
  // true if the slot was empty.
  bool favours(const ThreadState& thread) const noexcept { return lock_.favours(thread); }
  bool put_in_slot(Fibre& fibre) noexcept {
    Fibre* const before = slot_.get();
    slot_.set(&fibre);
    if (before != nullptr) put_on_stack(*before);
    return before == nullptr;
  }

  Fibre* pop() noexcept;
  // The same, but null unless it is in the slot and the lock is biased.
  Fibre* pop_quickly(ThreadState& thread) noexcept {
    if (!lock_.try_enter(thread)) return nullptr;
    Fibre* const fibre = slot_.get();
    slot_.set(nullptr);
    BiasedLock::leave_section(thread);
    return fibre;
  }
  FibreList pop_all() noexcept;

  // Puts `fibres` behind the stack and the queue, or behind the woken.
  void push_back(FibreList& fibres) noexcept;
  void push_woken(FibreList& fibres) noexcept;

  // Moves the slot and the stack behind the queue, and returns how many were in the queue already.
  std::size_t age() noexcept;
  // Moves them to the front of the queue instead. It may first `admit` all that have been woken.
  void put_stack_behind_woken(bool admit) noexcept;

  // Whether the worker has taken the last of its fibres since this was last called.
  bool ran_dry() noexcept { return std::exchange(ran_dry_, false); }

  // Takes the bias back, in time. Call it at the end of each quantum.
  void cool() noexcept;
  // Whether a thief has been here lately. Relaxed: it is a hint.
  bool contended() const noexcept { return heat_.get() > 0; }

  // These are for any thread.

  std::size_t size() const noexcept { return listed_.get() + (slot_.get() != nullptr ? 1 : 0); }
  std::size_t woken() const noexcept { return woken_count_.get(); }
  std::size_t admitted() const noexcept { return admitted_.get(); }
  // Takes about half of the woken, or else of the rest, from the front.
  FibreList steal() noexcept;

 private:
  void put_on_stack(Fibre& fibre) noexcept {
    if (top_ == nullptr) bottom_ = &fibre;
    fibre.next = std::exchange(top_, &fibre);
    listed_.add(1);
  }

  FibreList take_stack() noexcept;
  FibreList take_woken(std::size_t count) noexcept;

  BiasedLock lock_;
  Published<int> heat_;  // Quanta until the bias comes back. Written under the real lock.
  Published<Fibre*> slot_;
  Published<std::size_t> listed_;  // All but the slot.
  Fibre* top_ = nullptr;
  Fibre* bottom_ = nullptr;
  FibreList aged_;
  FibreList woken_;
  Published<std::size_t> woken_count_;
  Published<std::size_t> admitted_;
  ThreadState* thread_ = nullptr;
  bool ran_dry_ = false;
  bool alone_ = false;
  bool bias_allowed_ = true;
};

}  // namespace weft::internal
