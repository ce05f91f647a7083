// Nexmark: queries over the people, auctions and bids of an auction site.
#pragma once

#include <vector>

#include "bench/harness.h"

namespace bench {

std::vector<Workload> nexmark();

// Prints the geometric means of the queries that have run. Returns false if all have, and a target
// is missed.
bool report_nexmark();

}  // namespace bench
