// What the runtime keeps for the whole process: its own threads, and what becomes of them at a
// fork.
#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <mutex>
#include <string>

#include "absl/status/status.h"

namespace weft::internal {

// Guards the process-wide tables, and is held across `fork`. Take no other lock under it.
std::mutex& process_lock();

// Counts threads that are, or are about to be, running fibres.
void count_scheduler(int change) noexcept;

// Held shared by a background thread while it may hold the runtime's locks, so that `fork` does not
// happen then.
class ForkGuard {
 public:
  ForkGuard() noexcept;
  ~ForkGuard();
  ForkGuard(const ForkGuard&) = delete;
  ForkGuard& operator=(const ForkGuard&) = delete;
};

// Grows by one in the child of each fork. Threads of an earlier generation no longer exist.
int fork_generation() noexcept;

// An object that is never destroyed, and is made afresh in the child of a fork: for one that has
// threads of its own.
template <typename T>
T& since_fork() {
  struct Instance {
    const int generation = fork_generation();
    T object;
  };
  static std::atomic<Instance*> current{nullptr};
  Instance* instance = current.load();
  if (instance == nullptr || instance->generation != fork_generation()) {
    auto fresh = std::make_unique<Instance>();
    if (current.compare_exchange_strong(instance, fresh.get())) instance = fresh.release();
  }
  return instance->object;
}

// Not OK in the child of a process that was running fibres when it forked: their threads are gone,
// and may have held any lock.
absl::Status fork_status();
void refuse_after_fork();
bool is_broken_by_fork() noexcept;

// Marks a thread on which user code runs for a pool, which would wait for that code to return.
class UserCodeThread {
 public:
  UserCodeThread() noexcept;
  ~UserCodeThread();
  UserCodeThread(const UserCodeThread&) = delete;
  UserCodeThread& operator=(const UserCodeThread&) = delete;
};

// Whether the calling thread is such a one, and has called `exit`.
bool exiting_from_user_code() noexcept;

// Whether the environment variable is set, to anything but nothing or "0".
bool switched_on(const char* variable) noexcept;

void name_this_thread(const std::string& name);

// Starts a named thread that nobody joins and that takes no signals but those of its own faults.
void start_background_thread(std::string name, std::function<void()> body);

}  // namespace weft::internal
