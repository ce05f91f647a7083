// A placed chip runs in a scope on its pool. A fibre of the starting network, the patron, waits for
// it: cancelling the patron cancels the scope, and the patron keeps the outputs open until it knows
// that the scope did not fail.
#include "weft/chips/placement.h"

#include <utility>

#include "runtime/chips/wrapping.h"
#include "runtime/core/owners/spawn.h"
#include "runtime/core/scheduler/scope.h"
#include "runtime/core/scheduler/wake.h"

namespace weft::internal {
namespace {

// Suspends, and calls a function.
template <typename F>
struct Suspend : Awaitable {
  explicit Suspend(F then) : action(std::move(then)) {}
  [[gnu::noinline]] void await_suspend(Suspended /*frame*/) { action(); }
  static void await_resume() noexcept {}
  F action;
};

class Visit final : public ExternalWait {
 public:
  explicit Visit(const Pool& pool) : pool_name_(pool.name()) {}

  bool arm(Fibre& fibre) noexcept override {
    patron_ = &fibre;
    scope_->set_patron(fibre);
    return true;
  }
  bool withdraw() noexcept override { return false; }
  bool ends_outside() const noexcept override { return true; }
  std::shared_ptr<Group> dependent() const noexcept override { return scope_; }
  Ended finish(Slice& slice) noexcept override {
    slice.hold(held_);
    return scope_->flagged() ? Ended::kCancelled : Ended::kPlainly;
  }
  std::string describe() const override { return "its chip on pool \"" + pool_name_ + "\""; }

  // Parks the patron, and starts `task` on `pool`.
  auto begin(Pool& pool, Task<> task) {
    return Suspend([this, &pool, task = std::move(task)]() mutable noexcept {
      if (this_slice().park(*this) != Slice::Parking::kParked) return;
      try {
        pool.spawn(host({HostPointer(this), std::move(task)}));
      } catch (...) {  // NOLINT(bugprone-empty-catch): the patron has been woken, to fail.
      }
    });
  }

  void rethrow() const {
    if (completed_ || !absl::IsCancelled(scope_->status())) scope_->rethrow();
    if (!completed_) {
      throw StatusError(absl::CancelledError("weft: pool \"" + pool_name_ +
                                             "\" was stopped under a chip placed on it"));
    }
  }

 private:
  struct WakePatron {
    void operator()(Visit* visit) const noexcept {
      Worker& worker = *current_worker();
      // The patron itself is still running if the host could not be spawned.
      worker.running() == visit->patron_ ? wake(*visit->patron_)
                                         : worker.slice().to_wake_at_end.push_back(*visit->patron_);
    }
  };
  using HostPointer = std::unique_ptr<Visit, WakePatron>;

  // The patron may lend to the task, so it is woken only when both are destroyed, the task first.
  struct Guest {
    HostPointer visit;
    Task<> task;
  };

  // The endpoints of a chip that failed stay open until the patron has failed too.
  [[gnu::noinline]] void take_held() noexcept { held_.take(this_slice().held); }

  static Task<> host(Guest guest) {
    co_await Suspend(
        [&] { enter_scope(*guest.visit->scope_, std::move(guest.task), {}, ScopeKind::kNetwork); });
    guest.visit->take_held();
    guest.visit->completed_ = true;
  }

  const std::string pool_name_;
  const std::shared_ptr<Scope> scope_ = std::make_shared<Scope>();
  Fibre* patron_ = nullptr;
  HeldEndpoints held_;
  bool completed_ = false;
};

Task<> patron(Pool* pool, Task<> placed, HeldOutputs /*outputs*/) {
  Visit visit(*pool);
  co_await visit.begin(*pool, std::move(placed));
  visit.rethrow();
}

Task<> until_stopped(Task<> pipeline, std::stop_token stop) {
  ScopeOptions options;
  options.stop_token = std::move(stop);
  (co_await ScopeAwaiter(std::move(pipeline), std::move(options), ScopeKind::kHidden))
      .IgnoreError();
}

}  // namespace

RecipePtr place_recipe(Pool& pool, RecipePtr recipe) {
  std::string name =
      (checked(recipe).name.empty() ? "pipeline" : recipe->name) + " on " + pool.name();
  return wrap_recipe(std::move(recipe), std::move(name),
                     [&pool](Task<> placed, HeldOutputs outputs) {
                       return patron(&pool, std::move(placed), std::move(outputs));
                     });
}

Background::Background(Pool* pool, Task<> pipeline) {
  if (current_worker() != nullptr) {
    throw_usage_error(
        "weft: as_range was called on a worker thread, and would stall its fibres. In a fibre, "
        "read from a channel");
  }
  if (pool == nullptr) {
    own_pool_ = std::make_unique<Pool>(Pool::Options{.threads = 1, .name = "weft-range"});
    pool = own_pool_.get();
  }
  ended_ = pool->submit(until_stopped(std::move(pipeline), stop_.get_token()));
}

Background::~Background() {
  stop_.request_stop();
  if (ended_.valid()) ended_.wait();
}

void Background::finish() {
  if (ended_.valid()) ended_.get();
}

}  // namespace weft::internal
