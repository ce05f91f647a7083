// Cancellation.
//
// 1. The canceller sets the group's flag, and then visits each member under its roster's lock.
// 2. A member parked on a channel or an external wait is withdrawn and woken, to be destroyed.
// 3. Any other is running or active, and reads the flag before it can park: under the channel's
//    lock (see `Fibre::approach`), or under the roster's. A fibre that joins later is dispatched
//    later. A biased lock is no barrier, so for a group that uses those, step 1 includes one.
// 4. A member that waits on a scope stays, since the children may borrow from it. The scope is
//    cancelled in turn, and its end wakes the member.
// 5. A member whose operation has taken effect runs on until it would next wait, so it can return
//    what it was given. If every member gets to its end in that way, the scope is OK, and to its
//    parent that is an operation which took effect.
//
// Destroying one fibre can end a stream that another reads before that one's scope is flagged. So
// while any cancellation is spreading, `cancelled` consults the outer groups too. It always
// consults their stop tokens, since one token flags its scopes one after another.
#include "runtime/core/scheduler/group.h"

#include <algorithm>
#include <utility>

#include "runtime/core/base/barrier.h"
#include "runtime/core/base/memory.h"
#include "runtime/core/scheduler/active_set.h"
#include "runtime/core/scheduler/upcalls.h"
#include "runtime/core/scheduler/wake.h"

namespace weft::internal {
namespace {

std::atomic<int> spreading{0};

}  // namespace

bool Group::cancelled() noexcept {
  if (flagged()) return true;
  Failure found;
  for (const Group* group = watcher_; group != nullptr && !found; group = group->outer_watcher_) {
    if (group->stop_token_.stop_requested()) found = asked_to_stop();
  }
  for (const Group* group = this; !found && spreading.load() > 0;) {
    if (group->flagged()) found = group->cause();
    if (group->parent() == nullptr) break;
    group = &group->waiter()->group();
  }
  if (found) interrupt(found);
  return flagged();
}

void Group::nest(const Group& enclosing, std::stop_token stop_token, Policy policy) noexcept {
  const Group& outer = patron_ != nullptr ? patron_->group() : enclosing;
  policy_ = policy;
  policy_.strict |= outer.policy_.strict || enclosing.policy_.strict;
  policy_.report_only = enclosing.policy_.report_only;
  policy_.placed = patron_ != nullptr || outer.policy_.placed;
  stop_token_ = std::move(stop_token);
  watcher_ = outer_watcher_ = outer.watcher_;
  if (stop_token_.stop_possible() &&
      (watcher_ == nullptr || watcher_->stop_token_ != stop_token_)) {
    watcher_ = this;
  }
}

// A bias saves steps, and is earned in ways that a seed does not repeat.
void Group::use_bias() noexcept {
  if (!uses_bias() && !owner()->seeded()) bias_ |= kUsesBias;
}

Failure Group::asked_to_stop() noexcept {
  return {absl::StatusCode::kCancelled, "weft: the scope was asked to stop"};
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

void Group::note(Fate fate) noexcept {
  for (Fate before = this->fate(); before < std::min(fate, Fate::kFailed);) {
    if (fate_.compare_exchange_weak(before, fate, std::memory_order_relaxed)) return;
  }
}

void Group::cancel(const Failure& cause, std::exception_ptr exception) noexcept {
  note(Fate::kFailed);
  interrupt(cause, std::move(exception));
  failed(cause);
}

void Group::interrupt(const Failure& cause, std::exception_ptr exception) noexcept {
  const Unseen unseen;
  const StalePointers stale;
  ++spreading;
  std::shared_ptr<Group> inner;
  if (flag(cause, std::move(exception))) interrupt_members(cause, inner);
  while (inner != nullptr) {
    const std::shared_ptr<Group> scope = std::exchange(inner, std::move(inner->next_to_interrupt_));
    scope->interrupt_members(cause, inner);
  }
  --spreading;
}

bool Group::flag(Failure cause, std::exception_ptr exception) noexcept {
  order_before(&cancelled_);  // Whoever reads the flag is ordered after this.
  const Unseen unseen;
  const Hold hold(lock_);
  bias_ |= kFlagged;
  if (cancelled_.exchange(true)) return false;
  if (!sealed_) {
    std::swap(cause_, cause);
    std::swap(exception_, exception);
  }
  return true;
}

void Group::interrupt_members(const Failure& cause, std::shared_ptr<Group>& inner) noexcept {
  if (uses_bias() && !empty()) process_barrier();
  FibreList withdrawn;
  const auto interrupt = [&](Fibre& fibre) {
    if (fibre.external != nullptr) {
      if (auto scope = fibre.external->dependent(); scope && scope->flag(cause, nullptr)) {
        scope->next_to_interrupt_ = std::move(inner);
        inner = std::move(scope);
      }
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

Failure Group::cause() const noexcept {
  order_after(&cancelled_);
  const Unseen unseen;
  const Hold hold(lock_);
  return cause_;
}

void Group::keep(HeldEndpoints& endpoints) noexcept {
  const Hold hold(lock_);
  kept_.take(endpoints);
}

HeldEndpoints Group::take_kept() noexcept {
  const Hold hold(lock_);
  return std::exchange(kept_, {});
}

void Group::seal_status() noexcept {
  Failure too_late;
  const Hold hold(lock_);
  if (is_done()) std::swap(cause_, too_late);
  sealed_ = true;
}

void Group::reset() noexcept {
  Failure forgotten;
  const Hold hold(lock_);
  std::swap(cause_, forgotten);
  fate_.store(Fate::kWhole);
  cancelled_.store(false);
  bias_ &= kUsesBias;
}

std::exception_ptr Group::take_exception() noexcept {
  const Hold hold(lock_);
  return std::exchange(exception_, nullptr);
}

}  // namespace weft::internal
