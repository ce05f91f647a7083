// When a worker next *looks* up from its fibres, and when those on its stack have had their turn.
//
// A dispatch, a call, a return or an operation is a *step*. Reading the clock costs more than a
// step does, so a worker counts steps, and looks at the end of a *stride* of them. Each look times
// the last stride and fits the next to it, so that looks come every few tens of microseconds, or
// after every step if those are slower. A *quantum* is 128 steps (or 512, if it is roomy), or 3 ms
// of strides that were slow.
//
// Steps can turn slow at any moment, so any thread may `poke` a worker, which then looks after its
// next step. An arrival does that, and so does an idle worker. For timers and descriptors the
// metronome does; until it has the set on its list, a stride is at most two steps.
#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>

#include "runtime/core/base/sync.h"
#include "weft/core/clock.h"

namespace weft::internal {

class ActiveSet;

class Quantum {
 public:
  static constexpr std::uint64_t kSteps = 128;
  static constexpr std::uint64_t kMostSteps = 4 * kSteps;

  struct Look {
    TimePoint time;                    // The set's, which may be virtual.
    std::chrono::nanoseconds elapsed;  // Since the last.
    bool slow = false;                 // That is far more than was meant.
    bool over = false;                 // The quantum has ended, and the next begun.
  };

  // These two are for any thread. `ticks` counts steps, so it stands still in a long computation.
  std::uint64_t ticks() const noexcept { return end_of_stride_.get() - 1 - steps_left(); }
  void poke() noexcept {
    if (countdown_.load() > -kPoked / 2) countdown_ -= kPoked;
  }

  // Returns true if it is time to look. This is no atomic instruction, and so can undo a poke that
  // comes at the same instant. Such steps are quick, and will soon have ended the stride.
  bool step(std::int64_t count = 1) noexcept {
#if defined(__x86_64__) && !defined(WEFT_SANITIZED)
    bool due = false;  // Compilers make four instructions of the other form.
    asm volatile("subq %2, %0" : "+m"(countdown_), "=@ccs"(due) : "er"(count));
    return due;
#else
    const std::int64_t left = countdown_.load(std::memory_order_relaxed) - count;
    countdown_.store(left, std::memory_order_relaxed);
    return left < 0;
#endif
  }

  // How many more steps may be taken before that; negative once it is time.
  const std::atomic<std::int64_t>& countdown() const noexcept { return countdown_; }

  // While one lives, every step says that it is time to look.
  class Barred {
   public:
    explicit Barred(Quantum& quantum) noexcept : quantum_(quantum) { quantum_.step(kBarred); }
    ~Barred() { quantum_.step(-kBarred); }
    Barred(const Barred&) = delete;
    Barred& operator=(const Barred&) = delete;

   private:
    Quantum& quantum_;
  };

  // These two forget any poke, so the caller must then look for what it was about. The first is for
  // a worker that has been idle. It is `hurried` if woken fibres are waiting, and the next quantum
  // is `roomy` if nobody would wait for it.
  Look wake(ActiveSet& set) noexcept;
  Look look(ActiveSet& set, bool hurried, bool roomy) noexcept;

  // Begins a new quantum.
  void restart(std::uint64_t steps = kSteps) noexcept;
  // Another fibre is now waiting, so the quantum may not be roomy.
  void tighten() noexcept {
    if (end_ <= ticks() + kSteps) return;
    end_ = ticks() + kSteps;
    poke();
  }
  // For a seeded run, which never looks.
  void set_length(std::uint64_t steps) noexcept { set_stride(steps); }

 private:
  void plan(ActiveSet& set, TimePoint time) noexcept;

  void set_stride(std::uint64_t steps) noexcept {
    end_of_stride_.set(ticks() + steps);
    countdown_.store(static_cast<std::int64_t>(steps) - 1);
  }
  std::int64_t steps_left() const noexcept {
    return static_cast<std::int32_t>(countdown_.load(std::memory_order_relaxed));
  }

  // Its low half counts down, and these take it far below zero without changing that.
  static constexpr std::int64_t kBarred = std::int64_t{1} << 32;
  static constexpr std::int64_t kPoked = std::int64_t{1} << 50;
  std::atomic<std::int64_t> countdown_ = -1;
  Published<std::uint64_t> end_of_stride_;
  std::uint64_t end_ = kSteps;
  std::uint64_t stride_ = kSteps;
  std::uint64_t ticks_at_look_ = 0;
  TimePoint looked_;
  TimePoint busy_since_;
  std::chrono::nanoseconds slow_time_{0};  // In this quantum.
};

}  // namespace weft::internal
