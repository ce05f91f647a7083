// The untyped part of `when_all`.
//
// A fibre for each task costs several times what a call does. So the tasks begin as calls on the
// waiting fibre, one after another, and are *promoted* to the fibres of a scope as soon as that
// could be told apart: before one may wait, yield or spawn, or when another worker could use the
// work. A new fibre takes a whole run of tasks, which it divides again if it must.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>

#include "weft/core/internal/frame.h"

namespace weft::internal {

class Scope;
struct Fork;

// A fork has an array of these. Each has a task, and then its value if that is a word.
union TaskCell {
  Frame* task;
  std::uint64_t word;
};

// The typed part.
struct ForkOps {
  // Keeps the value of the frame that has returned, and destroys the frame even if that throws.
  void (*take)(Fork& fork, TaskCell* place, Frame& returned);
  std::size_t (*index)(const Fork& fork, TaskCell* place) noexcept;
  bool (*has_value)(std::size_t index) noexcept;  // A task that has none may starve.
};

// A run of a fork's tasks. It stands in the chain of frames as the caller of the one that is
// running. Its own `caller` is the waiting frame, or null once it is promoted.
struct Branch : Frame {
  Branch(Fork& of, TaskCell* first, TaskCell* last) noexcept : next(first), end(last), fork(&of) {
    set_up(0);
    is_branch = true;
  }

  // It is cancelled, and a fibre that its task spawned will never run.
  void lose_child() noexcept { exit = Exit::kOther; }
  bool has_lost_child() const noexcept { return exit == Exit::kOther; }

  TaskCell* next;  // These have not started, and it owns them.
  TaskCell* end;
  Fork* fork;

  // The rest are for the scheduler, which sets them when it needs them.
  Branch* outer;
  Branch* inner;
  std::int64_t age;
};

// It begins as the one branch, which has all the tasks. `failed` says that it needs `end_fork`.
struct Fork : Branch {
  Fork(const ForkOps& typed, TaskCell* first, TaskCell* last) noexcept
      : Branch(*this, first, last), ops(&typed) {}

  const ForkOps* ops;
  std::shared_ptr<Scope> scope;  // Once promoted.
};

// As `enter_call`. There is at least one task.
void* begin_fork(Fork& fork) noexcept;
// The same with none. It is still a step, so that a loop of them can be cancelled.
void* pass_empty_fork() noexcept;
// For a fork that has a scope or has failed. It throws the failure, if there was one.
void end_fork(Fork& fork);
// Destroys the tasks that have not started, of which some may be null.
void abandon_fork(Fork& fork) noexcept;

}  // namespace weft::internal
