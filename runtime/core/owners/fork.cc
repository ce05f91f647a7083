// Promoting the branches of a `when_all` from calls to fibres. See weft/core/internal/fork.h.
//
// The running fibre's chain of frames is cut at the branch. The part below stays with the fibre,
// which parks on a new scope. The part above becomes that scope's first fibre, and goes on with the
// slice.
#include "weft/core/internal/fork.h"

#include <new>
#include <utility>

#include "runtime/core/base/memory.h"
#include "runtime/core/owners/scope.h"
#include "runtime/core/owners/spawn.h"
#include "runtime/core/scheduler/upcalls.h"
#include "runtime/core/scheduler/worker.h"

namespace weft::internal {
namespace {

// Records for fibres, which are freed unless they are taken.
struct Records {
  Records() = default;
  Records(const Records&) = delete;
  Records& operator=(const Records&) = delete;
  ~Records() {
    while (Fibre* unused = list.pop_front()) delete_object(unused);
  }

  FibreList list;
};

// Returns false, having changed nothing, if the running fibre has been cancelled.
bool promote_one(Worker& worker, Branch& running) {
  Fork& fork = *running.fork;
  const std::span<Branch> rest = fork.branches.subspan(&running - fork.branches.data());
  std::shared_ptr<Scope> scope = Scope::make(worker.set());
  Records records;
  while (records.list.size() < rest.size())
    records.list.push_back(*new (allocate(sizeof(Fibre))) Fibre);

  Fibre& parent = *worker.running();
  Frame* const top = std::exchange(parent.top, running.caller);
  if (!scope->enter_fork(worker)) {
    parent.top = top;
    return false;
  }
  fork.scope = std::move(scope);
  // The first cannot end before this returns, so neither can the parent resume.
  FibreList others;
  // It must not depend on when the fork was promoted.
  Lineage lineage = parent.lineage;
  lineage.children += static_cast<std::uint16_t>(fork.branches.size() - rest.size());
  for (Branch& branch : rest) {
    Fibre& fibre = *records.list.pop_front();
    fibre.site = fork.site;
    fibre.lineage = lineage.beget();
    branch.caller = nullptr;
    if (&branch == &running) {
      fibre.top = top;
      fibre.lends = parent.lends;
      fibre.resumption = Resumption::kProceed;
      worker.slice().fibre = &fibre;
    } else {
      fibre.top = std::exchange(branch.task, nullptr);
      fibre.top->caller = &branch;
      others.push_back(fibre);
    }
    enlist(fibre, *fork.scope, worker, /*principal=*/branch.slot != nullptr);
  }
  while (Fibre* fibre = others.pop_front()) worker.push(*fibre);
  return true;
}

}  // namespace

void promote_forks(Worker& worker, bool all) noexcept {
  Branch* branch = nullptr;
  for (Frame* frame = worker.running()->top; branch == nullptr || !branch->fork->outermost;
       frame = frame->caller) {
    if (!frame->is_branch) continue;
    static_cast<Branch*>(frame)->inner = branch;
    branch = static_cast<Branch*>(frame);
  }
  try {
    do {
      if (!promote_one(worker, *branch)) return;
      branch = branch->inner;
      if (branch != nullptr) branch->fork->outermost = true;
    } while (all && branch != nullptr);
  } catch (const std::bad_alloc&) {
    worker.running()->group().cancel(Failure::out_of_memory());
  }
  worker.slice().set_forking(branch != nullptr);
}

void end_fork(Fork& fork) {
  if (fork.scope != nullptr) return fork.scope->rethrow();
  if (fork.failed != nullptr) rethrow_from(*std::exchange(fork.failed, nullptr));
  std::rethrow_exception(std::exchange(fork.error, nullptr));
}

}  // namespace weft::internal
