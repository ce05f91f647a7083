#include "runtime/core/owners/scope.h"

#include <utility>

#include "runtime/core/owners/spawn.h"
#include "runtime/core/scheduler/wake.h"
#include "runtime/core/scheduler/worker.h"

namespace weft::internal {
namespace {

absl::Status asked_to_stop() { return absl::CancelledError("weft: the scope was asked to stop"); }

}  // namespace

void Scope::enter(Entry task, const ScopeOptions& options) {
  Worker& worker = *current_worker();
  NewFibre child(std::move(task));
  set_owner(&worker.set());
  watch(options.stop_token, worker.running()->group());
  interruptible_ = !options.timeout.is_infinite() || options.stop_token.stop_possible();
  if (!options.timeout.is_infinite()) {
    timers_ = &owner()->timers();
    timers_->add(*this, options.timeout.after(owner()->now()));
  }
  if (options.stop_token.stop_possible()) on_stop_.emplace(options.stop_token, OnStop{this});
  // The parent is parked from here, but cannot be woken until the child has started.
  if (worker.park(*this) == Worker::Parking::kParked) child.start(*this, worker);
}

void Scope::unwatch() noexcept {
  if (timers_ != nullptr) std::exchange(timers_, nullptr)->remove(*this);
  on_stop_.reset();
}

void Scope::transfer(ActiveSet& to) noexcept {
  timers_ = nullptr;  // A set closes only when its timers have all fired.
  set_owner(&to);
}

bool Scope::arm(Fibre& fibre) noexcept {
  set_parent(&fibre);
  return true;
}

std::shared_ptr<Group> Scope::scope() const noexcept {
  return std::const_pointer_cast<Scope>(shared_from_this());
}

void Scope::OnStop::operator()() const { scope->shared_from_this()->cancel(asked_to_stop()); }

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
  cancel(absl::DeadlineExceededError("weft: the scope timed out"));
}

ScopeAwaiter::ScopeAwaiter(Entry task, ScopeOptions options, bool rethrow)
    : task_(std::move(task)), options_(std::move(options)), rethrow_(rethrow) {}

ScopeAwaiter::~ScopeAwaiter() {
  if (scope_ != nullptr) scope_->unwatch();
}

void ScopeAwaiter::await_suspend(Suspended /*frame*/) {
  scope_ = std::make_shared<Scope>();
  scope_->enter(std::move(task_), options_);
}

absl::Status ScopeAwaiter::await_resume() {
  const std::exception_ptr exception = scope_->take_exception();
  if (exception && rethrow_) std::rethrow_exception(exception);
  return scope_->status();
}

}  // namespace weft::internal
