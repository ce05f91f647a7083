// Making a fibre, in two steps so that nothing can fail once it is visible.
#pragma once

#include "runtime/core/scheduler/fibre.h"
#include "weft/core/scope.h"

namespace weft::internal {

class ActiveSet;
class Worker;

class NewFibre {
 public:
  // It is `supervised` if whoever starts it waits for it, and so may lend it anything.
  NewFibre(Entry&& task, bool supervised);
  ~NewFibre() {
    if (fibre_ != nullptr) abandon();
  }
  NewFibre(const NewFibre&) = delete;
  NewFibre& operator=(const NewFibre&) = delete;

  // Until it is started.
  Fibre& record() const noexcept { return *fibre_; }

  // In `group`, which `worker` serves. `worker` must be the calling thread's.
  void start(Group& group, Worker& worker, bool principal = false) noexcept;

  // In the root group of a set that is open.
  void start_from_outside(ActiveSet& set) noexcept;

 private:
  void abandon() noexcept;

  Fibre* fibre_ = nullptr;
};

// Parks the running fibre on `scope` and starts its first member. The fibre must then suspend.
void enter_scope(Scope& scope, Entry task, const ScopeOptions& options, ScopeKind kind);

// As `spawn`, for a fibre that only serves the one that calls this. See `Fibre::kHelper`.
void spawn_helper(Entry task);

[[noreturn]] void refuse_borrowed_endpoint();

}  // namespace weft::internal
