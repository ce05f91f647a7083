// One worker's share of the active set: a stack, whose top is the hand-off slot, and behind it a
// queue of fibres that have aged or yielded.
//
// Both are under one spinlock, which is biased to the worker. While nobody steals, the worker takes
// it with two plain stores and a load:
//
// 1. The worker sets `inside_` and then reads `shared_`. If that is set it backs out, and uses the
//    real lock.
// 2. A thief takes the real lock, sets `shared_`, calls `process_barrier`, and waits for `inside_`
//    to clear. So either the worker sees `shared_` or the thief sees `inside_`.
// 3. When nobody has stolen for a while, the worker clears `shared_` under the real lock.
//
// Where the kernel refuses that barrier, a queue that has thieves stays shared.
#pragma once

#include <atomic>
#include <cstddef>

#include "runtime/core/fibre.h"
#include "runtime/core/sync.h"

namespace weft::internal {

class alignas(kCacheLine) RunQueue {
 public:
  // Call before any thief can come.
  void expect_thieves() noexcept;

  // These are for the worker alone.

  void push(Fibre& fibre) noexcept {
    const Access access(*this);
    put_on_top(fibre);
  }

  // The same, unless the queue is shared.
  bool try_push(Fibre& fibre) noexcept {
    if (!enter()) [[unlikely]] {
      return false;
    }
    put_on_top(fibre);
    leave();
    return true;
  }

  Fibre* pop() noexcept {
    const Access access(*this);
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

  // Step 3. Call it at the end of each quantum.
  void cool() noexcept;

  // Whether a thief has been here lately. Relaxed: it is a hint.
  bool contended() const noexcept { return heat_.get() > 0; }

  // These are for any thread.

  std::size_t size() const noexcept { return size_.get(); }

  // Takes about half, from the front of the queue.
  FibreList steal() noexcept;

 private:
  class Access {
   public:
    explicit Access(RunQueue& queue) noexcept ABSL_NO_THREAD_SAFETY_ANALYSIS
        : queue_(queue),
          locked_(!queue.enter()) {
      if (locked_) [[unlikely]] {
        queue.lock_.lock();
        race_point();
      }
    }
    ~Access() ABSL_NO_THREAD_SAFETY_ANALYSIS {
      if (locked_) [[unlikely]] {
        queue_.lock_.unlock();
      } else {
        queue_.leave();
      }
    }
    Access(const Access&) = delete;
    Access& operator=(const Access&) = delete;

   private:
    RunQueue& queue_;
    bool locked_;
  };

  // Step 1.
  bool enter() noexcept {
    inside_.store(true, std::memory_order_relaxed);
    std::atomic_signal_fence(std::memory_order_seq_cst);  // The thief supplies the real barrier.
    if (shared_.load(std::memory_order_acquire)) [[unlikely]] {
      leave();
      return false;
    }
    race_point();
    return true;
  }
  void leave() noexcept { inside_.store(false, std::memory_order_release); }

  void put_on_top(Fibre& fibre) noexcept {
    if (top_ == nullptr) bottom_ = &fibre;
    fibre.next = top_;
    top_ = &fibre;
    size_.add(1);
  }
  void age_stack() noexcept;

  std::atomic<bool> inside_ = false;
  std::atomic<bool> shared_ = false;
  SpinLock lock_;
  Published<int> heat_;  // Quanta until step 3. Written under the real lock.
  Published<std::size_t> size_;
  Fibre* top_ = nullptr;
  Fibre* bottom_ = nullptr;
  FibreList aged_;
};

}  // namespace weft::internal
