// Random flows over random disordered inputs, against a plain computation on the whole input.
#include <algorithm>
#include <map>
#include <random>
#include <set>

#include "tests/flow/support.h"

namespace weft::test {
namespace {

using Pair = std::pair<int, int>;

class Model : public testing::TestWithParam<int> {
 protected:
  struct Input {
    Flow<Event> flow;
    std::vector<Event> on_time;
    std::vector<Event> late;
  };

  int between(int least, int most) { return std::uniform_int_distribution(least, most)(random_); }

  Ms lateness() const { return lateness_; }

  // Each value is unique.
  Input input() {
    std::vector<Event> events(between(0, 5) == 0 ? between(0, 3) : between(0, 1500));
    const int density = between(1, 12);
    int clock = between(-500, 100);
    for (Event& event : events) {
      clock += between(0, 200) == 0 ? 300 : between(0, density) / 3;
      event = {between(1, keys_), Ms(clock - between(0, 25)), next_value_++};
    }
    Input made{between(0, 1) == 0 ? listed(events)
                                  : flow::generate(std::ssize(events),
                                                   [events](std::int64_t i) { return events[i]; }),
               {},
               {}};
    Ms most = -1h;
    for (const Event& event : events) {
      (event.time < most - lateness_ ? made.late : made.on_time).push_back(event);
      most = std::max(most, event.time);
    }
    return made;
  }

  auto timed(const Input& input) const {
    return input.flow |
           flow::timed(&Event::time, {.lateness = lateness_}).on_late([](const Event& /*dropped*/) {
           }) |
           flow::key_by(&Event::key);
  }

  // One to three inputs, filtered.
  auto merged(std::vector<Event>& all) {
    std::vector<Flow<Event, Ms>> flows;
    for (int count = between(1, 3); count > 0; --count) {
      const Input one = input();
      const auto wanted = [skip = between(2, 9)](const Event& e) { return e.value % skip != 0; };
      flows.emplace_back(timed(one) | flow::filter(wanted));
      std::ranges::copy_if(one.on_time, std::back_inserter(all), wanted);
    }
    return flow::merge(flows) | flow::key_by(&Event::key);
  }

  static std::int64_t floor_to(std::int64_t time, std::int64_t step) {
    return time - ((time % step) + step) % step;
  }

  template <typename F>
  static void expect_rows(const F& windows, std::vector<Row> rows) {
    std::ranges::sort(rows);
    on_any_workers(windows | as_rows(), [&](std::vector<Row> found) {
      EXPECT_TRUE(std::ranges::is_sorted(found, {}, [](const Row& it) { return get<0>(it); }));
      std::ranges::sort(found);
      EXPECT_EQ(found, rows);
    });
  }

  template <typename F>
  static void expect_pairs(const F& joined, std::vector<Pair> pairs) {
    std::ranges::sort(pairs);
    on_any_workers(joined, [&](std::vector<Pair> found) {
      std::ranges::sort(found);
      EXPECT_EQ(found, pairs);
    });
  }

  static auto own_sum() {
    return flow::aggregator(
        std::int64_t{0}, [](std::int64_t& sum, const Event& event) { sum += event.value; },
        std::plus<>());
  }

