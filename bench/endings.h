// What it costs for jobs to end, beside other work and at scale.
#pragma once

#include <vector>

#include "bench/harness.h"

namespace bench {

std::vector<Workload> ending_workloads();

// For a process of its own, where no memory has been used before.
int print_memory_after_burst();

}  // namespace bench
