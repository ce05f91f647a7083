// A job's operators as a checkpoint describes them, before they have any state.
#pragma once

#include <vector>

#include "runtime/flow/head.h"
#include "runtime/flow/outline.h"

namespace weft::internal {

// One for each entry that has a `record`. Throws `std::invalid_argument` if the job cannot be
// checkpointed.
std::vector<SavedOperator> describe_job(const Outline& outline);

}  // namespace weft::internal