 private:
  std::mt19937 random_{static_cast<unsigned>(GetParam())};
  int keys_ = between(0, 1) == 0 ? between(1, 5) : between(6, 300);
  int next_value_ = 0;
  Ms lateness_{between(0, 30)};
};

TEST_P(Model, SlidingWindows) {
  std::vector<Event> all;
  const auto events = merged(all);
  const int step = between(1, 60);
  const int length = between(step, 5 * step);
  std::map<std::pair<std::int64_t, int>, std::int64_t> sums;
  for (const Event& event : all) {
    const std::int64_t time = event.time.count();
    for (std::int64_t start = floor_to(time, step); start + length > time; start -= step) {
      sums[{start, event.key}] += event.value;
    }
  }
  std::vector<Row> rows;
  rows.reserve(sums.size());
  for (const auto& [at, sum] : sums) rows.emplace_back(at.first + length, at.first, at.second, sum);
  const flow::Windows windows = flow::sliding(Ms(length), Ms(step));
  expect_rows(events | flow::aggregate(windows, flow::sum(&Event::value)), rows);
  expect_rows(events | flow::aggregate(windows, own_sum()), rows);
}

TEST_P(Model, Sessions) {
  std::vector<Event> all;
  const auto events = merged(all);
  const int gap = between(1, 40);
  std::ranges::sort(all);
  std::vector<Row> rows;
  for (const Event& event : all) {
    const std::int64_t time = event.time.count();
    if (rows.empty() || get<2>(rows.back()) != event.key || get<0>(rows.back()) <= time) {
      rows.emplace_back(0, time, event.key, 0);
    }
    get<0>(rows.back()) = time + gap;
    get<3>(rows.back()) += event.value;
  }
  expect_rows(events | flow::aggregate(flow::sessions(Ms(gap)), flow::sum(&Event::value)), rows);
  expect_rows(events | flow::aggregate(flow::sessions(Ms(gap)), own_sum()), rows);
}

TEST_P(Model, JoinsWhicheverSideIsFirst) {
  const Input left = input();
  const Input right = input();
  const Ms length(between(1, 20));
  const Ms before(between(0, 10));
  const Ms after(between(0, 10));
  std::vector<Pair> in_window;
  std::vector<Pair> in_interval;
  std::vector<Pair> in_table;
  for (const Event& a : left.on_time) {
    const Event* latest = nullptr;
    for (const Event& b : right.on_time) {
      if (a.key != b.key) continue;
      if (floor_to(a.time.count(), length.count()) == floor_to(b.time.count(), length.count())) {
        in_window.emplace_back(a.value, b.value);
      }
      if (b.time >= a.time - before && b.time <= a.time + after) {
        in_interval.emplace_back(a.value, b.value);
      }
      if (b.time <= a.time && (latest == nullptr || b.time >= latest->time)) latest = &b;
    }
    in_table.emplace_back(a.value, latest != nullptr ? latest->value : -1);
  }
  const auto ab = [](const Event& a, const Event& b) { return Pair(a.value, b.value); };
  const auto ba = [](const Event& b, const Event& a) { return Pair(a.value, b.value); };
  expect_pairs(flow::join(timed(left), timed(right), flow::tumbling(length), ab), in_window);
  expect_pairs(flow::join(timed(right), timed(left), flow::tumbling(length), ba), in_window);
  expect_pairs(flow::interval_join(timed(left), timed(right), {before, after}, ab), in_interval);
  expect_pairs(flow::interval_join(timed(right), timed(left), {after, before}, ba), in_interval);
  expect_pairs(flow::table_join(timed(left), timed(right),
                                [](const Event& a, const Event* b) {
                                  return Pair(a.value, b != nullptr ? b->value : -1);
                                }),
               in_table);
}

TEST_P(Model, EveryValueIsOnTimeOrLateAndKeepsItsOrder) {
  const Input one = input();
  std::vector<Event> late;
  on_any_workers(
      one.flow |
          flow::timed(&Event::time, {.lateness = lateness()}).late_to(chips::sink_to_list(&late)),
      [&](const std::vector<Event>& found) {
        EXPECT_EQ(found, one.on_time);
        EXPECT_EQ(std::exchange(late, {}), one.late);
      });
}

TEST_P(Model, AKeysStateSeesItsValuesInOrder) {
  const Input one = input();
  std::map<int, int> last;
  std::vector<Pair> steps;
  std::vector<Pair> firsts;
  for (const Event& event : one.on_time) {
    if (!last.contains(event.key)) firsts.emplace_back(event.key, event.value);
    steps.emplace_back(std::exchange(last[event.key], event.value), event.value);
  }
  expect_pairs(timed(one) | flow::process<Pair>(0,
                                                [](int& before, const Event& event, auto& context) {
                                                  context.emit({before, event.value});
                                                  before = event.value;
                                                }),
               steps);
  expect_pairs(timed(one) | flow::deduplicate() |
                   flow::map([](const Event& event) { return Pair(event.key, event.value); }),
               firsts);
}

TEST_P(Model, StateOverSeveralInputsGivesOneAnswer) {
  std::vector<Event> all;
  const auto hashes = merged(all) | flow::process<Event>(
                                        0U,
                                        [](unsigned& hash, const Event& event, auto& context) {
                                          hash = hash * 31 + event.value;
                                          context.set_timer(event.time + 7ms);
                                        },
                                        [](unsigned& hash, auto& context) {
                                          context.emit({context.key(), context.time(),
                                                        static_cast<int>(hash % 1000)});
                                        },
                                        {.expire_after = 20ms});
  std::set<std::pair<int, Ms>> timers;
  for (const Event& event : all) timers.emplace(event.key, event.time);
  std::optional<std::vector<Event>> first;
  on_any_workers(hashes, [&](std::vector<Event> found) {
    std::ranges::sort(found);
    EXPECT_GE(found.size(), timers.size());
    if (!first) first = found;
    EXPECT_EQ(found, *first);
  });
}

INSTANTIATE_TEST_SUITE_P(Seeds, Model, testing::Range(0, 12));

}  // namespace
}  // namespace weft::test
