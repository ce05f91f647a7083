// Bringing late values back to the side flow of their `timed`.
//
// A `timed` finds a value late if it has missed the deadline of every operator that it would come
// to. Any other can be found late only by an operator itself. Each such operator becomes one more
// input of the side flow.
#pragma once

#include <vector>

#include "weft/flow/internal/graph.h"

namespace weft::internal {

// The same job. If that needs any such input, it is all new nodes, and has its side sinks as sinks.
std::vector<NodePtr> with_late_values_routed(const std::vector<NodePtr>& sinks);

}  // namespace weft::internal
