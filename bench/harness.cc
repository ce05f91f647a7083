#include "bench/harness.h"

#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstdio>
#include <cstdlib>
#include <fstream>
#include <iostream>
#include <map>
#include <memory>
#include <sstream>

#include "benchmark/benchmark.h"

namespace bench {
namespace {

struct Results {
  std::map<std::string, std::vector<double>> samples;  // By contender.
  std::optional<std::uint64_t> checksum;
  bool wrong = false;
  bool missed = false;

  std::optional<double> median(const std::string& name) {
    std::vector<double>& values = samples[name];
    if (values.empty()) return std::nullopt;
    std::sort(values.begin(), values.end());
    return values[values.size() / 2];
  }
};

void measure(benchmark::State& state, const Workload& workload, const Contender& contender,
             Results& results) {
  if (!results.checksum) results.checksum = workload.checksum();
  for ([[maybe_unused]] auto iteration : state) {
    const Sample sample = contender.run();
    if (sample.checksum != contender.checksum.value_or(*results.checksum)) {
      results.wrong = true;
      std::cerr << workload.name << ": " << contender.name << " gave a wrong result\n";
      return state.SkipWithError("wrong result");
    }
    const double value = sample.value / (contender.units > 0 ? contender.units : workload.units);
    results.samples[contender.name].push_back(value);
    state.counters["value"] = value;
  }
}

// Every contender that runs on one worker and on two is held to the rule that the second never
// hurts.
std::vector<Ratio> ratios_of(const Workload& workload) {
  constexpr double kMostCost = 1.1;
  std::vector<Ratio> ratios = workload.ratios;
  for (const Contender& contender : workload.contenders) {
    if (!contender.name.starts_with("weft") || !contender.name.ends_with('2')) continue;
    ratios.push_back(
        {contender.name, contender.name.substr(0, contender.name.size() - 1) + '1', 0, kMostCost});
  }
  return ratios;
}

void report(const Workload& workload, Results& results) {
  if (results.samples.empty()) return;
  std::printf("\n%s (%s)\n", workload.name.c_str(), workload.unit.c_str());
  for (const Contender& contender : workload.contenders) {
    if (const auto median = results.median(contender.name)) {
      const std::vector<double>& values = results.samples[contender.name];
      std::printf("  %-34s %10.2f   (%.2f to %.2f)\n", contender.name.c_str(), *median,
                  values.front(), values.back());
    }
  }
  for (const Ratio& ratio : ratios_of(workload)) {
    const auto over = results.median(ratio.over);
    const auto under = ratio.under.empty() ? 1.0 : results.median(ratio.under);
    if (!over || !under) continue;
    const double value = *over / *under;
    const std::string label = ratio.under.empty() ? ratio.over : ratio.over + " / " + ratio.under;
    std::printf("  %-34s %10.2f", label.c_str(), value);
    const bool met = value >= ratio.at_least && (ratio.at_most == 0 || value <= ratio.at_most);
    results.missed |= !met;
    if (ratio.at_least > 0 || ratio.at_most > 0) {
      std::printf("   at %s %g: %s", ratio.at_least > 0 ? "least" : "most",
                  std::max(ratio.at_least, ratio.at_most), met ? "met" : "MISSED");
    }
    std::printf("\n");
  }
}

// The report at the end takes the place of a line for each run.
struct Silent : benchmark::BenchmarkReporter {
  bool ReportContext(const Context& /*context*/) override { return true; }
  void ReportRuns(const std::vector<Run>& /*runs*/) override {}
};

}  // namespace

int run_all(int argc, char** argv, const std::vector<Workload>& workloads) {
  // Interleaved, so that a slow spell of the machine falls on every contender alike.
  std::array<std::string, 2> defaults = {"--benchmark_repetitions=5",
                                         "--benchmark_enable_random_interleaving=true"};
  std::vector<char*> arguments = {argv[0], defaults[0].data(), defaults[1].data()};
  arguments.insert(arguments.end(), argv + 1, argv + argc);
  int count = static_cast<int>(arguments.size());
  benchmark::Initialize(&count, arguments.data());
  if (benchmark::ReportUnrecognizedArguments(count, arguments.data())) return 2;

  std::vector<Results> results(workloads.size());
  for (std::size_t i = 0; i < workloads.size(); ++i) {
    for (const Contender& contender : workloads[i].contenders) {
      benchmark::RegisterBenchmark(
          (workloads[i].name + "/" + contender.name).c_str(),
          [&, i](benchmark::State& state) { measure(state, workloads[i], contender, results[i]); })
          ->Iterations(1);
    }
  }
  Silent silent;
  benchmark::RunSpecifiedBenchmarks(&silent);
  for (std::size_t i = 0; i < workloads.size(); ++i) report(workloads[i], results[i]);
  return std::ranges::any_of(results, [](const Results& it) { return it.wrong || it.missed; }) ? 1
                                                                                               : 0;
}

Sample sample_from(const std::string& command) {
  const std::unique_ptr<FILE, int (*)(FILE*)> pipe(popen(command.c_str(), "r"), pclose);
  std::array<char, 128> line{};
  Sample sample;
  if (pipe == nullptr || std::fgets(line.data(), line.size(), pipe.get()) == nullptr ||
      !(std::istringstream(line.data()) >> sample.value >> sample.checksum)) {
    require(absl::UnknownError("no result from: " + command));
  }
  return sample;
}

std::optional<std::string> newer_peer(const std::string& name) {
  const char* const folder = std::getenv("WEFT_PEERS");
  if (folder == nullptr || access((folder + ('/' + name)).c_str(), X_OK) != 0) return std::nullopt;
  return "'" + (folder + ('/' + name)) + "'";
}

Sample go(int threads, const std::string& workload, std::int64_t size, std::int64_t work) {
  return sample_from("GOMAXPROCS=" + std::to_string(threads) + " " +
                     newer_peer("go_peer").value_or("bench/go_peer") + " " + workload + " " +
                     std::to_string(size) + " " + std::to_string(work));
}

void require(const absl::Status& status) {
  if (status.ok()) return;
  std::cerr << status << '\n';
  std::_Exit(1);
}

[[gnu::noinline]] std::uint64_t churn(std::uint64_t x, std::int64_t rounds) {
  for (; rounds > 0; --rounds) x = (x ^ (x >> 29)) * 0x9e3779b97f4a7c15 + 1;
  return x;
}

std::int64_t rounds_for(std::chrono::nanoseconds length) {
  static const double kRoundsPerNanosecond = [] {
    constexpr std::int64_t kRounds = 5'000'000;
    double best = 0;
    for (int attempt = 0; attempt < 5; ++attempt) {
      Sample sample = timed([&] { return churn(attempt, kRounds); });
      benchmark::DoNotOptimize(sample.checksum);
      best = std::max(best, kRounds / sample.value);
    }
    return best;
  }();
  return static_cast<std::int64_t>(kRoundsPerNanosecond * static_cast<double>(length.count()));
}

std::uint64_t churn_sum(std::int64_t items, std::int64_t rounds) {
  std::uint64_t sum = 0;
  for (std::int64_t i = 0; i < items; ++i) sum += churn(i, rounds);
  return sum;
}

std::int64_t resident_bytes(int pid) {
  std::int64_t size = 0;
  std::int64_t resident = 0;
  std::ifstream("/proc/" + (pid == 0 ? "self" : std::to_string(pid)) + "/statm") >> size >>
      resident;
  return resident * sysconf(_SC_PAGESIZE);
}

}  // namespace bench
