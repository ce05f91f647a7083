// Watermarks, late values and idle inputs.
#include "tests/flow/support.h"

namespace weft::test {
namespace {

auto counts(Ms length) {
  return flow::aggregate(flow::tumbling(length), flow::count()) | as_rows();
}

// A job with three inputs that a test writes to, under virtual time.
struct Live {
  Task<> send(int input, int key, Ms time) {
    co_await inputs[input].write({key, time});
    co_await sleep_for(1ms);
  }

  template <typename Script>
  void play(const flow::TimeOptions& options, Script script) {
    const auto timed =
        flow::timed(&Event::time, options).on_late([this](const Event& it) { late.push_back(it); });
    const auto top = [&]() -> Task<> {
      std::vector<Flow<Event, Ms>> flows;
      for (Out<Event>& out : inputs) {
        auto ends = channel<Event>();
        out = ends.out;
        flows.push_back(chips::source_from_channel(ends.in) | timed);
      }
      spawn(flow::merge(flows) | flow::key_by(&Event::key) | counts(10ms) |
            chips::sink_to_list(&rows));
      flows.clear();
      co_await script();
      inputs = {};
    };
    EXPECT_OK(run(top, {.virtual_time = true}));
  }

  std::array<Out<Event>, 3> inputs;
  std::vector<Row> rows;
  std::vector<Event> late;
};

TEST(Watermark, WaitsForAnInputThatHasNotSpokenAndClosesAQuietKey) {
  Live live;
  live.play({}, [&]() -> Task<> {
    co_await live.send(0, 1, 5ms);
    co_await live.send(0, 2, 50ms);
    live.inputs[2].reset();
    co_await sleep_for(1h);
    EXPECT_THAT(live.rows, IsEmpty());
    co_await live.send(1, 1, 6ms);
    co_await live.send(1, 2, 10ms);
    EXPECT_THAT(live.rows, ElementsAre(Row(10, 0, 1, 2)));
  });
  EXPECT_EQ(live.rows.size(), 3);
}

// Each has a result whose time is 9 ms. A lateness may be a fraction of the unit.
TEST(WindowResults, AreJoinedAtTheTimeThatTheyShow) {
  using Count = flow::Windowed<int, Ms, std::int64_t>;
  const auto marks = keyed(listed({{1, 8ms, 8}, {1, 9ms, 9}, {1, 10ms, 10}}));
  for (const flow::Windows windows : {flow::tumbling(10ms), flow::sessions(5ms)}) {
    for (const Duration lateness : {Duration(0ms), Duration(500us)}) {
      const auto counted = keyed(listed({{1, 5ms}, {2, 10ms}, {2, 30ms}}), {.lateness = lateness}) |
                           flow::aggregate(windows, flow::count()) | flow::key_by(&Count::key);
      expect_values(flow::interval_join(marks, counted, {},
                                        [](const Event& it, const Count&) { return it.value; }),
                    ElementsAre(9));
      const auto value_if_found = [](const Event& it, const Count* row) {
        return row != nullptr ? it.value : 0;
      };
      expect_values(flow::table_join(marks, counted, value_if_found), ElementsAre(0, 9, 10));
    }
  }
}

// The start, end and time of each window's result, as counts.
template <typename Time>
auto windows_of(const std::vector<typename Time::rep>& counts, flow::Windows windows) {
  using Rep = typename Time::rep;
  using Counts = std::array<Rep, 3>;
  const auto tell = [](int& /*state*/, const auto& it, auto& context) {
    context.emit({it.start.count(), it.end.count(), context.time().count()});
  };
  return chips::source_from_list(counts) | flow::timed([](Rep count) { return Time(count); }) |
         flow::aggregate(windows, flow::count()) | flow::process<Counts>(0, tell);
}

TEST(WindowResults, AreRightInAnyTypeOfTime) {
  using std::chrono::duration;
  using Real = duration<double>;
  expect_values(windows_of<Real>({0.3}, flow::tumbling(100ms)),
                ElementsAre(ElementsAre(0.3, 0.4, testing::Lt(0.4))));
  expect_values(windows_of<Real>({1.7e9}, flow::tumbling(1s)),
                ElementsAre(ElementsAre(1.7e9, 1.7e9 + 1, std::nextafter(1.7e9 + 1, 0))));
  expect_values(windows_of<duration<int, std::ratio<1, 30>>>({-1, 1, 2}, flow::tumbling(50ms)),
                ElementsAre(ElementsAre(-1, 0, -1), ElementsAre(0, 2, 1), ElementsAre(2, 3, 2)));
  constexpr std::int64_t kTicks = std::int64_t{1'700'000'000} * 90'000;
  expect_values(
      windows_of<duration<std::int64_t, std::ratio<1, 90'000>>>({kTicks + 1}, flow::tumbling(1s)),
      ElementsAre(ElementsAre(kTicks, kTicks + 90'000, kTicks + 89'999)));
  using Unsigned = duration<std::uint32_t>;
  expect_values(windows_of<Unsigned>({1}, flow::sliding(10s, 5s)),
                ElementsAre(ElementsAre(0, 5, 4), ElementsAre(0, 10, 9)));
  EXPECT_THAT(run(windows_of<Unsigned>({UINT32_MAX}, flow::tumbling(10s)) |
                  chips::sink<std::array<std::uint32_t, 3>>())
                  .message(),
              HasSubstr("wider type"));
}

TEST(TimerInFloatingPoint, NeverShowsATimeBeforeItsOwn) {
  using Real = std::chrono::duration<double>;
  const auto set = [](Real& due, std::int64_t /*i*/, auto& context) {
    context.set_timer(due = context.time() + Real(0.2));
  };
  const auto ring = [](Real& due, auto& context) { context.emit(context.time() >= due ? 1 : 0); };
  expect_values(flow::generate(100, std::identity()) |
                    flow::timed([](std::int64_t i) { return Real(0.1) * i; }) |
                    flow::key_by([](std::int64_t i) { return i; }) |
                    flow::process<int>(Real(), set, ring),
                std::vector<int>(100, 1));
}

TEST(Watermark, IsWorkedOutAfreshAsInputsGoIdleAndWake) {
  for (const int first : {0, 1}) {
    Live live;
    live.play({.idle_after = 1s}, [&]() -> Task<> {
      co_await live.send(first, 1, 5ms);
      co_await sleep_for(300ms);
      co_await live.send(1 - first, 1, 25ms);
      co_await sleep_for(2s);
      EXPECT_THAT(live.rows, ElementsAre(Row(10, 0, 1, 1)));
      co_await live.send(first, 1, 31ms);
      EXPECT_THAT(live.rows, ElementsAre(Row(10, 0, 1, 1), Row(30, 20, 1, 1)));
    });
    EXPECT_EQ(live.rows.size(), 3);
  }
}

TEST(Idle, AValueBehindTheOthersIsGivenToOnLate) {
  Live live;
  live.play({.lateness = 2ms, .idle_after = 1s}, [&]() -> Task<> {
    co_await live.send(0, 1, 5ms);
    co_await live.send(1, 1, 27ms);
    co_await sleep_for(2s);
    co_await live.send(0, 1, 24ms);
    co_await live.send(2, 1, 25ms);
  });
  EXPECT_THAT(live.late, ElementsAre(Event{1, 24ms}));
  EXPECT_THAT(live.rows, ElementsAre(Row(10, 0, 1, 1), Row(30, 20, 1, 2)));
}

TEST(Idle, AJumpThatIsBelievedLaterDoesNotTakeTheWatermarkBack) {
  Live live;
  live.play({.max_jump = 60ms, .idle_after = 1s}, [&]() -> Task<> {
    for (const Ms time : {5ms, 6ms}) co_await live.send(0, 1, time);
    for (const Ms time : {95ms, 95ms, 95ms, 105ms}) co_await live.send(1, 1, time);
    co_await sleep_for(2s);
    co_await live.inputs[0].write({1, 200ms});
    co_await live.send(0, 1, 50ms);
  });
  EXPECT_THAT(live.late, ElementsAre(Event{1, 50ms}));
  EXPECT_THAT(live.rows, ElementsAre(Row(10, 0, 1, 2), Row(100, 90, 1, 3), Row(110, 100, 1, 1),
                                     Row(210, 200, 1, 1)));
}

TEST(Idle, AnInputWhoseValuesAreAllFilteredOutIsSilent) {
  std::vector<Row> rows;
  const auto top = [&]() -> Task<> {
    auto noisy = channel<Event>();
    auto busy = channel<Event>();
    const auto input = [](In<Event> in) {
      return chips::source_from_channel(std::move(in)) |
             flow::filter([](const Event& event) { return event.key != 0; }) |
             flow::timed(&Event::time, {.idle_after = 1s});
    };
    spawn(flow::merge(input(std::move(noisy.in)), input(std::move(busy.in))) |
          flow::key_by(&Event::key) | counts(10ms) | chips::sink_to_list(&rows));
    for (int i = 0; i < 15; ++i) {
      co_await noisy.out.write({0, 0ms});
      co_await busy.out.write({1, Ms(i)});
      co_await sleep_for(100ms);
    }
    EXPECT_THAT(rows, ElementsAre(Row(10, 0, 1, 10)));
  };
  EXPECT_OK(run(top, {.virtual_time = true}));
}

TEST(Idle, AnInputThatASlowStageHoldsUpIsNotSilent) {
  std::vector<Row> rows;
  int late = 0;
  const auto top = [&]() -> Task<> {
    auto slow = channel<Event>();
    auto ahead = channel<Event>();
    const auto input = [&](In<Event> in, Ms delay) {
      return chips::source_from_channel(std::move(in)) |
             flow::filter([](const Event& event) { return event.key != 0; }) |
             flow::timed(&Event::time, {.idle_after = 1s}).on_late([&](const Event& /*late*/) {
               ++late;
             }) |
             flow::map_async(1, [delay](Event event) -> Task<Event> {
               co_await sleep_for(delay);
               co_return event;
             });
    };
    spawn(flow::merge(input(std::move(slow.in), 2s), input(std::move(ahead.in), 0s)) |
          flow::key_by(&Event::key) | counts(100ms) | chips::sink_to_list(&rows));
    co_await ahead.out.write({1, 1000ms});
    for (int i = 1; i <= 12; ++i) {
      co_await slow.out.write({i % 2, Ms(i)});
      co_await sleep_for(900ms);
    }
  };
  EXPECT_OK(run(top, {.virtual_time = true}));
  EXPECT_EQ(late, 0);
  EXPECT_THAT(rows, ElementsAre(Row(100, 0, 1, 6), Row(1100, 1000, 1, 1)));
}

TEST(Idle, AWindowThatIsOpenOnTheWayToAMergeIsWritten) {
  std::vector<std::int64_t> totals;
  const auto top = [&]() -> Task<> {
    auto quiet = channel<Event>();
    auto busy = channel<Event>();
    const auto windows = [](In<Event> in) {
      return keyed(chips::source_from_channel(std::move(in)), {.idle_after = 1s}) | counts(10ms);
    };
    spawn(flow::merge(windows(std::move(quiet.in)), windows(std::move(busy.in))) |
          flow::aggregate(flow::tumbling(10ms),
                          flow::sum([](const Row& row) { return std::get<3>(row); })) |
          flow::map([](const auto& window) { return window.value; }) |
          chips::sink_to_list(&totals));
    co_await quiet.out.write({1, 5ms});
    co_await busy.out.write({2, 6ms});
    co_await busy.out.write({2, 50ms});
    co_await sleep_for(2s);
    EXPECT_THAT(totals, ElementsAre(2));
  };
  EXPECT_OK(run(top, {.virtual_time = true}));
  EXPECT_THAT(totals, ElementsAre(2, 1));
}

Task<> stutter(int count, int burst, Out<Event> out) {
  for (int i = 0; i < count; ++i) {
    co_await out.write({i % 5, Ms(i)});
    if (i % burst == 0) co_await sleep_for(200us);
  }
}

// Which values are late depends on timing here. That each is somewhere does not.
TEST(Idle, EachValueIsCountedOrLateOnAnyWorkers) {
  constexpr int kEach = 3000;
  for (const int threads : {1, 2, 7}) {
    std::atomic<std::int64_t> seen = 0;
    const auto top = [&]() -> Task<> {
      const auto input = [&](int burst) {
        auto [in, out] = channel<Event>();
        spawn(stutter(kEach, burst, std::move(out)));
        return chips::source_from_channel(std::move(in)) |
               flow::timed(&Event::time, {.idle_after = 20us}).on_late([&](const Event& /*late*/) {
                 ++seen;
               }) |
               flow::key_by(&Event::key);
      };
      const auto pair = [&](int burst) {
        return flow::merge(input(burst), input(3 * burst)) | flow::key_by(&Event::key) |
               counts(10ms);
      };
      spawn(flow::merge(pair(20), pair(70)) |
            flow::aggregate(flow::tumbling(100ms),
                            flow::sum([](const Row& row) { return std::get<3>(row); })) |
            chips::procedure([&](const auto& window) { seen += window.value; }));
      co_return;
    };
    Pool pool({.threads = threads});
    pool.spawn(top);
    EXPECT_OK(pool.wait());
    EXPECT_EQ(seen, 4 * kEach) << threads;
  }
}

// A merge and a watch can each wake the other, which must not hide that nothing can wake either.
TEST(Idle, AJobWhoseInputsCanNeverSpeakAgainIsALockUp) {
  std::vector<Row> rows;
  const auto top = [&]() -> Task<> {
    const auto mute = channel<Event>();
    const auto input = [&] {
      return keyed(chips::source_from_channel(mute.in), {.idle_after = 1s});
    };
    co_await (flow::merge(input(), input()) | flow::key_by(&Event::key) | counts(10ms) |
              chips::sink_to_list(&rows));
  };
  EXPECT_THAT(run(top, {.virtual_time = true}), StatusIs(absl::StatusCode::kAborted, "lock-up"));
}

TEST(Watermark, InputsOfDifferentDensityLoseNothing) {
  const auto every = [](int count, int step) {
    return keyed(flow::generate(count, [step](std::int64_t i) { return Event{0, Ms(i * step)}; }));
  };
  expect_values(
      flow::merge(every(100'000, 1), every(10'000, 10)) | flow::key_by(&Event::key) | counts(50s),
      ElementsAre(Row(50'000, 0, 0, 55'000), Row(100'000, 50'000, 0, 55'000)));
}

TEST(Watermark, OneTimeFarAheadMakesNothingLate) {
  const Flow<Event> events =
      listed({{0, 1ms}, {0, 2ms}, {0, 3ms}, {0, 1000h}, {0, 4ms}, {0, 11ms}, {0, 12ms}});
  expect_values(keyed(events, {.max_jump = 1s}) | counts(10ms),
                ElementsAre(Row(10, 0, 0, 4), Row(20, 10, 0, 2), testing::_));
}

TEST(Late, WithNowhereToGoIsCountedAndWarnedOfOnce) {
  std::vector<Event> found;
  testing::internal::CaptureStderr();
  EXPECT_OK(run((keyed(listed({{0, 9ms}, {0, 1ms}, {0, 2ms}})) | chips::sink_to_list(&found))
                    .with({.name = "tardy"})));
  const std::string warning = testing::internal::GetCapturedStderr();
  EXPECT_THAT(warning, HasSubstr("late"));
  EXPECT_EQ(std::ranges::count(warning, '\n'), 1);
  EXPECT_EQ(found.size(), 1);
  EXPECT_THAT(io::prometheus_text({}),
              testing::ContainsRegex("late_values_total.flow=.tardy[^ ]* 2\n"));
}

TEST(Sessions, ThatTouchStayApartAndAValueBetweenJoinsThem) {
  const auto sessions = [](std::vector<Event> events) {
    return listed(std::move(events)) |
           flow::timed(&Event::time, {.lateness = 20ms}).on_late([](const Event& /*late*/) {}) |
           flow::key_by(&Event::key) | flow::aggregate(flow::sessions(10ms), flow::count()) |
           as_rows();
  };
  expect_values(sessions({{0, 0ms}, {0, 10ms}}), ElementsAre(Row(10, 0, 0, 1), Row(20, 10, 0, 1)));
  expect_values(sessions({{0, 0ms}, {0, 15ms}, {0, 8ms}}), ElementsAre(Row(25, 0, 0, 3)));
  // The last would overlap the session that has closed.
  expect_values(sessions({{0, 0ms}, {0, 30ms}, {0, 9ms}}),
                ElementsAre(Row(10, 0, 0, 1), Row(40, 30, 0, 1)));
}

TEST(Time, MayBeATimePointOrAbseils) {
  const auto starts = [](auto time_of) {
    return flow::generate(4, time_of) | flow::timed(std::identity()) |
           flow::aggregate(flow::tumbling(2s), flow::count()) |
           flow::map([](const auto& window) { return window.start; });
  };
  const auto point = [](std::int64_t i) { return std::chrono::sys_seconds(1s * i); };
  expect_values(starts(point), ElementsAre(point(0), point(2)));
  expect_values(starts(absl::FromUnixSeconds),
                ElementsAre(absl::UnixEpoch(), absl::FromUnixSeconds(2)));
}

TEST(Time, ByTheClockAWindowClosesWithNoMoreValues) {
  std::vector<std::int64_t> found;
  const auto top = [&]() -> Task<> {
    auto ends = channel<int>();
    spawn(chips::source_from_channel(std::move(ends.in)) | flow::timed_by_clock() |
          flow::aggregate(flow::tumbling(1s), flow::sum()) |
          chips::procedure([&](const auto& window) { found.push_back(window.value); }));
    co_await ends.out.write(7);
    co_await sleep_for(1200ms);
    EXPECT_THAT(found, ElementsAre(7));
  };
  EXPECT_OK(run(top, {.virtual_time = true}));
}

}  // namespace
}  // namespace weft::test
