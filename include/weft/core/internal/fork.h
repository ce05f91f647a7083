// The untyped part of `when_all`.
//
// A fibre for each task costs several times what a call does. So the tasks begin as calls on the
// waiting fibre, one after another, and are *promoted* to the fibres of a scope as soon as that
// could be told apart: before one may wait, yield or spawn, or when another worker could use the
// work.
#pragma once

#include <cstddef>
#include <exception>
#include <memory>
#include <source_location>
#include <span>

#include "weft/core/internal/frame.h"

namespace weft::internal {

class Scope;
struct Fork;

// It stands in the chain of frames as the caller of one task. Its own `caller` is the waiting
// frame, or null once it has been promoted.
struct Branch : Frame {
  Branch() noexcept { is_branch = true; }

  Frame* task = nullptr;  // Until it starts.
  // Moves the value of the frame that has returned into `slot`, and destroys the frame even if it
  // throws.
  void (*take)(Frame& returned, void* slot) = nullptr;
  void* slot = nullptr;  // Null if it has no value, and so may starve.
  Fork* fork = nullptr;
  Branch* inner = nullptr;  // While several are being promoted.
};

struct Fork {
  std::span<Branch> branches;
  std::source_location site;
  bool outermost = false;        // Of its fibre's forks that have not been promoted.
  std::shared_ptr<Scope> scope;  // Once promoted.
  // Until then, how a task failed: by its own exception, or one from `take`.
  Frame* failed = nullptr;
  std::exception_ptr error;
};

// The running frame must then suspend. There is at least one branch.
void begin_fork(Fork& fork) noexcept;

// For a fork that has a scope or has failed. It throws the failure, if there was one.
void end_fork(Fork& fork);

}  // namespace weft::internal
