// Fibres that are waited for and cancelled together: those of a scope, or those of a `run` or pool
// that are in no scope. Groups form a tree through the fibres that wait on scopes.
#pragma once

#include <atomic>
#include <cstddef>
#include <exception>
#include <memory>
#include <span>
#include <stop_token>
#include <utility>

#include "absl/status/status.h"
#include "runtime/core/scheduler/roster.h"
#include "runtime/core/scheduler/slice.h"

namespace weft::internal {

class ActiveSet;

class Group {
 public:
  Group(const Group&) = delete;
  Group& operator=(const Group&) = delete;

  // Unless the caller is one of its workers, only to be compared: a scope can be adopted at any
  // time.
  ActiveSet* owner() const noexcept { return owner_.load(std::memory_order_acquire); }
  // For a caller that owns a member.
  std::shared_ptr<ActiveSet> shared_owner() const noexcept;

  // The fibre that waits on this scope, or null for a root. Valid while the group has members.
  Fibre* parent() const noexcept { return parent_; }

  // The same, but for a scope that has a patron it is that.
  Fibre* waiter() const noexcept { return patron_ != nullptr ? patron_ : parent_; }

  // Whether a timeout or stop token may yet wake the parent, which is therefore live.
  virtual bool interruptible() const noexcept { return false; }

  // Names a fibre of another pool that waits for this scope too. Call it before any member joins.
  void set_patron(Fibre& patron) noexcept { patron_ = &patron; }

  std::span<Roster> rosters() const noexcept { return rosters_; }
  Roster& roster_of(const Fibre& fibre) const noexcept { return rosters_[fibre.roster]; }
  bool empty() const noexcept { return occupied_.load() == 0; }

  // `worker` picks the roster, so that a pool's workers do not contend for one.
  void join(Fibre& fibre, std::size_t worker) noexcept {
    const std::size_t index = worker < rosters_.size() ? worker : rosters_.size() - 1;
    Roster& roster = rosters_[index];
    const Hold hold(roster.lock);
    fibre.roster = static_cast<std::uint16_t>(index);
    fibre.member_of.store(this, std::memory_order_release);
    if (roster.size() == 0) {
      // A scope has one roster, whose lock orders this with the last member's leaving.
      rosters_.size() == 1 ? occupied_.store(1, std::memory_order_release) : void(++occupied_);
    }
    roster.add(fibre);
  }

  // If `fibre` was the last, the group may be gone by the time this returns.
  void leave(Fibre& fibre) noexcept {
    Roster& roster = roster_of(fibre);
    roster.lock.lock();
    roster.remove(fibre);
    const bool vacated = roster.size() == 0;
    const bool only = rosters_.size() == 1;
    if (vacated && only) occupied_.store(0, std::memory_order_release);
    roster.lock.unlock();
    if (vacated && (only || --occupied_ == 0)) emptied();
  }

  // The flag alone, which may lag while a cancellation spreads from an outer group.
  bool flagged() const noexcept { return cancelled_.load(); }
  const std::atomic<bool>& cancel_flag() const noexcept { return cancelled_; }

  // Whether members may take a channel's lock by its bias, which makes cancelling dearer.
  bool uses_bias() const noexcept { return (bias_.load() & kUsesBias) != 0; }
  void use_bias() noexcept;
  // It `uses_bias` and is not `flagged`, in one test.
  bool may_park_by_bias() const noexcept { return bias_.load() == kUsesBias; }

  // Exact, for a member to ask, with no lock held, before it is shown an end of stream. If it is
  // true, the group is flagged.
  bool cancelled() noexcept;
  // The same in constant time, but it may miss what has yet to spread from far above.
  bool cancelled_nearby() noexcept {
    return flagged() ||
           (watcher_ != nullptr && watcher_->stop_token_.stop_requested() && cancelled());
  }

  // Cancels the members and the scopes inside them. The first cause is kept. The caller must keep
  // the group alive, and hold no lock. It is for a timeout or a request to stop, which may come
  // too late to cut anything short, and a scope is then OK.
  void interrupt(const Failure& cause, std::exception_ptr exception = nullptr) noexcept;
  // The same for something that has gone wrong, which always counts.
  void cancel(const Failure& cause, std::exception_ptr exception = nullptr) noexcept;

