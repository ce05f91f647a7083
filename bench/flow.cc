// Flows beside plain loops, Go and awk; and their memory and latency.
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <iostream>
#include <map>
#include <numeric>
#include <thread>

#include "absl/container/flat_hash_map.h"
#include "absl/time/time.h"
#include "bench/flows.h"
#include "bench/nexmark.h"

namespace bench {
namespace {

namespace flow = weft::flow;
namespace fs = std::filesystem;
using namespace std::chrono_literals;
using Int = std::int64_t;
using Time = std::chrono::microseconds;

constexpr Int kEvents = 10'000'000;
constexpr Time kApart = 10us;

struct Click {
  Int key;
  Time time;
};

Click click(Int i, Int keys) { return {static_cast<Int>((mix(i) >> 32) * keys >> 32), i * kApart}; }

auto clicks(Int count, Int keys, Int stride = 1) {
  return flow::generate(count, [=](Int i) { return click(i * stride, keys); }) |
         flow::timed([](const Click& it) { return it.time; });
}

auto count_by_key(flow::Windows windows) {
  return flow::key_by([](const Click& it) { return it.key; }) |
         flow::aggregate(windows, flow::count());
}

Sample sliding_flow(int threads, Int keys) {
  return run_flow(threads, clicks(kEvents, keys) | count_by_key(flow::sliding(10s, 2s)),
                  [](const auto& w) { return mix(w.key, w.end / 2s, w.value); });
}

std::uint64_t sliding_loop(Int keys) {
  constexpr Int kPanes = 5;
  std::uint64_t sum = 0;
  absl::flat_hash_map<Int, std::array<std::int32_t, kPanes>> counts;
  Int pane = 0;
  std::size_t slot = 0;
  const auto slide = [&] {
    slot = ++pane % kPanes;
    for (auto it = counts.begin(); it != counts.end();) {
      const Int total = std::accumulate(it->second.begin(), it->second.end(), 0);
      sum += mix(it->first, pane, total);
      std::exchange(it->second[slot], 0) == total ? counts.erase(it++) : void(++it);
    }
  };
  for (Int i = 0; i < kEvents; ++i) {
    const Click next = click(i, keys);
    if (next.time >= (pane + 1) * 2s) slide();
    ++counts[next.key][slot];
  }
  while (!counts.empty()) slide();
  return sum;
}

Workload sliding(Int keys) {
  const auto loop = [keys] { return sliding_loop(keys); };
  return {"sliding" + std::to_string(keys),
          "ns an event",
          kEvents,
          loop,
          {{"weft-1", [keys] { return sliding_flow(1, keys); }},
           {"weft-2", [keys] { return sliding_flow(2, keys); }},
           {"loop", [loop] { return timed(loop); }}},
          {{"weft-1", "loop", 0, keys > 1000 ? 2.6 : 2}, {"weft-1", "weft-2", 1.1}}};
}

// Each click is up to 50 ms behind, and 10 are allowed for. So most are behind the watermark.
Click straggler(Int i) { return {click(i, 1000).key, i * kApart + Time(mix(i, 1) % 50'000)}; }

std::uint64_t disorder_loop(Int panes) {
  std::uint64_t sum = 0;
  std::map<Int, absl::flat_hash_map<Int, Int>> windows;  // By their ends, in seconds.
  const auto write_until = [&](Time watermark) {
    for (; !windows.empty() && windows.begin()->first * 1s <= watermark;
         windows.erase(windows.begin())) {
      for (const auto& [key, count] : windows.begin()->second)
        sum += mix(key, windows.begin()->first, count);
    }
  };
  Time watermark = -1s;
  for (Int i = 0; i < kEvents; ++i) {
    const Click next = straggler(i);
    for (Int end = next.time / 1s + panes; end * 1s > std::max(next.time, watermark); --end)
      ++windows[end][next.key];
    write_until(watermark = std::max(watermark, next.time - 10ms));
  }
  write_until(Time::max());
  return sum;
}

// Windows of so many seconds, every second.
Workload disorder(Int panes) {
  const auto loop = [panes] { return disorder_loop(panes); };
  const auto on = [panes](int threads) {
    const auto timing =
        flow::timed(&Click::time, {.disorder = 10ms}).on_late([](const Click& /*late*/) {});
    return run_flow(threads,
                    flow::generate(kEvents, [](Int i) { return straggler(i); }) | timing |
                        count_by_key(flow::sliding(panes * 1s, 1s)),
                    [](const auto& w) { return mix(w.key, w.end / 1s, w.value); });
  };
  return {panes == 1 ? "disorder_tumbling" : "disorder_sliding",
          "ns an event",
          kEvents,
          loop,
          {{"weft-1", [on] { return on(1); }},
           {"weft-2", [on] { return on(2); }},
           {"loop", [loop] { return timed(loop); }}},
          {{"weft-1", "weft-2", 1}}};
}

// One key, whose values all wait for the end. Their times are in order, or all shuffled.
auto hot_key(Int count, bool shuffled) {
  constexpr Int kPrime = 1'000'003;
  return flow::generate(
             count,
             [=](Int i) { return Click{0, Time(2 * (shuffled ? i * kPrime % count : i))}; }) |
         flow::timed(&Click::time, {.lateness = 1h}) | flow::key_by(&Click::key);
}

// Each gives one result for each value.
Sample run_hot_key(const std::string& what, Int count, bool shuffled) {
  const auto one = [](const auto&... /*any*/) { return 1; };
  const auto events = hot_key(count, shuffled);
  if (what == "sessions")
    return run_flow(2, events | flow::aggregate(flow::sessions(1us), flow::count()), one);
  if (what == "interval_join")
    return run_flow(2, flow::interval_join(events, events, {}, one), one);
  if (what == "table_join") return run_flow(2, flow::table_join(events, events, one), one);
  const auto wait = [](int& /*state*/, const Click& it, auto& context) {
    context.set_timer(it.time + 1h);
  };
  const auto ring = [](int& /*state*/, auto& context) { context.emit(1); };
  return run_flow(2, events | flow::process<int>(0, wait, ring), one);
}

// Ten times the values would take a hundred times as long if it were quadratic.
Workload hot(const std::string& what) {
  constexpr Int kCount = 100'000;
  const auto sized = [what](const char* name, Int count, bool shuffled) {
    return Contender{name, [=] { return run_hot_key(what, count, shuffled); }, 0, count};
  };
  return {"hot_" + what,
          "ms",
          1e6,
          constant(0),
          {sized("once", kCount, false), sized("ten-times", 10 * kCount, false),
           sized("shuffled", kCount, true), sized("shuffled-ten-times", 10 * kCount, true)},
          {{"ten-times", "once", 0, 30}, {"shuffled-ten-times", "shuffled", 0, 30}}};
}

Int peak_bytes() {
  std::ifstream status("/proc/self/status");
  std::string word;
  while (status >> word && word != "VmHWM:") {
  }
  Int kilobytes = 0;
  status >> kilobytes;
  return kilobytes * 1024;
}

// In a process of its own. Prints the growth of its peak memory, and the values counted.
void measure_memory(const std::string& what, Int count) {
  const Int before = peak_bytes();
  const auto value = [](const auto& window) { return window.value; };
  const Sample sample =
      what == "keys"
          ? run_flow(2,
                     flow::generate(count, [](Int i) { return Click{i, i * kApart}; }) |
                         flow::timed(&Click::time) | count_by_key(flow::tumbling(1h)),
                     value)
          : run_flow(2,
                     flow::merge(clicks(count / 11 * 10, 1000), clicks(count / 11, 1000, 10)) |
                         count_by_key(flow::tumbling(1s)),
                     value);
  std::cout << peak_bytes() - before << ' ' << sample.checksum << '\n';
}

Contender memory(const std::string& name, const std::string& what, Int count) {
  const std::string self = fs::read_symlink("/proc/self/exe");
  return {
      name,
      [=] { return sample_from("'" + self + "' memory " + what + " " + std::to_string(count)); }, 0,
      count};
}

constexpr int kLoneEvents = 500;

// The 99th percentile, through a shuffle and keyed state.
Sample lone_events() {
  using Clock = std::chrono::steady_clock;
  std::vector<double> delays;
  weft::Pool pool({.threads = 2});
  auto [in, out] = weft::channel<Clock::time_point>();
  pool.spawn(weft::chips::source_from_channel(std::move(in)) | flow::timed(std::identity()) |
             flow::key_by([](Clock::time_point sent) { return sent.time_since_epoch().count(); }) |
             flow::deduplicate(1s) | weft::chips::procedure([&](Clock::time_point sent) {
               delays.push_back(static_cast<double>((Clock::now() - sent).count()));
             }));
  for (int i = 0; i < kLoneEvents; ++i) {
    std::this_thread::sleep_for(2ms);
    if (!out.blocking_write(Clock::now())) break;
  }
  out.reset();
  require(pool.wait());
  std::ranges::sort(delays);
  return {delays.at(delays.size() * 99 / 100), delays.size()};
}

constexpr Int kLogLines = 5'000'000;  // Of about 210 bytes.

fs::path log_path() { return fs::temp_directory_path() / ("weft-" + std::to_string(getpid())); }

// Gives the total of the requests and the sizes.
std::uint64_t write_log() {
  std::ofstream log(log_path());
  std::uint64_t total = 0;
  std::string stamp;
  for (Int i = 0; i < kLogLines; ++i) {
    if (i % 200 == 0) {
      stamp = absl::FormatTime("%d/%b/%Y:%H:%M:%S", absl::FromUnixSeconds(1431820800 + i / 200),
                               absl::UTCTimeZone());
    }
    const std::uint64_t r = mix(i);
    const std::uint64_t size = (r >> 40) % 50'000;
    total += 1 + size;
    log << "192.0.2." << r % 250 << " - - [" << stamp << " +0000] \"GET /articles/page-"
        << (r >> 8) % (1 + (r >> 24) % 1000) << ".html HTTP/1.1\" 200 " << size
        << R"( "https://example.com/articles/" "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 )"
           R"(Chrome/32.0.1700.77 Safari/537.36")"
        << '\n';
  }
  return total;
}

// `command` prints rows whose last two numbers are the requests and the bytes. They are added up
// afterwards, so that the check does not take a core.
Contender counter(const std::string& name, const std::string& command) {
  return {name, [command] {
            const std::string log = "'" + log_path().string() + "'";
            Sample sample = timed([&] {
              return sample_from(command + " " + log + " >" + log + ".out && echo 0 0").checksum;
            });
            sample.checksum =
                sample_from(R"(awk -F: '{ s += $NF + $(NF-1) } END { printf "0 %.0f", s }' )" +
                            log + ".out; rm " + log + ".out")
                    .checksum;
            return sample;
          }};
}

std::vector<Workload> workloads() {
  std::vector<Workload> all = nexmark();
  all.insert(all.end(),
             {sliding(1000),
              sliding(100'000),
              disorder(1),
              disorder(5),
              hot("timers"),
              hot("sessions"),
              hot("interval_join"),
              hot("table_join"),
              {"million_keys",
               "bytes a key",
               1e6,
               constant(0),
               {memory("weft-2", "keys", 1'000'000)},
               {{"weft-2", "", 0, 100}}},
              {"uneven_inputs",
               "MB",
               1e6,
               constant(0),
               {memory("short", "uneven", 5'500'000), memory("long", "uneven", 55'000'000)},
               {{"long", "short", 0, 1.25}}},
              {"lone_event",
               "us at the 99th percentile",
               1e3,
               constant(kLoneEvents),
               {{"weft-2", lone_events}},
               {{"weft-2", "", 0, 250}}},
              {"traffic",
               "ms",
               1e6,
               write_log,
               {counter("weft-1", "examples/traffic --threads=1"),
                counter("weft-2", "examples/traffic --threads=2"),
                counter("awk", R"(awk '{ k = substr($4, 2, 17) " " $7; n[k]++; b[k] += $10 }
                                END { for (k in n) printf "%s:%d:%.0f\n", k, n[k], b[k] }')")},
               {{"weft-1", "weft-2", 1.05}, {"awk", "weft-1"}, {"awk", "weft-2"}}}});
  return all;
}

}  // namespace
}  // namespace bench

int main(int argc, char** argv) {
  if (argc == 4 && std::string(argv[1]) == "memory") {
    bench::measure_memory(argv[2], std::strtoll(argv[3], nullptr, 10));
    return 0;
  }
  const int code = bench::run_all(argc, argv, bench::workloads());
  const bool met = bench::report_nexmark();
  std::filesystem::remove(bench::log_path());
  return met ? code : 1;
}
