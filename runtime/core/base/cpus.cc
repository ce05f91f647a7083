#include "runtime/core/base/cpus.h"

#include <sched.h>

#include <algorithm>
#include <array>
#include <cstdint>
#include <fstream>
#include <string>
#include <thread>

namespace weft::internal {
namespace {

// No limit is spelt "max" in version 2, and -1 in version 1.
std::optional<int> quota_in(const std::string& folder) {
  std::int64_t quota = 0;
  std::int64_t period = 0;
  if (!(std::ifstream(folder + "/cpu.max") >> quota >> period)) {
    std::ifstream(folder + "/cpu.cfs_quota_us") >> quota;
    std::ifstream(folder + "/cpu.cfs_period_us") >> period;
  }
  if (quota <= 0 || period <= 0) return std::nullopt;
  return static_cast<int>(std::min<std::int64_t>((quota - 1) / period + 1, 1 << 20));
}

int cpus_by_affinity() {
  std::array<cpu_set_t, 8> mask{};  // 8,192 CPUs, the most that Linux supports.
  if (sched_getaffinity(0, sizeof(mask), mask.data()) != 0) {
    return static_cast<int>(std::thread::hardware_concurrency());
  }
  return CPU_COUNT_S(sizeof(mask), mask.data());
}

}  // namespace

std::optional<int> cgroup_cpu_quota(const std::string& root) {
  std::optional<int> tightest;
  std::ifstream groups(root + "/proc/self/cgroup");
  // Each line is ID:CONTROLLERS:PATH, with no controllers for version 2.
  for (std::string id, controllers, path; std::getline(groups, id, ':') &&
                                          std::getline(groups, controllers, ':') &&
                                          std::getline(groups, path);) {
    if (!controllers.empty() && ("," + controllers + ",").find(",cpu,") == std::string::npos) {
      continue;
    }
    // A container may see its own group mounted as the top, so every level is tried.
    // Paths are strings here, since std::filesystem::path can crash when memory runs out.
    const std::string mount = std::string(root).append("/sys/fs/cgroup/").append(controllers);
    for (std::string level = path;; level.resize(level.rfind('/'))) {
      const std::optional<int> quota = quota_in(mount + level);
      if (quota && (!tightest || *quota < *tightest)) tightest = quota;
      if (level.find('/') == std::string::npos) break;
    }
  }
  return tightest;
}

int available_cpus() {
  const int cpus = cpus_by_affinity();
  return std::max(1, std::min(cpus, cgroup_cpu_quota("/").value_or(cpus)));
}

}  // namespace weft::internal
