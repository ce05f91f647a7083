// Timers that are cancelled or go by the clock, and the harness that tests them.
#include "tests/flow/changing.h"

namespace weft::test {
namespace {

// Writes a key that has had no value for 10 ms.
auto watchdog() {
  const auto on_value = [](Ms& due, const Event& event, auto& context) {
    context.cancel_timer(due);
    context.set_timer(due = event.time + 10ms);
  };
  return flow::process<int>(Ms(), on_value,
                            [](Ms& /*due*/, auto& context) { context.emit(context.key()); });
}

// The same by the clock, for as long as the value says.
auto alarm_clock(Duration resolution = 1ms) {
  const auto on_value = [](flow::ClockTime& due, const Event& event, auto& context) {
    context.cancel_clock_timer(due);
    context.set_clock_timer(due = context.clock() + Ms(event.value));
  };
  const auto on_timer = [](flow::ClockTime& /*due*/, auto& context) {
    context.emit(context.by_clock() ? context.key() : -1);
  };
  return flow::key_by(&Event::key) | flow::process<int>(flow::ClockTime(), on_value, on_timer,
                                                        {.clock_resolution = resolution});
}

TEST(Timers, OneThatIsCancelledNeverFiresEvenAfterARestart) {
  flow::Harness harness;
  const auto events = harness.input<Event>();
  const auto silent = harness.output(keyed(events) | watchdog());
  events.push({1, 0ms});
  events.push({2, 1ms});
  events.push({1, 5ms});
  harness.advance_watermark(14ms);
  EXPECT_THAT(silent.take(), ElementsAre(2));
  harness.restart();
  harness.advance_watermark(15ms);
  EXPECT_THAT(silent.take(), ElementsAre(1));
  harness.finish();
  EXPECT_THAT(silent.take(), IsEmpty());
}

TEST(Timers, ThoseThatAreCancelledTakeNoMemory) {
  std::vector<int> silent;
  const auto event = [](std::int64_t index) { return Event{1, Ms(index % 2)}; };
  const flow::Job job = keyed(flow::generate(200'000, event), {.disorder = 1ms}) | watchdog() |
                        chips::sink_to_list(&silent);
  EXPECT_OK(run(job.with({.memory_limit = 1 << 20})));
  EXPECT_THAT(silent, ElementsAre(1));
}

TEST(Timers, OneByTheClockNeedsNoTimesAndOutlivesARestart) {
  flow::Harness harness;
  const auto events = harness.input<Event>();
  const auto rung = harness.output(events | alarm_clock());
  events.push({1, 0ms, 10});
  events.push({2, 0ms, 10});
  harness.advance_clock(9ms);
  events.push({2, 0ms, 10});
  harness.restart();
  EXPECT_THAT(rung.take(), IsEmpty());
  harness.advance_clock(1ms);
  EXPECT_THAT(rung.take(), ElementsAre(1));
  harness.finish();
  EXPECT_THAT(rung.take(), ElementsAre(2));
}

TEST(Timers, OneByTheClockFiresWhileNoValueComes) {
  std::vector<std::chrono::nanoseconds> waits;
  const auto top = [&]() -> Task<> {
    const TimePoint start = now();
    const Source<Event> events = chip([](Out<Event> out) -> Task<> {
      co_await out.write({1, 0ms, 2500});
      co_await sleep_for(1min);
    });
    co_await (events | alarm_clock(1s) |
              chips::procedure([&](int /*key*/) { waits.push_back(now() - start); }));
  };
  EXPECT_OK(run(top, {.virtual_time = true}));
  EXPECT_THAT(waits, ElementsAre(3s));
  EXPECT_THAT(run(listed({{}}) | alarm_clock(Duration::infinite()) | chips::sink<int>()).message(),
              HasSubstr("needs a clock_resolution"));
}

TEST(Harness, ARestartLosesJustWhatACheckpointWould) {
  struct Forgetful {
    static constexpr auto fields() { return flow::fields("kept", &Forgetful::kept); }
    int kept = 0;
    int lost = 0;
  };
  flow::Harness harness;
  const auto values = harness.input<int>();
  const auto counts = harness.output(
      values | flow::process<int>(Forgetful(), [](Forgetful& it, int, auto& context) {
        context.emit(10 * ++it.kept + ++it.lost);
      }));
  values.push(0);
  harness.restart();
  values.push(0);
  EXPECT_THAT(counts.take(), ElementsAre(11, 21));
}

TEST(Harness, EachOutputGetsItsOwnAndTheClockGivesTimes) {
  flow::Harness harness;
  const auto values = harness.input<int>();
  const auto sums = harness.output(values | flow::timed_by_clock() |
                                   flow::aggregate(flow::tumbling(1s), flow::sum()) |
                                   flow::map([](const auto& it) { return it.value; }));
  const auto all = harness.output(values);
  values.push(1);
  values.push(2);
  harness.advance_clock(1s);
  values.push(4);
  EXPECT_THAT(sums.take(), ElementsAre(3));
  EXPECT_THAT(all.take(), ElementsAre(1, 2, 4));
}

TEST(Harness, MisuseIsRefused) {
  flow::Harness harness;
  const auto values = harness.input<int>();
  EXPECT_THROW(values.push(1), std::invalid_argument);
  harness.output(values);
  harness.finish();
  EXPECT_THROW(values.push(1), std::invalid_argument);
  EXPECT_THROW(harness.input<int>(), std::invalid_argument);
  flow::Harness other;
  other.output(flow::generate(1, std::identity()));
  EXPECT_THROW(other.finish(), std::invalid_argument);
}

}  // namespace
}  // namespace weft::test
