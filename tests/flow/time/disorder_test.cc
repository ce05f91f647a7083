// Values that are behind their watermarks, and results that come early or again.
#include "tests/flow/changing.h"

namespace weft::test {
namespace {

using enum flow::ResultKind;
using Sum = flow::Windowed<int, Ms, std::int64_t>;
using Sums = std::vector<Sum>;

auto sums(const flow::Windows& windows, const flow::WindowOptions& options = {}) {
  return flow::key_by(&Event::key) | flow::aggregate(windows, flow::sum(&Event::value), options);
}

Sum sum(int start, int end, int value, flow::ResultKind kind = kOnTime) {
  return {1, Ms(start), Ms(end), value, kind};
}

// Of one key, with the values 1, 2, 4 and so on.
Flow<Event> at_times(std::initializer_list<int> times) {
  std::vector<Event> events;
  for (const int time : times) events.push_back({1, Ms(time), 1 << events.size()});
  return listed(std::move(events));
}

auto times_of_late(const Flow<Event>& late) {
  return late | flow::map([](const Event& it) { return static_cast<int>(it.time.count()); });
}

auto with_late(const Flow<Event>& events) {
  return events | flow::timed(&Event::time, {.disorder = 0ms}).with_late();
}

// Runs one job of both, on each number of workers.
void expect_sums_and_late(const Flow<Sum, Ms>& results, const Sums& expected,
                          const Flow<Event>& late, const std::vector<int>& expected_late) {
  for (const int workers : {1, 2, 7}) {
    Sums found;
    std::vector<int> found_late;
    EXPECT_OK(on_workers(workers,
                         flow::together(results | chips::sink_to_list(&found),
                                        times_of_late(late) | chips::sink_to_list(&found_late))));
    EXPECT_EQ(found, expected);
    EXPECT_EQ(found_late, expected_late);
  }
}

TEST(Disorder, AWindowsPairsAreInOneOrderThoughNothingAfterItNeedsAnOrder) {
  const auto left = flow::merge(listed({{1, 5ms, 1}, {1, 6ms, 3}}), listed({{1, 5ms, 2}}));
  const auto value = [](const Event& it, const Event& /*right*/) { return it.value; };
  const auto digits = [](const flow::Windowed<int, Ms, std::vector<int>>& it) {
    return Event{1, 0ms, 100 * it.value.at(0) + 10 * it.value.at(1) + it.value.at(2)};
  };
  expect_values(flow::join(keyed(left), keyed(at_times({5})), flow::tumbling(10ms), value,
                           flow::WindowOptions()) |
                    flow::map(digits) | sums(flow::tumbling(10ms)),
                ElementsAre(sum(0, 10, 123)));
}

TEST(Disorder, AStragglerGoesToATimedThatLetsThemIn) {
  const auto [strict, behind] = at_times({}) | flow::timed(&Event::time).with_late();
  const auto [timed, late] = with_late(at_times({15, 1}));
  const auto pass = [](int& /*state*/, const Event& it, auto& context) { context.emit(it); };
  expect_sums_and_late(
      flow::merge(strict, timed) | flow::process<Event>(0, pass) | sums(flow::tumbling(10ms)),
      {sum(10, 20, 1)},
      flow::merge(late, behind | flow::filter([](const Event&) { return false; })), {1});
}

TEST(Disorder, AValueCountsForAsLongAsItsWindowIsOpen) {
  const auto [events, late] = with_late(at_times({9, 1, 10, 19, 9, 10}));
  const auto renamed = flow::map([](const Event& it) { return std::pair(it.key, it.value); });
  using Pair = std::pair<int, int>;
  expect_sums_and_late(events | renamed | flow::key_by(&Pair::first) |
                           flow::aggregate(flow::tumbling(10ms), flow::sum(&Pair::second)),
                       {sum(0, 10, 3), sum(10, 20, 4 + 8 + 32)}, late, {9});
}

TEST(Disorder, AValueCountsInJustThoseOfItsSlidingWindowsThatAreOpen) {
  const auto [events, late] = with_late(at_times({5, 12, 6, 20, 7}));
  expect_sums_and_late(events | sums(flow::sliding(20ms, 10ms)),
                       {sum(-10, 10, 1), sum(0, 20, 7), sum(10, 30, 10), sum(20, 40, 8)}, late,
                       {7});
}

TEST(Disorder, AValueIsJudgedOnItsOwnInputHoweverFarBehindAnotherIs) {
  const auto [events, late] = with_late(flow::merge(at_times({25, 5}), listed({{1, 3ms, 100}})));
  expect_sums_and_late(events | sums(flow::tumbling(10ms)), {sum(0, 10, 100), sum(20, 30, 1)}, late,
                       {5});
}

TEST(Disorder, NoSessionOverlapsOneThatIsClosed) {
  const auto [events, late] = with_late(at_times({0, 12, 8, 10, 21, 30, 39, 11, 2}));
  expect_sums_and_late(events | sums(flow::sessions(10ms)),
                       {sum(0, 10, 1), sum(10, 49, 2 + 8 + 16 + 32 + 64 + 128)}, late, {8, 2});
}

TEST(Disorder, AValueKeepsItsTimeThroughAProcessWhichCanAskTheWatermark) {
  const auto [events, late] = with_late(at_times({15, 12, 3}));
  const auto mark = flow::process<Event>(0, [](int&, Event event, auto& context) {
    if (context.time() < context.watermark()) event.value += context.watermark() / 1ms * 100;
    context.emit(event);
  });
  expect_sums_and_late(events | mark | sums(flow::tumbling(10ms)), {sum(10, 20, 1503)}, late, {3});
}

TEST(Disorder, WhatOneWindowLeavesOutStillCountsInAnother) {
  const auto [events, late] = with_late(at_times({15, 3, 100, 4}));
  expect_sums_and_late(
      flow::merge(events | sums(flow::tumbling(10ms)), events | sums(flow::tumbling(50ms))) |
          flow::filter([](const Sum& it) { return it.start < 100ms; }),
      {sum(10, 20, 1), sum(0, 50, 3)},
      late | flow::filter([](const Event& it) { return it.value == 2; }), {3});
}

TEST(Disorder, WhatIsLateAfterAProcessOfSeveralInputsGoesToTheFirst) {
  const auto [one, late] = with_late(at_times({1}));
  const auto [other, unused] = with_late(at_times({25, 5}));
  const auto pass =
      flow::process<Event>(0, [](int&, const Event& it, auto& context) { context.emit(it); });
  expect_sums_and_late(flow::merge(one, other) | pass | sums(flow::tumbling(10ms)),
                       {sum(0, 10, 1), sum(20, 30, 1)}, late, {5});
}

TEST(Disorder, WhatNoSideFlowCanGetIsWarnedOf) {
  const auto [one, late] = with_late(at_times({1}));
  const auto other = at_times({50, 5}) | flow::timed(&Event::time, {.disorder = 0ms});
  testing::internal::CaptureStderr();
  expect_sums_and_late(flow::merge(one, other) | sums(flow::sessions(10ms)),
                       {sum(1, 11, 1), sum(50, 60, 1)}, late, {});
  EXPECT_THAT(testing::internal::GetCapturedStderr(),
              HasSubstr("dropping late values at operator \"aggregate\""));
}

TEST(Disorder, CopiesOfAValueThatIsFarBehindAreStillDropped) {
  expect_values(keyed(listed({{1, 100ms}, {2, 50ms}, {2, 50ms}}), {.disorder = 0ms}) |
                    flow::deduplicate(30ms),
                ElementsAre(Event{1, 100ms}, Event{2, 50ms}));
}

TEST(Disorder, TheWarningAboutDroppedValuesNamesIt) {
  testing::internal::CaptureStderr();
  EXPECT_OK(run(keyed(at_times({5, 1})) | chips::sink<Event>()));
  EXPECT_THAT(testing::internal::GetCapturedStderr(),
              HasSubstr("a disorder in place of a lateness"));
  EXPECT_THROW(flow::timed(&Event::time, {.lateness = 1ms, .disorder = 1ms}),
               std::invalid_argument);
}

TEST(WindowOptions, GraceWritesAWindowAgainForEachValue) {
  const auto [events, late] = with_late(at_times({1, 12, 2, 3, 15, 4}));
  expect_sums_and_late(
      events | sums(flow::tumbling(10ms), {.grace = 5ms}),
      {sum(0, 10, 1), sum(0, 10, 5, kUpdated), sum(0, 10, 13, kUpdated), sum(10, 20, 18)}, late,
      {4});
}

TEST(WindowOptions, ASessionThatTakesInOneWhichWasWrittenIsAnUpdate) {
  const auto [events, late] = with_late(at_times({0, 15, 7}));
  expect_sums_and_late(events | sums(flow::sessions(10ms), {.grace = 20ms}),
                       {sum(0, 10, 1), sum(0, 25, 7, kUpdated)}, late, {});
}

TEST(WindowOptions, EarlyWritesWhatHasChangedAtEachInterval) {
  const auto [events, late] = with_late(at_times({1, 2, 11, 45, 101}));
  expect_sums_and_late(events | sums(flow::tumbling(100ms), {.early = 10ms}),
                       {sum(0, 100, 7, kEarly), sum(0, 100, 15, kEarly), sum(100, 200, 16, kEarly),
                        sum(0, 100, 15), sum(100, 200, 16)},
                       late, {});
}

TEST(WindowOptions, AResultStillUnpacksIntoFour) {
  auto [key, start, end, value] = sum(0, 10, 3, kEarly);
  EXPECT_EQ(std::tie(key, start, end, value), std::tuple(1, 0ms, 10ms, 3));
}

class ChangingTimes : public ChangingJob {
 protected:
  flow::Job job(const flow::TimeOptions& time, const flow::Windows& windows, Duration grace = 0ms) {
    return events() |
           flow::timed(&Event::time, time).on_late([this](const Event& it) { late += it.value; }) |
           sums(windows, {.grace = grace}) | flow::map([](const Sum& it) {
             return std::to_string(it.start / 1ms) + ':' + std::to_string(it.value);
           }) |
           flow::write_lines("out");
  }

