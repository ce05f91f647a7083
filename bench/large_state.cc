#include "bench/large_state.h"

#include <sys/resource.h>

#include <algorithm>
#include <atomic>
#include <filesystem>
#include <iostream>
#include <map>
#include <stop_token>
#include <thread>

#include "bench/flows.h"

namespace bench {
namespace {

namespace flow = weft::flow;
namespace fs = std::filesystem;
using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;
using Int = std::int64_t;

constexpr Int kKeys = 5'000'000;
constexpr Int kChanges = kKeys / 100;
// Enough for every record to be rewritten twice over.
constexpr Int kPeriods = 100;
constexpr Int kValues = kKeys + kPeriods * kChanges;

Int key_at(Int index) { return index < kKeys ? index : static_cast<Int>(mix(index) % kKeys); }

// The sum of every count that a key reaches.
std::uint64_t by_a_loop() {
  std::vector<std::uint32_t> counts(kKeys);
  std::uint64_t sum = 0;
  for (Int index = 0; index < kValues; ++index) sum += ++counts[key_at(index)];
  return sum;
}

// The keys are filled, and then each period's changes wait for a checkpoint. Values that wait are
// made again, as ones that go nowhere, so the workers are never idle.
class Trial {
 public:
  explicit Trial(std::string folder) : folder_(std::move(folder)) {}

  std::map<std::string, double> run(int threads, bool checkpointed) {
    if (!checkpointed) allowed_ = kValues;
    const auto make = [this](Int /*index*/) -> std::optional<Int> {
      Int next = made_.load(std::memory_order_relaxed);
      do {
        if (next >= allowed_.load(std::memory_order_relaxed)) return std::nullopt;
      } while (!made_.compare_exchange_weak(next, next + 1, std::memory_order_relaxed));
      return key_at(next);
    };
    const auto count = [](Int& seen, Int /*key*/, auto& context) { context.emit(++seen); };
    const flow::Job job = flow::generate(Int{1} << 60, std::identity()) | flow::flat_map(make) |
                          flow::key_by(std::identity()) | flow::process<Int>(Int{0}, count) |
                          weft::chips::procedure([this](Int seen) { take(seen); });
    weft::Pool pool({.threads = threads});
    fs::remove_all(folder_);
    pool.spawn(!checkpointed
                   ? job
                   : flow::checkpointed(job, {.folder = folder_,
                                              .every = 100ms,
                                              .on_saved = [this](const auto& it) { note(it); }}));
    pool.spawn(watch());
    while (taken_ < kValues) require_running(pool.wait_for(10ms));
    pool.stop();
    pool.wait().IgnoreError();
    fs::remove_all(folder_);
    rusage usage{};
    getrusage(RUSAGE_SELF, &usage);
    const double state = kKeys * (1 + 3 * sizeof(Int));
    return {{"written", 100 * static_cast<double>(written_) / kPeriods / state},
            {"most-written", 100 * static_cast<double>(most_written_) / state},
            {"largest", static_cast<double>(largest_) / state},
            {"pause", std::chrono::duration<double, std::milli>(pause_).count()},
            {"gap", std::chrono::duration<double, std::milli>(gap_).count()},
            {"memory", static_cast<double>(usage.ru_maxrss) / 1024}};
  }

  std::uint64_t sum = 0;

 private:
  static void require_running(const absl::Status& status) {
    if (!absl::IsDeadlineExceeded(status)) require(status);
  }

  void take(Int seen) {
    sum += seen;
    taken_.store(taken_.load(std::memory_order_relaxed) + 1, std::memory_order_release);
  }

  // The filling is in a checkpoint once two have been stored after it.
  void note(const flow::Saved& saved) {
    pause_ = std::max(pause_, saved.pause);
    if (allowed_ > kKeys) {
      written_ += saved.written;
      most_written_ = std::max(most_written_, saved.written);
      largest_ = std::max(largest_, saved.bytes);
    }
    if (taken_ >= kKeys && ++since_filled_ > 2) allowed_ = std::min(kValues, allowed_ + kChanges);
  }

  // The longest that a fibre waits for its turn, once the keys are filled. That includes the time
  // for the job's own rounds.
  weft::Task<> watch() {
    for (;;) {
      const Clock::time_point start = Clock::now();
      const bool filled = taken_ >= kKeys;
      co_await weft::sleep_for(1ms);
      if (filled) gap_ = std::max(gap_, Clock::now() - start - 1ms);
    }
  }

  const std::string folder_;
  std::atomic<Int> allowed_ = kKeys;
  std::atomic<Int> made_ = 0;
  std::atomic<Int> taken_ = 0;
  int since_filled_ = 0;
  std::size_t written_ = 0;
  std::size_t most_written_ = 0;
  std::size_t largest_ = 0;
  std::chrono::nanoseconds pause_ = {};
  std::chrono::nanoseconds gap_ = {};
};

}  // namespace

bool run_as_sample(int argc, char** argv) {
  if (argc != 6 || argv[1] != std::string_view("sample")) return false;
  Trial trial(argv[2]);
  const auto figures = trial.run(std::stoi(argv[3]), argv[4] == std::string_view("saved"));
  std::cout << figures.at(argv[5]) << ' ' << trial.sum << '\n';
  return true;
}

std::vector<Workload> large_state_workloads(const std::string& folder) {
  const auto sample = [folder](const std::string& figure, int threads, const std::string& mode) {
    const std::string command = "'" + fs::read_symlink("/proc/self/exe").string() + "' sample '" +
                                folder + "' " + std::to_string(threads) + ' ' + mode + ' ' + figure;
    return [command] { return sample_from(command); };
  };
  return {{"five_million_keys_bytes",
           "% of the state written for a checkpoint",
           1,
           by_a_loop,
           {{"mean", sample("written", 2, "saved")}, {"most", sample("most-written", 2, "saved")}},
           {{"mean", "", 0, 5}, {"most", "", 0, 5}}},
          {"five_million_keys_disk",
           "times the state, in the largest checkpoint",
           1,
           by_a_loop,
           {{"largest", sample("largest", 2, "saved")}},
           {{"largest", ""}}},
          {"five_million_keys_pause",
           "ms, at the longest",
           1,
           by_a_loop,
           {{"pause", sample("pause", 1, "saved")},
            {"wait-saved", sample("gap", 1, "saved")},
            {"wait-plain", sample("gap", 1, "plain")}},
           {{"pause", "", 0, 10}, {"wait-saved", "", 0, 10}, {"wait-plain", ""}}},
          {"five_million_keys_memory",
           "MB at the peak",
           1,
           by_a_loop,
           {{"plain", sample("memory", 2, "plain")}, {"saved", sample("memory", 2, "saved")}},
           {{"saved", "plain", 0, 1.25}}}};
}

}  // namespace bench
