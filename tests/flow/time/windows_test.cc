// Windows of the calendar, with an offset and by count; and time that goes on by the clock.
#include "tests/flow/support.h"

namespace weft::test {
namespace {

absl::Time at(const char* text) {
  absl::Time time;
  EXPECT_TRUE(absl::ParseTime("%Y-%m-%d %H:%M %Ez", text, &time, nullptr)) << text;
  return time;
}

// For a value at each quarter of an hour: every whole window's start, and its number of minutes.
using Spans = std::vector<std::pair<absl::Time, std::int64_t>>;

Spans spans(const flow::Windows& windows, const char* first, const char* after) {
  const absl::Duration step = absl::Minutes(15);
  Spans found;
  EXPECT_OK(
      run(flow::generate((at(after) - at(first)) / step,
                         [=](std::int64_t i) { return at(first) + i * step; }) |
          flow::timed(std::identity(), {.disorder = 1h}) | flow::aggregate(windows, flow::count()) |
          chips::procedure([&](const flow::Windowed<std::monostate, absl::Time, std::int64_t>& it) {
            EXPECT_EQ(it.end - it.start, it.value * step);
            found.emplace_back(it.start, 15 * it.value);
          })));
  return found;
}

TEST(CalendarWindows, ADayHasTheHoursThatItsZoneGivesIt) {
  const char* const march = "2026-03-28 00:00 +01:00";
  EXPECT_EQ(spans(flow::days("Europe/Paris"), march, "2026-03-30 00:00 +02:00"),
            (Spans{{at(march), 24 * 60}, {at("2026-03-29 00:00 +01:00"), 23 * 60}}));
  const char* const october = "2026-10-25 00:00 +02:00";
  EXPECT_EQ(spans(flow::days("Europe/Paris"), october, "2026-10-26 00:00 +01:00"),
            (Spans{{at(october), 25 * 60}}));
  const char* const april = "2026-04-05 00:00 +11:00";
  EXPECT_EQ(spans(flow::days("Australia/Lord_Howe"), april, "2026-04-06 00:00 +10:30"),
            (Spans{{at(april), 24 * 60 + 30}}));
}

TEST(CalendarWindows, MidnightMayBeSkippedOrComeTwiceAndADayMayBeMissing) {
  const char* const skipped = "2018-11-04 01:00 -02:00";
  EXPECT_EQ(spans(flow::days("America/Sao_Paulo"), skipped, "2018-11-05 00:00 -02:00"),
            (Spans{{at(skipped), 23 * 60}}));
  const char* const twice = "2006-10-29 00:00 -02:30";
  EXPECT_EQ(spans(flow::days("America/St_Johns"), twice, "2006-10-30 00:00 -03:30"),
            (Spans{{at(twice), 25 * 60}}));
  const char* const samoa = "2011-12-29 00:00 -10:00";
  EXPECT_EQ(spans(flow::days("Pacific/Apia"), samoa, "2012-01-01 00:00 +14:00"),
            (Spans{{at(samoa), 24 * 60}, {at("2011-12-31 00:00 +14:00"), 24 * 60}}));
}

TEST(CalendarWindows, WeeksStartOnTheDayGivenAndMonthsOnTheFirst) {
  const char* const monday = "2026-03-02 00:00 -05:00";
  EXPECT_EQ(spans(flow::weeks("America/New_York"), monday, "2026-03-09 00:00 -04:00"),
            (Spans{{at(monday), 167 * 60}}));
  const char* const sunday = "2026-03-01 00:00 +00:00";
  EXPECT_EQ(spans(flow::weeks("UTC", std::chrono::Sunday), sunday, "2026-03-08 00:00 +00:00"),
            (Spans{{at(sunday), 168 * 60}}));
  const char* const leap = "2024-02-01 00:00 +05:45";
  EXPECT_EQ(spans(flow::months("Asia/Kathmandu"), leap, "2024-03-01 00:00 +05:45"),
            (Spans{{at(leap), 29 * 24 * 60}}));
}

TEST(CalendarWindows, AZoneOrClockThatMeansNothingIsRefused) {
  for (const char* zone : {"Europe/Nowhere", "", "localtime"}) {
    EXPECT_THROW(flow::days(zone), std::invalid_argument) << zone;
  }
  EXPECT_THROW((void)(listed({}) | flow::timed_by_clock() |
                      flow::aggregate(flow::days("UTC"), flow::count())),
               std::invalid_argument);
}

TEST(OffsetWindows, TheyStartThatMuchLaterOrEarlier) {
  const char* const first = "2026-01-01 00:45 +00:00";
  for (const std::chrono::minutes offset : {45min, -15min}) {
    EXPECT_EQ(spans(flow::tumbling(1h).offset(offset), first, "2026-01-01 01:45 +00:00"),
              (Spans{{at(first), 60}}));
  }
}

TEST(OffsetWindows, ADayStartsAtThatHourByItsZonesClocks) {
  const char* const six = "2026-03-28 06:00 +01:00";
  EXPECT_EQ(spans(flow::days("Europe/Paris").offset(6h), six, "2026-03-29 06:00 +02:00"),
            (Spans{{at(six), 23 * 60}}));
  EXPECT_THROW((void)flow::sessions(1s).offset(1s), std::invalid_argument);
}

TEST(CountWindows, TheyNeedNoTimesAndTheLastMayBeShort) {
  using Counted = flow::Counted<std::int64_t, std::vector<std::int64_t>>;
  expect_values(flow::generate(7, std::identity()) | flow::key_by([](std::int64_t it) {
                  return it % 2;
                }) | flow::aggregate(flow::by_count(2), flow::to_vector()),
                ElementsAre(Counted{0, 2, {0, 2}}, Counted{1, 2, {1, 3}}, Counted{0, 2, {4, 6}},
                            Counted{1, 1, {5}}));
  EXPECT_THROW(flow::by_count(0), std::invalid_argument);
}

// It writes the events, and is then silent for 20 seconds.
Flow<Event> then_silent(std::vector<Event> events) {
  return Source<Event>(chip([events = std::move(events)](Out<Event> out) -> Task<> {
    for (const Event& event : events) co_await out.write(event);
    co_await sleep_for(20s);
  }));
}

TEST(QuietStreams, TimeGoesOnByTheClockWhenEveryInputIsSilent) {
  for (const int inputs : {1, 2}) {
    const Flow<Event> one = then_silent({{1, 52s, 1}});
    std::vector<std::chrono::nanoseconds> waits;
    const auto top = [&]() -> Task<> {
      const TimePoint start = now();
      co_await (keyed(inputs == 1 ? one : flow::merge(one, then_silent({})),
                      {.disorder = 2s, .quiet_after = 3s}) |
                flow::aggregate(flow::tumbling(1min), flow::count()) |
                chips::procedure([&](const auto& /*window*/) { waits.push_back(now() - start); }));
    };
    EXPECT_OK(run(top, {.virtual_time = true}));
    EXPECT_THAT(waits, ElementsAre(10s));
  }
}

}  // namespace
}  // namespace weft::test