  int late = 0;
};

TEST_F(ChangingTimes, MoreGraceReopensNoWindowThatWasForgotten) {
  const flow::Windows tens = flow::tumbling(10ms);
  EXPECT_OK(run_on({{"in", "1 5 1\n1 15 2\n"}}, job({}, tens)));
  EXPECT_OK(run_on({{"in", "1 11 4\n1 6 100\n1 21 0\n"}}, job({.disorder = 0ms}, tens, 50ms)));
  EXPECT_OK(run_on({{"in", "1 12 8\n1 7 100\n"}}, job({.disorder = 0ms}, tens, 50ms)));
  EXPECT_OK(run_on({{"in", "1 13 100\n1 30 0\n"}}, job({.disorder = 0ms}, tens)));
  EXPECT_EQ(text_of("out"), "0:1\n10:6\n10:14\n20:0\n");
  EXPECT_EQ(late, 300);
}

TEST_F(ChangingTimes, DisorderCannotBeGivenUpWhileValuesThatNeedItWait) {
  const auto with = [this](const flow::TimeOptions& time) {
    return keyed(flow::merge(events(), events("b")), time) | flow::deduplicate() |
           chips::sink<Event>();
  };
  EXPECT_OK(run_on({{"in", "1 1 1\n"}, {"b", "2 50 1\n3 20 1\n"}}, with({.disorder = 0ms})));
  EXPECT_THAT(run_on({}, with({})),
              StatusIs(absl::StatusCode::kFailedPrecondition, "behind their watermark"));
  EXPECT_OK(run_on({{"in", "1 60 1\n"}, {"b", "2 60 1\n"}}, with({.disorder = 0ms})));
  EXPECT_OK(run_on({}, with({})));
}

TEST_F(ChangingTimes, DisorderMakesNoSessionOverlapOneFromBeforeIt) {
  const flow::Windows sessions = flow::sessions(10ms);
  EXPECT_OK(run_on({{"in", "1 0 1\n2 11 2\n"}}, job({}, sessions)));
  EXPECT_OK(run_on({{"in", "1 8 100\n2 50 0\n"}}, job({.disorder = 0ms}, sessions)));
  EXPECT_EQ(text_of("out"), "0:1\n11:2\n");
}

}  // namespace
}  // namespace weft::test
