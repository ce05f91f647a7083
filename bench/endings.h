// What it costs for jobs to end, beside other work and at scale.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "bench/harness.h"

namespace bench {

std::vector<Workload> ending_workloads();

// For a process of its own, where no memory has been used before.
int print_sample(const std::string& name, std::int64_t size);

}  // namespace bench
