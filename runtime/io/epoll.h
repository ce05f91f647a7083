// A set's poller: one epoll instance, with each descriptor registered edge-triggered for both
// directions from its first wait until it closes or a waiter is cancelled.
//
// No edge is lost: an operation reads its descriptor's count of edges before its system call, and
// waits only if the count is the same under the lock, which the poller holds to raise it.
#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <memory>
#include <vector>

#include "runtime/core/scheduler/active_set.h"

namespace weft::internal {

// What the pollers tell a descriptor.
struct Edges {
  std::array<std::atomic<std::uint32_t>, 2> count = {};  // By side.
  std::atomic<bool> unusual = false;                     // A hang-up, an error or urgent data.
  std::atomic<bool> closed = false;                      // It must not be registered again.
};

// A fibre that waits for a descriptor.
struct EpollWaiter {
  Fibre* fibre = nullptr;
  EpollWaiter* next = nullptr;
  int fd = -1;
  Side side = kRead;
  std::uint32_t seen = 0;
  int error = 0;  // From registering.
};

class Epoll final : public Poller {
 public:
  // The poller of `set`, made if it has none. If that fails it gives null, and sets `error`.
  static Epoll* of(ActiveSet& set, int& error);

  Epoll();
  ~Epoll() override;

  const std::weak_ptr<Epoll>& handle() const noexcept { return handle_; }

  // Returns false if there has been an edge since `waiter.seen`, or `waiter.error` is set.
  bool add(EpollWaiter& waiter, Edges& edges) noexcept;
  // Returns false if it has been woken.
  bool remove(EpollWaiter& waiter) noexcept;
  // Call it before closing `fd`.
  void forget(int fd) noexcept;
  // The same, for one that fibres may be waiting for. It wakes them.
  void evict(int fd) noexcept;
  // Call it after counting an edge.
  void wake_readers(int fd) noexcept;

  void poll() noexcept override;
  bool wait(TimePoint deadline) noexcept override;
  void interrupt() noexcept override;

 private:
  struct Registration {
    Edges* edges = nullptr;  // Null unless registered.
    std::array<EpollWaiter*, 2> waiters = {};
  };

  void unregister(int fd) noexcept ABSL_EXCLUSIVE_LOCKS_REQUIRED(lock_);

  std::weak_ptr<Epoll> handle_;
  int epoll_ = -1;
  int interrupter_ = -1;
  SpinLock lock_;
  // By descriptor. An event for a number that has been reused is a harmless extra edge.
  std::vector<Registration> registrations_ ABSL_GUARDED_BY(lock_);
};

}  // namespace weft::internal
