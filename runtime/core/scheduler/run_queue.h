// One worker's share of the active set: a stack, whose top is the hand-off slot, and behind it a
// queue of fibres that have aged or yielded.
//
// Both are under one lock, which is biased to the worker. A thief revokes the bias, and the worker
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
  void detach() noexcept;

  void allow_bias(bool allowed) noexcept;

  void push(Fibre& fibre) noexcept {
    const QuickHold hold(lock_, *thread_);
    put_on_top(fibre);
  }

  // The same, unless the lock has no bias.
  bool try_push(Fibre& fibre) noexcept {
    ThreadState& thread = *thread_;
    if (!lock_.try_enter(thread)) [[unlikely]] {
      return false;
    }
    put_on_top(fibre);
    BiasedLock::leave_section(thread);
    return true;
  }

  Fibre* pop() noexcept {
    const QuickHold hold(lock_, *thread_);
    Fibre* fibre = top_;
    if (fibre != nullptr) [[likely]] {
      top_ = fibre->next;
    } else {
      fibre = aged_.pop_front();
      if (fibre == nullptr) return nullptr;
    }
    size_.set(size_.get() - 1);
    return fibre;
  }

  // Puts `fibres` behind everything that is here.
  void push_back(FibreList& fibres) noexcept;

  // Moves the stack behind the queue, and returns how many fibres were in the queue already.
  std::size_t age() noexcept;

  // Takes the bias back, in time. Call it at the end of each quantum.
  void cool() noexcept;

  // Whether a thief has been here lately. Relaxed: it is a hint.
  bool contended() const noexcept { return heat_.get() > 0; }

  // These are for any thread.

  std::size_t size() const noexcept { return size_.get(); }

  // Takes about half, from the front of the queue.
  FibreList steal() noexcept;

 private:
  void put_on_top(Fibre& fibre) noexcept {
    if (top_ == nullptr) bottom_ = &fibre;
    fibre.next = top_;
    top_ = &fibre;
    size_.add(1);
  }
  void age_stack() noexcept;

  BiasedLock lock_;
  Published<int> heat_;  // Quanta until the bias comes back. Written under the real lock.
  ThreadState* thread_ = nullptr;
  Published<std::size_t> size_;
  Fibre* top_ = nullptr;
  Fibre* bottom_ = nullptr;
  FibreList aged_;
  bool alone_ = false;
  bool bias_allowed_ = true;
};

}  // namespace weft::internal
