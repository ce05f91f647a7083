// Running the tasks of a `when_all` as calls, and choosing when to promote them though none waits.
// See weft/core/internal/fork.h.
#pragma once

#include <bit>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <utility>

#include "runtime/core/scheduler/quantum.h"
#include "weft/core/internal/fork.h"

namespace weft::internal {

struct Fibre;
class Worker;

// The running fibre's branches that may still hide tasks, linked by `outer` and `inner`. Only the
// outermost can have been promoted.
struct Forks {
  bool empty() const noexcept { return innermost == nullptr; }

  void begin_with(Branch& branch) noexcept {
    outermost = innermost = &branch;
    branch.outer = nullptr;
    branch.age = 0;
  }
  void drop_outermost() noexcept {
    if (outermost == innermost) return void(innermost = nullptr);
    outermost = outermost->inner;
    outermost->outer = nullptr;
    outermost->age = 0;
  }

  // The whole list as one pointer, for a fibre that is preempted.
  Branch* put_aside() noexcept {
    if (!empty()) innermost->inner = outermost;
    return std::exchange(innermost, nullptr);
  }
  void take_up(Branch& aside) noexcept {
    innermost = &aside;
    outermost = aside.inner;
  }

  Branch* innermost = nullptr;
  Branch* outermost = nullptr;
};

// For a task whose caller is a branch. As `leave_frame`.
void* leave_branch(Worker& worker, Frame& returned) noexcept;
// Makes the next task of `branch` the top frame.
Frame& begin_task(Fibre& fibre, Branch& branch) noexcept;

// Gives another fibre some of the tasks that the running fibre's outermost branch has not started.
// The slice may then go on as a new fibre's. Returns false only if the fibre has been cancelled.
enum class Split : std::uint8_t { kHalf, kAll };
bool promote_outermost(Worker& worker, Split split) noexcept;

// A task may compute for long without a step, and only fibres can be stolen. So tasks are promoted
// before they are needed, at a rate that keeps the cost of those that never are to about 1%.
class Sharing {
 public:
  // `spares` is how many other workers there are. If it is `eager`, every task becomes a fibre.
  void attach(std::size_t spares, bool eager) noexcept;
  bool eager() const noexcept { return eager_; }

  // Time earns credit.
  void note(const Quantum::Look& look) noexcept;
  // Sharing has just been seen to pay.
  void encourage() noexcept;
  // A promoted fork has turned out short, so the next fork follows it and is not within it.
  void discourage() noexcept { sites_ |= tried_; }

  // The running fibre has begun an outermost fork, or has taken up its forks after a look.
  void on_new_fork(Worker& worker, const std::source_location& site) noexcept {
    const std::uint64_t bit = std::uint64_t{1} << (std::bit_cast<std::uintptr_t>(site) / 8 % 64);
    if ((sites_ & bit) == 0) consider_new_fork(worker, bit);
  }
  void on_resuming(Worker& worker) noexcept;

 private:
  void consider_new_fork(Worker& worker, std::uint64_t bit) noexcept;
  void share(Worker& worker) noexcept;

  std::size_t spares_ = 0;
  std::uint64_t tried_ = 0;  // A bit for each place whose fork was promoted a moment ago.
  std::uint64_t sites_ = 0;  // And for each whose next fork is not to be considered.
  bool eager_ = false;
  std::chrono::nanoseconds credit_{0};
  std::chrono::nanoseconds last_stride_{0};
  TimePoint sites_expire_;
};

}  // namespace weft::internal