  // What has become of its work. It only rises, and the last two are final. Relaxed: it is read by
  // the member that wrote it, or after the members have left.
  enum class Fate : std::uint8_t {
    kWhole,
    kCutShort,  // A cancellation has destroyed a member.
    kFailed,
    kWon,  // It is a race, and has the result that it was for.
  };
  Fate fate() const noexcept { return fate_.load(std::memory_order_relaxed); }
  void note(Fate fate) noexcept;

  // An exception has escaped a member.
  virtual void fail(const Failure& cause, std::exception_ptr exception) noexcept {
    cancel(cause, std::move(exception));
  }

  // Fixed before any member joins.
  struct Policy {
    bool strict = false;         // A lock-up cancels it.
    bool placed = false;         // It is, or is inside, a scope that has a patron.
    bool needs_result = false;   // It fails if its principal fibre does not return.
    bool all_principal = false;  // It runs a network of chips, each of which is a principal.
    bool source = false;         // Its stop token says only that its values are no longer wanted.
    bool report_only = false;    // The collector ends none of its fibres.
  };
  const Policy& policy() const noexcept { return policy_; }
  const std::stop_token& stop_token() const noexcept { return stop_token_; }
  bool unwanted() const noexcept { return policy_.source && stop_token_.stop_requested(); }

  // Keeps the endpoints of a member that was cancelled, for the parent to take when it resumes.
  void keep(HeldEndpoints& endpoints) noexcept;

  // The roles that its policy gives to each member.
  std::uint8_t roles() const noexcept {
    return (policy_.strict ? Fibre::kStrict : 0) | (policy_.report_only ? Fibre::kSpared : 0) |
           (policy_.all_principal ? Fibre::kPrincipal : 0);
  }

  Failure cause() const noexcept;
  absl::Status status() const noexcept { return cause().status(); }

 protected:
  Group(ActiveSet* owner, std::span<Roster> rosters) : owner_(owner), rosters_(rosters) {}
  ~Group() = default;

  virtual void emptied() noexcept = 0;
  // Called at the end of `cancel`.
  virtual void failed(const Failure& /*cause*/) noexcept {}
  bool is_done() const noexcept { return fate() == Fate::kWhole || fate() == Fate::kWon; }

  void set_owner(ActiveSet* owner) noexcept;
  // Call these before any member joins. A scope takes its strictness from around it, too.
  void set_policy(Policy policy) noexcept { policy_ = policy; }
  void nest(const Group& enclosing, std::stop_token stop_token, Policy policy) noexcept;
  // Returns false if it was flagged already.
  bool flag(Failure cause, std::exception_ptr exception) noexcept;
  static Failure asked_to_stop() noexcept;
  void set_parent(Fibre* parent) noexcept { parent_ = parent; }

  // Makes the status OK if its work `is_done`. Later cancellations leave the status as it is.
  void seal_status() noexcept;
  // Forgets a cancellation. Only for a group that is empty and is not being cancelled.
  void reset() noexcept;
  std::exception_ptr take_exception() noexcept;
  HeldEndpoints take_kept() noexcept;

 private:
  // Flags the scopes that members wait on, and adds them to the list at `inner`.
  void interrupt_members(const Failure& cause, std::shared_ptr<Group>& inner) noexcept;

  // Read on every channel operation.
  std::atomic<ActiveSet*> owner_;
  std::atomic<bool> cancelled_ = false;
  static constexpr std::uint8_t kUsesBias = 1, kFlagged = 2;
  std::atomic<std::uint8_t> bias_ = 0;
  std::atomic<Fate> fate_ = Fate::kWhole;
  std::span<Roster> rosters_;
  Fibre* parent_ = nullptr;
  Fibre* patron_ = nullptr;
  std::stop_token stop_token_;
  // The nearest group that has a stop token, of this one and those around it; and the next.
  const Group* watcher_ = nullptr;
  const Group* outer_watcher_ = nullptr;
  Policy policy_;
  std::shared_ptr<Group> next_to_interrupt_;  // For whoever set the flag.

  alignas(kCacheLine) std::atomic<std::size_t> occupied_ = 0;  // Rosters that have members.
  mutable SpinLock lock_;
  Failure cause_ ABSL_GUARDED_BY(lock_);
  HeldEndpoints kept_ ABSL_GUARDED_BY(lock_);
  std::exception_ptr exception_ ABSL_GUARDED_BY(lock_);
  bool sealed_ ABSL_GUARDED_BY(lock_) = false;
};

}  // namespace weft::internal
