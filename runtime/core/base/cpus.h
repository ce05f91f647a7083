// How many CPUs this process may use.
#pragma once

#include <filesystem>
#include <optional>

namespace weft::internal {

// The smaller of the calling thread's affinity and the cgroup quota, and at least 1.
int available_cpus();

// The tightest CPU quota, rounded up, of the process's cgroup (version 1 or 2) and those above it.
// `root` stands for "/".
std::optional<int> cgroup_cpu_quota(const std::filesystem::path& root);

}  // namespace weft::internal
