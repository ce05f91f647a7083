// What a stage is told of its place in the graph.
#pragma once

#include "runtime/flow/interleaver.h"
#include "runtime/flow/outline.h"

namespace weft::internal {

// `setup` has all that is of the run, up to its clock.
StageSetup setup_for(const Outline& outline, const Outline::Entry& entry, StageSetup setup);

// Of an operator with keys: whether its values may be combined on their way to it, and what it
// needs with them.
bool may_combine(const Outline::Entry& entry);
Interleaver::Columns columns_for(const Outline::Entry& entry);

}  // namespace weft::internal
