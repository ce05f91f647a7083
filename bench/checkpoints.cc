// What checkpoints cost a running job, and how long one takes to restore.
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <filesystem>
#include <iterator>
#include <stop_token>
#include <string>

#include "bench/flows.h"
#include "bench/large_state.h"

namespace bench {
namespace {

namespace flow = weft::flow;
namespace fs = std::filesystem;
using namespace std::chrono_literals;
using Int = std::int64_t;
using Click = std::pair<Int, std::chrono::microseconds>;

fs::path state_folder() {
  return fs::temp_directory_path() / ("weft-state-" + std::to_string(getpid()));
}

absl::Status on_workers(int threads, const flow::Job& job) {
  weft::Pool pool({.threads = threads});
  pool.spawn(job);
  return pool.wait();
}

constexpr Int kClicks = 100'000'000;
constexpr Int kPanes = 5;

// Every value is counted in each of five windows.
Contender sliding(int threads, bool checkpointed) {
  return {(checkpointed ? "saved-" : "plain-") + std::to_string(threads), [=] {
            std::uint64_t counted = 0;
            const flow::Job job =
                flow::generate(
                    kClicks,
                    [](Int i) { return Click((mix(i) >> 32) * 100'000 >> 32, i * 10us); }) |
                flow::timed(&Click::second) | flow::key_by(&Click::first) |
                flow::aggregate(flow::sliding(kPanes * 2s, 2s), flow::count()) |
                weft::chips::procedure([&](const auto& window) { counted += window.value; });
            fs::remove_all(state_folder());
            return timed([&] {
              require(on_workers(
                  threads, checkpointed ? flow::checkpointed(job, {state_folder(), 1s}) : job));
              return counted;
            });
          }};
}

constexpr Int kKeys = 1'000'000;

// The job is suspended once it has every key. The time is until the next run makes its first value,
// and that run must then find every key's state.
template <typename MakeKey>
Contender restore(const std::string& name, MakeKey key_of) {
  return {name, [=] {
            using Clock = std::chrono::steady_clock;
            constexpr Int kValues = 5 * kKeys;
            std::stop_source stop;
            std::atomic<Clock::time_point> first_value;
            std::uint64_t complete = 0;
            const auto make = [&](Int i) {
              if (first_value.load(std::memory_order_relaxed) == Clock::time_point())
                first_value = Clock::now();
              if (i == kKeys) stop.request_stop();
              return key_of(i % kKeys);
            };
            const auto count = [](Int& seen, const auto& /*key*/, auto& context) {
              if (++seen == kValues / kKeys) context.emit(1);
            };
            const flow::Job job = flow::generate(kValues, make) | flow::key_by(std::identity()) |
                                  flow::process<int>(Int{0}, count) |
                                  weft::chips::procedure([&](int one) { complete += one; });
            fs::remove_all(state_folder());
            require(on_workers(1, flow::checkpointed(job, {.folder = state_folder(),
                                                           .every = 1h,
                                                           .stop_token = stop.get_token()})));
            first_value = Clock::time_point();
            complete = 0;
            const Clock::time_point start = Clock::now();
            require(on_workers(2, flow::checkpointed(job, {state_folder(), 1h})));
            return Sample{static_cast<double>((first_value.load() - start).count()), complete};
          }};
}

}  // namespace
}  // namespace bench

int main(int argc, char** argv) {
  using namespace bench;
  if (run_as_sample(argc, argv)) return 0;
  std::vector<Workload> workloads = {
      {"checkpoint_each_second",
       "ns an event, with 100,000 keys",
       kClicks,
       constant(kClicks * kPanes),
       {sliding(1, false), sliding(1, true), sliding(2, false), sliding(2, true)},
       {{"saved-1", "plain-1", 0, 1.1},
        {"saved-2", "plain-2", 0, 1.1},
        {"saved-2", "saved-1", 0, 1.1}}},
      {"restore_million_keys",
       "ms",
       1e6,
       constant(kKeys),
       {restore("numbers", [](Int i) { return i; }),
        restore("strings", [](Int i) { return "customer-account-" + std::to_string(i); })},
       {{"numbers", "", 0, 2000}, {"strings", "", 0, 2000}}}};
  std::ranges::move(large_state_workloads(state_folder()), std::back_inserter(workloads));
  const int code = run_all(argc, argv, workloads);
  std::filesystem::remove_all(state_folder());
  return code;
}
