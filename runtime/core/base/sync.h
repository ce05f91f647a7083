// The runtime's spinlock, and the hook that stress programs use to widen its race windows.
//
// Lock order: adoption, a roster, the roster of a scope inside it, channels by address, then any
// one of the leaves (timers, arrivals, a run queue, a group, a descriptor, a shard of loans). No
// user code runs under any.
#pragma once

#include <array>
#include <atomic>
#include <chrono>
#include <cstddef>
#include <new>

#include "absl/base/thread_annotations.h"
#include "oneapi/tbb/spin_mutex.h"

#if defined(__SANITIZE_THREAD__) || defined(__SANITIZE_ADDRESS__)
#define WEFT_SANITIZED 1
#elif defined(__has_feature)
#if __has_feature(thread_sanitizer) || __has_feature(address_sanitizer)
#define WEFT_SANITIZED 1
#endif
#endif

namespace weft::internal {

#ifdef WEFT_SANITIZED
inline constexpr bool kSanitized = true;
#else
inline constexpr bool kSanitized = false;
#endif

// Whether the runtime calls `race_hook`, and gives and revokes biases all the time.
#if defined(WEFT_SANITIZED) || defined(WEFT_STRESSED)
inline constexpr bool kStressed = true;
#else
inline constexpr bool kStressed = false;
#endif

inline constexpr std::size_t kCacheLine = 64;

// For benchmarks: called as a thread begins, and ends, a wait for a spinlock.
inline std::atomic<void (*)(bool waiting)> contention_hook{nullptr};

// Spins briefly and then yields the CPU, so a holder that was preempted gets to finish.
class ABSL_LOCKABLE SpinLock {
 public:
  void lock() noexcept ABSL_EXCLUSIVE_LOCK_FUNCTION() {
    if (!mutex_.try_lock()) [[unlikely]] {
      lock_contended();
    }
  }
  bool try_lock() noexcept ABSL_EXCLUSIVE_TRYLOCK_FUNCTION(true) { return mutex_.try_lock(); }
  void unlock() noexcept ABSL_UNLOCK_FUNCTION() { mutex_.unlock(); }

 private:
  [[gnu::noinline]] void lock_contended() noexcept {
    auto* const hook = contention_hook.load(std::memory_order_relaxed);
    if (hook != nullptr) hook(true);
    mutex_.lock();
    if (hook != nullptr) hook(false);
  }

  tbb::spin_mutex mutex_;
};

template <typename Lock>
class ABSL_SCOPED_LOCKABLE Hold {
 public:
  explicit Hold(Lock& lock) noexcept ABSL_EXCLUSIVE_LOCK_FUNCTION(lock) : lock_(lock) {
    lock_.lock();
  }
  ~Hold() ABSL_UNLOCK_FUNCTION() { lock_.unlock(); }
  Hold(const Hold&) = delete;
  Hold& operator=(const Hold&) = delete;

 private:
  Lock& lock_;
};

inline void cpu_relax() noexcept {
#if defined(__x86_64__) || defined(__i386__)
  __builtin_ia32_pause();
#elif defined(__aarch64__)
  asm volatile("yield");
#endif
}

inline void pause_for(std::chrono::nanoseconds length) noexcept {
  using Clock = std::chrono::steady_clock;
  for (const Clock::time_point end = Clock::now() + length; Clock::now() < end;) cpu_relax();
}

// Asks for a cache line that is about to be read and then written, so that it moves only once.
inline void claim_line(const void* address) noexcept {
#if defined(__x86_64__)
  asm("prefetchw (%0)" : : "r"(address));
#else
  __builtin_prefetch(address, /*for writing*/ 1);
#endif
}

// A value that one thread at a time writes and any may read. Readers draw no conclusion about other
// memory from it, so it is relaxed, and a change costs no atomic instruction.
template <typename T>
class Published {
 public:
  T get() const noexcept { return value_.load(std::memory_order_relaxed); }
  void set(T value) noexcept { value_.store(value, std::memory_order_relaxed); }
  void add(T amount = 1) noexcept { set(get() + amount); }

 private:
  std::atomic<T> value_{};
};

// Called in stressed builds wherever another thread's timing matters most.
inline std::atomic<void (*)()> race_hook{nullptr};

inline void race_point() noexcept {
  if constexpr (kStressed) {
    // Relaxed, so that the hook adds no ordering that would hide a race.
    if (auto* hook = race_hook.load(std::memory_order_relaxed)) hook();
  }
}

// For state that threads may still use while the process exits.
template <typename T>
T& immortal() {
  alignas(T) static std::array<std::byte, sizeof(T)> storage;
  static T* const kInstance = new (storage.data()) T;
  return *kInstance;
}

}  // namespace weft::internal
