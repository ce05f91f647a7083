#include "tests/samples/jobs.h"

#include <array>
#include <chrono>
#include <cstdint>
#include <deque>
#include <fstream>
#include <optional>
#include <set>
#include <sstream>
#include <thread>
#include <tuple>
#include <variant>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"

namespace weft::samples {
namespace {

using absl::StrCat;
using absl::StrJoin;
using Ms = std::chrono::milliseconds;
using namespace std::chrono_literals;

struct Event {
  auto operator<=>(const Event&) const = default;

  template <typename Archive>
  void serialize(Archive& archive) {
    archive(key, time, value);
  }

  std::string key;
  Ms time = {};
  int value = 0;
};

struct History {
  template <typename Archive>
  void serialize(Archive& archive) {
    archive(digest, recent, counts, last, mood, since);
  }

  std::uint32_t digest = 0;
  std::deque<int> recent;
  std::map<int, double> counts;
  std::optional<Event> last;
  std::variant<int, std::string> mood;
  std::chrono::sys_seconds since = {};
};

Event parse(const std::string& line, Run& run) {
  Event event;
  std::int64_t time = 0;
  std::istringstream(line) >> event.key >> time >> event.value;
  event.time = Ms(time);
  ++run.events;
  return event;
}

Flow<Event> read(const char* path, Run& run) {
  return flow::read_lines(path, {.follow = run.stop.stop_possible(), .stop_token = run.stop}) |
         flow::map([&run](const std::string& line) { return parse(line, run); });
}

auto timed(const Flow<Event>& events, const flow::TimeOptions& options = {.lateness = 100ms}) {
  return events | flow::timed(&Event::time, options).on_late([](const Event& /*late*/) {}) |
         flow::key_by(&Event::key);
}

using Timed = decltype(timed(std::declval<Flow<Event>>()));

std::string text(const Event& event) { return StrCat(event.time.count(), "=", event.value); }

std::string text(const std::vector<Event>& events) {
  return StrJoin(events, ",", [](std::string* out, const Event& it) { *out += text(it); });
}

template <typename Show>
auto rows(Show show) {
  return flow::map([show](const auto& it) {
           return StrCat(it.key, " ", it.start.count(), " ", it.end.count(), " ", show(it.value));
         }) |
         flow::write_lines("out");
}

auto rows() {
  return rows([](std::int64_t value) { return value; });
}

flow::Job every_aggregator(const Timed& events) {
  const auto own = flow::aggregator(
      std::string(), [](std::string& state, const Event& it) { state += StrCat(it.value); },
      [](std::string& state, const std::string& later) { state += later; });
  const auto value = &Event::value;
  return events |
         flow::aggregate(
             flow::tumbling(2s),
             flow::all(flow::count(), flow::sum(value), flow::min(value), flow::max(value),
                       flow::mean(value), flow::top(2, value), flow::distinct(value),
                       flow::count_distinct(value), flow::to_vector(value), own)) |
         rows([](const auto& all) {
           const auto& [count, sum, min, max, mean, top, distinct, different, values, mine] = all;
           return StrCat(count, " ", sum, " ", min, " ", max, " ", mean, " ", text(top), " ",
                         StrJoin(distinct, ","), " ", different, " ", StrJoin(values, ","), " ",
                         mine);
         });
}

flow::Job histories(const Timed& events) {
  const auto on_value = [](History& state, const Event& event, auto& context) {
    state.digest = state.digest * 31 + event.value;
    state.recent.push_back(event.value);
    if (state.recent.size() > 3) state.recent.pop_front();
    state.counts[event.value % 3] += 0.5;
    if (!state.last) state.since += std::chrono::floor<std::chrono::seconds>(event.time);
    state.last = event;
    state.mood = event.value;
    if (event.value % 2 == 0) state.mood = event.key;
    context.set_timer(event.time - event.time % 500 + 900ms);
  };
  const auto on_timer = [](History& state, auto& context) {
    context.emit(StrCat(context.key(), " ", context.time().count(), " ", state.digest, " ",
                        StrJoin(state.recent, ","), " ",
                        StrJoin(state.counts, ",", absl::PairFormatter(":")), " ",
                        state.last ? text(*state.last) : "none", " ", state.mood.index(), " ",
                        state.since.time_since_epoch().count()));
  };
  return events |
         flow::process<std::string>(History(), on_value, on_timer, {.expire_after = 600ms}) |
         flow::write_lines("out");
}

// Large values make small batches, so that it can stop in its middle.
flow::Job generated(Run& run) {
  using Padded = std::pair<int, std::array<char, 4000>>;
  const auto make = [&run](std::int64_t i) {
    ++run.events;
    if (run.stop.stop_possible()) std::this_thread::sleep_for(5ms);
    return Padded(static_cast<int>(i), {});
  };
  const auto add = [](int& total, int x, auto& context) { context.emit(StrCat(total += x)); };
  return flow::generate(kEvents, make) | flow::map(&Padded::first) |
         flow::key_by([](int x) { return std::tuple(x % 2 == 0, x % 3); }) |
         flow::process<std::string>(0, add) | flow::write_lines("out");
}

}  // namespace

std::string event_line(char input, int number) {
  const auto mixed = static_cast<std::uint32_t>((number + input * 1000) * 2654435761U) >> 8;
  // The second input is slower, so values of the first wait for it.
  const int time = number * (input == 'a' ? 50 : 45) + 200 - static_cast<int>(mixed % 190);
  return StrCat("k", mixed % 5, " ", time, " ", mixed % 11);
}

void write_inputs(bool whole) {
  for (const char input : {'a', 'b', 'w'}) {
    std::string bytes;
    std::size_t middle = 0;
    for (int i = 0; i < kEvents; ++i) {
      if (i == kEvents / 2) middle = bytes.size() + 3;
      bytes += event_line(input, i) + '\n';
    }
    if (input == 'w') {  // UTF-16, which stops in the middle of a character.
      std::string wide = "\xff\xfe";
      for (const char c : bytes) wide += {c, '\0'};
      bytes = wide;
      middle = 2 * middle + 3;
    }
    std::ofstream(std::string(1, input)) << (whole ? bytes : bytes.substr(0, middle));
  }
}

std::map<std::string, flow::Job> jobs(Run& run) {
  const Timed a = timed(read("a", run));
  const Timed b = timed(read("b", run));
  const auto out = flow::write_lines("out");
  const auto show = flow::map([](const Event& it) { return StrCat(it.key, " ", text(it)); });
  const auto pair = [](const Event& x, const Event& y) {
    return StrCat(x.key, " ", text(x), " ", text(y));
  };
  const auto look_up = [](const Event& x, const Event* row) {
    return StrCat(x.key, " ", text(x), " ", row != nullptr ? text(*row) : "none");
  };
  const auto sum = flow::sum(&Event::value);
  const auto sum_each_second = flow::aggregate(flow::tumbling(1s), sum);
  const auto echo = [](Event event) -> Task<Event> { co_return event; };
  const auto total = flow::map([](const auto& it) { return StrCat(it.key, " ", it.value); });
  const auto late = flow::timed(&Event::time, {.lateness = 20ms}).late_to(show | out);
  return {
      {"aggregators", every_aggregator(a)},
      {"clock", read("a", run) | flow::timed_by_clock() | flow::key_by(&Event::key) |
                    flow::aggregate(flow::tumbling(std::chrono::years(25)), sum) | total | out},
      {"deduplicate", a | flow::deduplicate(700ms) | show | out},
      {"fork", timed(read("a", run) | flow::map_async(4, echo)) |
                   flow::fork(sum_each_second | rows(), chips::procedure([](const Event&) {}))},
      {"generate", generated(run)},
      {"interval-join", flow::interval_join(a, b, {.before = 300ms, .after = 200ms}, pair) | out},
      {"late", read("a", run) | late | chips::procedure([](const Event&) {})},
      {"max-jump",
       timed(read("a", run), {.lateness = 100ms, .max_jump = 60ms}) | sum_each_second | rows()},
      {"merged-process", histories(flow::merge(a, b) | flow::key_by(&Event::key))},
      {"process", histories(a)},
      {"sessions", a | flow::aggregate(flow::sessions(400ms), sum) | rows()},
      {"sliding", a | flow::aggregate(flow::sliding(3s, 1s), sum) | rows()},
      {"table-join", flow::table_join(a, b, look_up) | out},
      {"tumbling", a | sum_each_second | rows()},
      {"utf-16", read("w", run) | show | out},
      {"window-join", flow::join(a, b, flow::tumbling(800ms), pair) | out},
  };
}

flow::Job total_messages(const nats::Connection& server, const Flow<nats::Message>& messages,
                         const std::string& stream, Run& run) {
  const auto events =
      messages | flow::map([&run](const nats::Message& it) { return parse(it.data, run); });
  return timed(events, {.lateness = 200ms}) |
         flow::aggregate(flow::tumbling(1s), flow::sum(&Event::value)) |
         flow::map([stream](const auto& it) {
           return nats::Publication{stream, StrCat(it.key, " ", it.start.count(), " ", it.value)};
         }) |
         nats::sink(server, {stream});
}

void publish_events(const nats::Connection& server, int first, int last) {
  const auto event = [first](std::int64_t i) {
    const std::string line = event_line('a', first + static_cast<int>(i));
    return nats::Publication{nats::group_subject("events", line.substr(0, 2), 2), line};
  };
  const absl::Status status =
      sync_wait(flow::generate(last - first, event) | nats::sink(server, {"events"}));
  if (!status.ok()) throw StatusError(status);
}

Pipeline share_totals(const nats::Connection& server, Run& run) {
  return nats::shared(server,
                      {.name = "shared",
                       .stream = "events",
                       .subject = "events",
                       .groups = 2,
                       .lease = 1s,
                       .every = 20ms,
                       .follow = run.stop.stop_possible(),
                       .stop_token = run.stop},
                      [server, &run](const Flow<nats::Message>& messages) {
                        return total_messages(server, messages, "shared", run);
                      });
}

}  // namespace weft::samples
