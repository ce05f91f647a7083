// The group behind `weft::scope`, which is also what its parent waits on.
#pragma once

#include <array>
#include <memory>
#include <optional>
#include <stop_token>
#include <string>

#include "runtime/core/scheduler/group.h"
#include "weft/core/internal/timer.h"
#include "weft/core/scope.h"

namespace weft::internal {

class TimerQueue;
class Worker;

// A base, so that the roster exists before the group that points to it.
struct ScopeRoster {
  std::array<Roster, 1> members;
};

class Scope final : private ScopeRoster,
                    public Group,
                    public ExternalWait,
                    public std::enable_shared_from_this<Scope>,
                    private Timer {
 public:
  // For the running fibre.
  static std::shared_ptr<Scope> make(ActiveSet& owner);
  explicit Scope(ActiveSet& owner) : Group(&owner, members) {}
  // For a fibre of another pool, which becomes the owner in `open`.
  Scope() : Group(nullptr, members) {}
  ~Scope() = default;

  Roster& roster() noexcept { return members[0]; }

  bool interruptible() const noexcept override { return interruptible_; }

  // Puts it inside the running fibre's group, and watches for the timeout and the stop token.
  void open(Worker& worker, const ScopeOptions& options, ScopeKind kind);
  // The same for a `when_all`, and it parks `parent` here. Returns false if that is cancelled.
  bool enter_fork(Worker& worker, Fibre& parent) noexcept;
  TimePoint forked_at;
  // Ends the watch for the timeout and the stop token.
  void unwatch() noexcept;

  // Under the adoption lock, with the former owner kept alive.
  void transfer(ActiveSet& to) noexcept;

  // Throws why it was cancelled, unless that was for its own stop token.
  void rethrow();

  bool arm(Fibre& fibre) noexcept override;
  bool withdraw() noexcept override { return false; }
  Ended finish(Slice& slice) noexcept override;
  std::string describe() const override { return "the fibres of its scope"; }
  std::shared_ptr<Group> scope() const noexcept override;

 private:
  struct OnStop {
    void operator()() const;
    Scope* scope;
  };

  void emptied() noexcept override;
  bool claim() noexcept override;
  void fire() noexcept override;

  bool interruptible_ = false;
  TimerQueue* timers_ = nullptr;
  std::shared_ptr<Scope> while_firing_;
  std::optional<std::stop_callback<OnStop>> on_stop_;
};

}  // namespace weft::internal
