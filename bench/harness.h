// Runs Weft and its peers on the same work, checks their results, and prints the ratios.
#pragma once

#include <chrono>
#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/status.h"

namespace bench {

struct Sample {
  double value = 0;  // Nanoseconds, unless the workload says otherwise.
  std::uint64_t checksum = 0;
};

struct Contender {
  std::string name;
  std::function<Sample()> run;
  double units = 0;  // In place of the workload's, if it does a different amount.
  std::optional<std::uint64_t> checksum = std::nullopt;
};

// A line of the report: one contender's median over another's, or alone if `under` is empty.
struct Ratio {
  std::string over;
  std::string under;
  double at_least = 0;
  double at_most = 0;
};

struct Workload {
  std::string name;
  std::string unit;
  double units = 1;  // Each sample is divided by this.
  // What every sample's checksum must be. Called once, and only if the workload is run.
  std::function<std::uint64_t()> checksum;
  std::vector<Contender> contenders;
  std::vector<Ratio> ratios;
};

// Takes Google Benchmark's flags. Returns non-zero if any result is wrong or any target is missed.
int run_all(int argc, char** argv, const std::vector<Workload>& workloads);

inline auto constant(std::uint64_t checksum) {
  return [checksum] { return checksum; };
}

// `work` returns the checksum.
template <typename Work>
Sample timed(Work work) {
  const auto start = std::chrono::steady_clock::now();
  const std::uint64_t checksum = work();
  return {
      std::chrono::duration<double, std::nano>(std::chrono::steady_clock::now() - start).count(),
      checksum};
}

// Runs a shell command that prints "VALUE CHECKSUM".
Sample sample_from(const std::string& command);

// A program that `tools/dev peers` has built, quoted for the shell.
std::optional<std::string> newer_peer(const std::string& name);

// A sample from the Go peer: the newer one, if there is one.
Sample go(int threads, const std::string& workload, std::int64_t size, std::int64_t work = 0);

// Ends the program unless `status` is OK.
void require(const absl::Status& status);

// Work that cannot be folded or vectorised. The Go peer has the same.
std::uint64_t churn(std::uint64_t x, std::int64_t rounds);
std::int64_t rounds_for(std::chrono::nanoseconds length);
// Of `churn(i, rounds)` for each `i` below `items`.
std::uint64_t churn_sum(std::int64_t items, std::int64_t rounds);

// Of process `pid`, or of this one.
std::int64_t resident_bytes(int pid = 0);

}  // namespace bench
