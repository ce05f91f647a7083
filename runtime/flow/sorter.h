// Puts the values of a round in the order of their positions.
#pragma once

#include "weft/flow/internal/graph.h"

namespace weft::internal {

// After a merge, a later round may bring earlier positions. It then `holds` each value until the
// watermark has passed its mark.
StagePtr make_sorter(bool holds, const Operator& op);

}  // namespace weft::internal
