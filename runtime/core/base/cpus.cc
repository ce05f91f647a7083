#include "runtime/core/base/cpus.h"

#include <sched.h>

#include <algorithm>
#include <array>
#include <cstdint>
#include <fstream>
#include <span>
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

// Paths are strings here, since std::filesystem::path can crash when memory runs out.
std::optional<int> tightest_quota(const std::string& root) {
  // A mount need not list its controllers in the kernel's order. Beside version 1, version 2 is
  // mounted at "unified".
  constexpr std::array kMounts = {"", "unified", "cpu", "cpu,cpuacct", "cpuacct,cpu"};
  constexpr std::size_t kOfVersion2 = 2;
  std::optional<int> tightest;
  const auto look = [&](const std::string& mount, std::string level) {
    // A container may see its own group mounted as the top, so every level is tried.
    for (;; level.resize(level.rfind('/'))) {
      const std::optional<int> quota =
          quota_in(std::string(root).append("/sys/fs/cgroup/").append(mount).append(level));
      if (quota && (!tightest || *quota < *tightest)) tightest = quota;
      if (level.find('/') == std::string::npos) break;
    }
  };
  std::ifstream groups(root + "/proc/self/cgroup");
  // Each line is ID:CONTROLLERS:PATH, with no controllers for version 2.
  for (std::string id, controllers, path; std::getline(groups, id, ':') &&
                                          std::getline(groups, controllers, ':') &&
                                          std::getline(groups, path);) {
    if (controllers.empty()) {
      for (const char* mount : std::span(kMounts).first(kOfVersion2)) look(mount, path);
    } else if (("," + controllers + ",").find(",cpu,") != std::string::npos) {
      look(controllers, path);
      for (const char* mount : std::span(kMounts).subspan(kOfVersion2)) {
        if (mount != controllers) look(mount, path);
      }
    }
  }
  return tightest;
}

}  // namespace

std::optional<int> cgroup_cpu_quota(const std::filesystem::path& root) {
  return tightest_quota(root.native());
}

int available_cpus() {
  const int cpus = cpus_by_affinity();
  return std::max(1, std::min(cpus, tightest_quota("/").value_or(cpus)));
}

}  // namespace weft::internal
