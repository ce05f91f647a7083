// Promoting the tasks of a `when_all` from calls to fibres. See weft/core/internal/fork.h.
//
// The running fibre's chain of frames is cut at the branch. The part below stays with the fibre,
// which parks on a new scope. The part above becomes that scope's first fibre, and goes on with the
// slice. Tasks that have not started can then be given to more fibres of that scope.
#include "weft/core/internal/fork.h"

#include <memory>
#include <new>
#include <utility>

#include "runtime/core/base/memory.h"
#include "runtime/core/scheduler/scope.h"
#include "runtime/core/scheduler/worker.h"

namespace weft::internal {
namespace {

using FibrePointer = std::unique_ptr<Fibre, decltype([](Fibre* it) { delete_object(it); })>;

FibrePointer new_fibre() { return FibrePointer(new (allocate(sizeof(Fibre))) Fibre); }

// Returns false, having changed nothing, if the running fibre has been cancelled.
bool cut(Worker& worker, Fork& fork) {
  Slice& slice = worker.slice();
  std::shared_ptr<Scope> scope = Scope::make(worker.set());
  FibrePointer first = new_fibre();
  Fibre& parent = *slice.bare_fibre;
  first->top = std::exchange(parent.top, fork.caller);
  if (!scope->enter_fork(worker, parent)) {
    parent.top = first->top;
    return false;
  }
  // The first cannot end before this returns, so neither can the parent resume.
  fork.scope = std::move(scope);
  fork.failed = true;
  std::construct_at(&fork.awaiting, std::exchange(fork.caller, nullptr)->awaiting);
  if (worker.set().workers().size() > 1) fork.scope->forked_at = worker.set().now();
  first->site = fork.awaiting;
  first->lends = parent.lends;
  first->resumption = Resumption::kProceed;
  slice.bare_fibre = first.get();
  worker.enlist(*first.release(), *fork.scope);
  return true;
}

// Gives the last `count` tasks of `branch` to a new fibre.
void split_off(Worker& worker, Branch& branch, std::ptrdiff_t count) {
  FibrePointer fibre = new_fibre();
  fibre->top = new (allocate(sizeof(Branch))) Branch(*branch.fork, branch.end - count, branch.end);
  branch.end -= count;
  fibre->site = branch.fork->awaiting;
  fibre->resumption = Resumption::kBranch;
  Fibre& made = *fibre.release();
  worker.enlist(made, *branch.fork->scope);
  worker.push(made);
}

// The running task now has the fibre to itself. What that is must not depend on when it came to.
void dedicate(Fibre& fibre, const Branch& branch) noexcept {
  const Fork& fork = *branch.fork;
  const std::size_t index = fork.ops->index(fork, branch.next - 1);
  Lineage lineage = fibre.group().parent()->lineage;
  lineage.children += static_cast<std::uint16_t>(index);
  fibre.lineage = lineage.beget();
  if (fork.ops->has_value(index)) fibre.cast_as(fibre.group().roles() | Fibre::kPrincipal);
}

}  // namespace

bool promote_outermost(Worker& worker, Split split) noexcept {
  Slice& slice = worker.slice();
  Branch& branch = *slice.forks.outermost;
  try {
    if (branch.caller != nullptr && !cut(worker, *branch.fork)) return false;
    while (const std::ptrdiff_t left = branch.end - branch.next) {
      split_off(worker, branch,
                worker.sharing().eager() ? 1
                : split == Split::kAll   ? left
                                         : (left + 1) / 2);
      if (split == Split::kHalf && branch.next != branch.end) return true;
    }
  } catch (const std::bad_alloc&) {
    slice.running()->group().cancel(Failure::out_of_memory());
    return false;
  }
  dedicate(*slice.bare_fibre, branch);
  slice.forks.drop_outermost();
  slice.reconsider();
  return true;
}

void end_fork(Fork& fork) {
  // Tasks that were this long are worth the next fork's being promoted too.
  constexpr std::chrono::microseconds kLongFork{5};
  Worker& worker = *current_worker();
  Slice& slice = worker.slice();
  if (fork.scope == nullptr) {
    if (slice.thrower != nullptr) rethrow_from(*slice.thrower);
    std::rethrow_exception(std::exchange(slice.exception, nullptr));
  }
  if (worker.set().workers().size() > 1 && worker.set().now() > fork.scope->forked_at + kLongFork) {
    worker.sharing().encourage();
  } else {
    worker.sharing().discourage();
  }
  fork.scope->rethrow();
}

}  // namespace weft::internal
