// What the runtime keeps for the whole process: the registry of sets, its own threads, and what
// becomes of them at a fork.
#pragma once

#include <functional>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "absl/status/status.h"

namespace weft::internal {

class ActiveSet;

// Guards the process-wide tables, and is held across `fork`. Take no other lock under it.
std::mutex& process_lock();

void register_set(std::shared_ptr<ActiveSet> set);
// Does nothing if it is not registered. The caller must hold a reference.
void unregister_set(const ActiveSet& set);
// Oldest first.
std::vector<std::shared_ptr<ActiveSet>> registered_sets();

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

// Not OK in the child of a process that was running fibres when it forked: their threads are gone,
// and may have held any lock.
absl::Status fork_status();
void refuse_after_fork();

void name_this_thread(const std::string& name);

// Starts a named thread that nobody joins and that takes no signals.
void start_background_thread(std::string name, std::function<void()> body);

}  // namespace weft::internal
