// Starting the task of a scope, and waiting for its fibres.
#include <utility>

#include "runtime/core/owners/spawn.h"
#include "runtime/core/scheduler/scope.h"
#include "runtime/core/scheduler/worker.h"

namespace weft::internal {

void enter_scope(Scope& scope, Entry task, const ScopeOptions& options, ScopeKind kind) {
  Worker& worker = *current_worker();
  NewFibre child(std::move(task), /*supervised=*/true);
  scope.open(worker, options, kind);
  // What comes from now on does not keep the task from its first wait, whose result may be there.
  if ((kind == ScopeKind::kPlain || kind == ScopeKind::kResult || !options.timeout.is_infinite()) &&
      !options.stop_token.stop_requested()) {
    child.record().resumption = Resumption::kProceed;
  }
  // The parent is parked from here, but cannot be woken until the child has started.
  const Slice::Parking parking = worker.slice().park(scope);
  // The child is destroyed unstarted, and its endpoints must say why.
  if (parking == Slice::Parking::kCancelled && !worker.slice().cause) {
    worker.slice().cause = worker.running()->group().cause();
  }
  if (parking == Slice::Parking::kParked)
    child.start(scope, worker,
                /*principal=*/kind != ScopeKind::kHidden && kind != ScopeKind::kSource &&
                    kind != ScopeKind::kRace);
}

ScopeAwaiter::ScopeAwaiter(Entry task, ScopeOptions options, ScopeKind kind)
    : task_(std::move(task)), options_(std::move(options)), kind_(kind) {}

ScopeAwaiter::~ScopeAwaiter() {
  if (scope_ != nullptr) scope_->unwatch();
}

void ScopeAwaiter::await_suspend(Suspended /*frame*/) {
  scope_ = Scope::make(current_worker()->set());
  enter_scope(*scope_, std::move(task_), options_, kind_);
}

absl::Status ScopeAwaiter::await_resume() {
  if (kind_ != ScopeKind::kPlain && kind_ != ScopeKind::kResult) scope_->rethrow();
  return scope_->flagged() ? scope_->status() : absl::OkStatus();
}

}  // namespace weft::internal
