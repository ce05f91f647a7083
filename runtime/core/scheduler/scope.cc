#include "runtime/core/scheduler/scope.h"

#include <new>
#include <utility>

#include "runtime/core/base/memory.h"
#include "runtime/core/scheduler/wake.h"
#include "runtime/core/scheduler/worker.h"

namespace weft::internal {

std::shared_ptr<Scope> Scope::make(ActiveSet& owner) {
  return std::allocate_shared<Scope>(CachedAllocator<Scope>(), owner);
}

bool Scope::enter_fork(Worker& worker, Fibre& parent) noexcept {
  nest(parent.group(), {}, {.needs_result = true});
  return worker.slice().park_unless_cancelled(parent, *this) == Slice::Parking::kParked;
}

void Scope::open(Worker& worker, const ScopeOptions& options, ScopeKind kind) {
  if (owner() == nullptr) set_owner(&worker.set());
  nest(worker.slice().fibre().group(), options.stop_token,
       {.strict = options.strict,
        .needs_result = kind == ScopeKind::kResult,
        .all_principal = kind == ScopeKind::kNetwork,
        .source = kind == ScopeKind::kSource});
  interruptible_ = !options.timeout.is_infinite() ||
                   (options.stop_token.stop_possible() && kind != ScopeKind::kSource);
  if (!options.timeout.is_infinite()) {
    timers_ = &owner()->timers();
    const TimePoint deadline = options.timeout.after(owner()->now());
    if (!timers_->add(*this, deadline, worker.index())) throw std::bad_alloc();
    constexpr std::chrono::microseconds kShort{200};
    if (options.timeout.nanoseconds() < kShort) worker.give_head_start(deadline);
  }
  if (options.stop_token.stop_possible()) on_stop_.emplace(options.stop_token, OnStop{this});
}

void Scope::unwatch() noexcept {
  if (timers_ != nullptr) std::exchange(timers_, nullptr)->remove(*this);
  const Unseen unseen;  // The C++ library relies on a callback's having run on this very thread.
  on_stop_.reset();
}

void Scope::transfer(ActiveSet& to) noexcept {
  timers_ = nullptr;  // A set closes only when its timers have all fired.
  set_owner(&to);
}

void Scope::rethrow() {
  if (!flagged()) return;
  if (const std::exception_ptr exception = take_exception()) {
    this_slice().trail.resume(exception, cause());
    std::rethrow_exception(exception);
  }
  absl::Status failure = status();
  if (failure.ok() || (absl::IsCancelled(failure) && stop_token().stop_requested())) return;
  throw StatusError(std::move(failure));
}

bool Scope::arm(Fibre& fibre) noexcept {
  set_parent(&fibre);
  members_for_debugger = &roster();
  return true;
}

ExternalWait::Ended Scope::finish(Slice& slice) noexcept {
  order_after(static_cast<Group*>(this));
  if (flagged()) {
    HeldEndpoints kept = take_kept();
    slice.hold(kept);
  }
  return is_done() ? Ended::kWithData : Ended::kCancelled;
}

std::shared_ptr<Group> Scope::scope() const noexcept {
  return std::const_pointer_cast<Scope>(shared_from_this());
}

void Scope::OnStop::operator()() const { scope->shared_from_this()->interrupt(asked_to_stop()); }

void Scope::emptied() noexcept {
  // The members may have been destroyed for the token before its callback came.
  if (stop_token().stop_requested()) flag(asked_to_stop(), nullptr);
  seal_status();
  wake(*parent());
}

bool Scope::claim() noexcept {
  while_firing_ = shared_from_this();
  return true;
}

void Scope::fire() noexcept {
  const std::shared_ptr<Scope> self = std::move(while_firing_);
  interrupt({absl::StatusCode::kDeadlineExceeded, "weft: the scope timed out"});
}

}  // namespace weft::internal
