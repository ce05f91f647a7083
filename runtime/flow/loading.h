// Filling the stages of a job from a checkpoint.
#pragma once

#include <span>

#include "runtime/flow/inheritance.h"
#include "runtime/flow/layout.h"
#include "runtime/flow/stored.h"

namespace weft::internal {

// `today` has the watermarks and positions, and `tables` says where the rest goes unless the
// checkpoint is of format 1. It blocks, and throws FailedPrecondition for state that does not suit.
void load_state(Layout& layout, const Outline& outline, const Checkpoint& checkpoint, Head& today,
                std::span<const Bequest> tables);

}  // namespace weft::internal
