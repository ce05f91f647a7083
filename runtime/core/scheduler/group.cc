// Cancellation.
//
// 1. The canceller sets the group's flag, and then visits each member under its roster's lock.
// 2. A member parked on a channel or an external wait is withdrawn and woken, to be destroyed.
// 3. Any other is running or active, and reads the flag before it can park: under the channel's
//    lock (see `Fibre::approach`), or under the roster's. A fibre that joins later is dispatched
//    later. A biased lock is no barrier, so for a group that uses those, step 1 includes one.
// 4. A member that waits on a scope stays, since the children may borrow from it. The scope is
//    cancelled in turn, and its end wakes the member.
//
// Destroying one fibre can end a stream that another reads before that one's scope is flagged. So
// while any cancellation is spreading, `cancelled` consults the outer groups too. It always
// consults their stop tokens, since one token flags its scopes one after another.
#include "runtime/core/scheduler/group.h"

#include <utility>

#include "runtime/core/base/barrier.h"
#include "runtime/core/base/unshared.h"
#include "runtime/core/scheduler/active_set.h"
#include "runtime/core/scheduler/upcalls.h"
#include "runtime/core/scheduler/wake.h"
#include "weft/core/errors.h"

namespace weft::internal {
namespace {

std::atomic<int> spreading{0};

}  // namespace

bool Group::cancelled() const noexcept {
  for (const Group* group = this; group != nullptr; group = group->outer_watcher_) {
    if (group->stop_token_.stop_requested()) return true;
  }
  if (spreading.load() == 0) return flagged();
  for (const Group* group = this;; group = &group->parent()->group()) {
    if (group->flagged()) return true;
    if (group->patron_ != nullptr && group->patron_->group().cancelled()) return true;
    if (group->parent() == nullptr) return false;
  }
}

void Group::watch(std::stop_token stop_token, const Group& enclosing) noexcept {
  const Group& outer = patron_ != nullptr ? patron_->group() : enclosing;
  stop_token_ = std::move(stop_token);
  outer_watcher_ = outer.stop_token_.stop_possible() ? &outer : outer.outer_watcher_;
}

std::shared_ptr<ActiveSet> Group::shared_owner() const noexcept {
  if (parent_ == nullptr) return owner()->shared_from_this();
  const Hold hold(lock_);
  return owner()->shared_from_this();
}

void Group::set_owner(ActiveSet* owner) noexcept {
  const Hold hold(lock_);
  owner_.store(owner, std::memory_order_release);
}

void Group::cancel(absl::Status cause, std::exception_ptr exception) {
  ++spreading;
  std::vector<std::shared_ptr<Group>> inner;
  if (flag(std::move(cause), std::move(exception))) interrupt_members(inner);
  while (!inner.empty()) {
    const std::shared_ptr<Group> scope = std::move(inner.back());
    inner.pop_back();
    Group& group = *scope;
    if (group.flag(absl::CancelledError("weft: an outer scope was cancelled"), nullptr)) {
      group.interrupt_members(inner);
    }
  }
  --spreading;
}

bool Group::flag(absl::Status cause, std::exception_ptr exception) {
  cause = unshared(cause);
  const Hold hold(lock_);
  if (cancelled_.exchange(true)) return false;
  if (!sealed_) {
    std::swap(status_, cause);
    std::swap(exception_, exception);
  }
  return true;
}

void Group::interrupt_members(std::vector<std::shared_ptr<Group>>& inner) {
  if (uses_bias() && !empty()) process_barrier();
  FibreList withdrawn;
  const auto interrupt = [&](Fibre& fibre) {
    if (fibre.external != nullptr) {
      if (auto scope = fibre.external->dependent()) inner.push_back(std::move(scope));
    }
    if (fibre.external != nullptr ? fibre.external->withdraw() : withdraw_from_channel(fibre)) {
      fibre.resumption = Resumption::kCancelled;
      withdrawn.push_back(fibre);
    }
    return true;
  };
  for (Roster& roster : rosters_) roster.visit(Roster::kAll, interrupt, race_point);
  wake_all(withdrawn);
}

void Group::fail(std::exception_ptr exception) {
  absl::Status cause = to_status(exception);
  cancel(std::move(cause), std::move(exception));
}

absl::Status Group::status() const {
  const Hold hold(lock_);
  return unshared(status_);
}

void Group::seal_status() noexcept {
  const Hold hold(lock_);
  sealed_ = true;
}

void Group::reset() noexcept {
  const Hold hold(lock_);
  status_ = absl::OkStatus();
  cancelled_.store(false);
}

std::exception_ptr Group::take_exception() noexcept {
  const Hold hold(lock_);
  return std::exchange(exception_, nullptr);
}

}  // namespace weft::internal
