// The loop of a scheduler that has one worker and ends by itself.
#pragma once

#include "weft/core/run.h"

namespace weft::internal {

class ActiveSet;
class Worker;

// Whether a set that has no active fibre is sure to get one.
bool must_wait(ActiveSet& set);

// Runs the calling thread's worker until its set has closed.
void drive(Worker& worker, const RunOptions& options);

}  // namespace weft::internal
