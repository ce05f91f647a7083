// Checkpoints of five million keys, of which a hundredth change between one and the next.
#pragma once

#include <string>
#include <vector>

#include "bench/harness.h"

namespace bench {

// Each sample is a process of its own, so that its memory can be measured. That is this program,
// with arguments that `run_as_sample` knows.
std::vector<Workload> large_state_workloads(const std::string& folder);
bool run_as_sample(int argc, char** argv);

}  // namespace bench
