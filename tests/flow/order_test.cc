// One answer in one order. stress/flows.cc tries the combinations; these pin the cases.
#include <map>
#include <ranges>
#include <set>

#include "tests/flow/crowded.h"
#include "tests/flow/support.h"

namespace weft::test {
namespace {

template <typename F>
void expect_one_answer(const F& values, std::size_t count) {
  std::optional<std::vector<typename F::value_type>> first;
  on_any_workers(values, [&](const auto& found) {
    EXPECT_EQ(found.size(), count);
    EXPECT_EQ(found, first.value_or(found));
    first = found;
  });
}

TEST(Order, TheResultsOfOneValueKeepItThroughShuffles) {
  const auto spread = flow::flat_map([](int x) { return std::views::iota(30 * x, 30 * x + 30); }) |
                      flow::key_by([](int x) { return x; }) | flow::deduplicate();
  expect_values(
      flow::generate(2, [](std::int64_t i) { return static_cast<int>(i); }) | spread | spread,
      testing::Eq(iota(1800)));
}

struct Cell {
  bool operator==(const Cell&) const = default;
  template <typename H>
  friend H AbslHashValue(H state, const Cell& cell) {
    return H::combine(std::move(state), cell.row, cell.name);
  }

  int row;
  std::string name;
};

Flow<Event> one_for_each_key(int keys) {
  return flow::generate(keys, [](std::int64_t i) { return Event{static_cast<int>(i), 0ms}; });
}

template <typename KeyOf>
auto keys_as_written(int keys, KeyOf key_of) {
  return one_for_each_key(keys) | flow::timed(&Event::time) | flow::key_by(key_of) |
         flow::aggregate(flow::tumbling(1s), flow::max(&Event::key)) |
         flow::map([](const auto& window) { return window.value; });
}

TEST(OrderDeathTest, KeysThatOnlyAbseilCanHashHaveOneInEveryProcess) {
  const auto order = [] {
    std::vector<int> keys;
    const auto key_of = [](const Event& it) {
      return std::pair(Cell{it.key, "a"}, absl::FromUnixSeconds(it.key));
    };
    EXPECT_OK(run(keys_as_written(20, key_of) | chips::sink_to_list(&keys)));
    std::string text;
    for (const int key : keys) text += std::to_string(key) + ',';
    return text;
  };
  EXPECT_EXIT((std::cerr << order(), std::_Exit(0)), testing::ExitedWithCode(0), order());
}

TEST(Order, KeysWithOneHashGoByTheirOwn) {
  std::vector<int> expected;
  for (const int first : {0, 1}) {
    for (int key = first; key < 100; key += 2) expected.push_back(key);
  }
  expect_values(keys_as_written(100, [](const Event& it) { return Crowded{it.key}; }),
                testing::Eq(expected));
}

TEST(Order, MergedInputsGoByTheirWatermarks) {
  expect_values(flow::merge(keyed(listed({{1, 1ms}, {1, 5ms}, {1, 6ms}})),
                            keyed(listed({{2, 2ms}, {2, 3ms}, {2, 9ms}}))) |
                    flow::map([](const Event& it) { return it.time / 1ms; }),
                ElementsAre(1, 2, 5, 3, 9, 6));
}

TEST(Order, TimersAfterATableJoinHaveOne) {
  const auto events = keyed(flow::generate(
      300, [](std::int64_t i) { return Event{static_cast<int>(i % 17), Ms(i / 9)}; }));
  const auto on_value = [](int& /*state*/, const Event& it, auto& context) {
    context.emit(it.key);
    context.set_timer(it.time + 1ms);
  };
  const auto on_timer = [](int& /*state*/, auto& context) { context.emit(-context.key()); };
  expect_one_answer(
      flow::table_join(events, events, [](const Event& it, const Event*) { return it; }) |
          flow::key_by(&Event::key) | flow::process<int>(0, on_value, on_timer),
      600);
}

TEST(Order, OneKeyWithItsTimesShuffledGivesWhatALoopDoes) {
  constexpr int kCount = 3000;
  const auto time_of = [](std::int64_t i) { return Ms(i * 1237 % kCount * 2 + i % 3); };
  const auto events =
      keyed(flow::generate(kCount, [=](std::int64_t i) { return Event{0, time_of(i)}; }),
            {.lateness = 1h});
  std::multiset<Ms> times;
  for (const int i : iota(kCount)) times.insert(time_of(i));
  std::size_t sessions = 0;
  std::size_t pairs = 0;
  for (Ms end = -1ms; const Ms time : times) {
    sessions += std::exchange(end, time + 3ms) <= time ? 1 : 0;
    pairs += std::distance(times.lower_bound(time), times.upper_bound(time + 2ms));
  }
  expect_one_answer(events | flow::aggregate(flow::sessions(3ms), flow::count()) | as_rows(),
                    sessions);
  expect_one_answer(flow::interval_join(events, events, {.after = 2ms},
                                        [](const Event& a, const Event&) { return a; }),
                    pairs);
}

}  // namespace
}  // namespace weft::test
