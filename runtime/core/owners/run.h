// The loop of a scheduler that has one worker and ends by itself.
#pragma once

#include "weft/core/run.h"

namespace weft::internal {

class ActiveSet;
class Worker;

// Whether a set that has no active fibre is sure to get one.
bool must_wait(ActiveSet& set);

// Runs the calling thread's worker until its set has closed.
// `task` is where a `run` was called, if this is one.
void drive(Worker& worker, const RunOptions& options,
           const std::source_location* task = nullptr) noexcept;

}  // namespace weft::internal
