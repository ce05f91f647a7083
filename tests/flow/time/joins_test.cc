// Outer joins, tables, broadcasts and side outputs.
#include "tests/flow/changing.h"

namespace weft::test {
namespace {

using Pair = std::pair<int, int>;

int value_of(const Event& it) { return it.value; }
int value_of(const Event* it) { return it != nullptr ? it->value : 0; }
const auto kValues = [](const auto& a, const auto& b) { return Pair(value_of(a), value_of(b)); };

auto side(std::vector<Event> events) { return keyed(listed(std::move(events)), {.disorder = 0ms}); }
auto by_key(const Flow<Event>& events) { return events | flow::key_by(&Event::key); }

TEST(OuterJoins, AValueWithNoPartnerInItsWindowComesAlone) {
  const auto left = side({{1, 1ms, 1}, {1, 11ms, 2}});
  const auto right = side({{1, 2ms, 10}, {1, 21ms, 20}, {1, 22ms, 30}});
  const flow::Windows tens = flow::tumbling(10ms);
  expect_values(flow::left_join(left, right, tens, kValues), ElementsAre(Pair(1, 10), Pair(2, 0)));
  expect_values(flow::right_join(left, right, tens, kValues),
                ElementsAre(Pair(1, 10), Pair(0, 20), Pair(0, 30)));
  expect_values(flow::full_join(left, right, tens, kValues), testing::SizeIs(4));
}

TEST(OuterJoins, WithOptionsEachResultIsAWholeWindow) {
  using Window = flow::Windowed<int, Ms, std::vector<Pair>>;
  flow::Harness harness;
  const auto left = harness.input<Event>();
  const auto right = harness.input<Event>();
  const auto out = harness.output(flow::left_join(keyed(left, {.disorder = 0ms}),
                                                  keyed(right, {.disorder = 0ms}),
                                                  flow::tumbling(10ms), kValues, {.grace = 10ms}));
  left.push({1, 1ms, 1});
  harness.advance_watermark(12ms);
  EXPECT_THAT(out.take(), ElementsAre(Window{1, 0ms, 10ms, {{1, 0}}}));
  right.push({1, 2ms, 10});
  harness.restart();
  harness.advance_watermark(13ms);
  EXPECT_THAT(out.take(), ElementsAre(Window{1, 0ms, 10ms, {{1, 10}}, flow::ResultKind::kUpdated}));
}

TEST(OuterJoins, AnOrderIsUnpaidOnceItsIntervalHasPassedAndItsPaymentIsThenLate) {
  flow::Harness harness;
  const auto orders = harness.input<Event>();
  const auto payments = harness.input<Event>();
  const auto [paid, late] = payments | flow::timed(&Event::time, {.disorder = 0ms}).with_late();
  const auto out =
      harness.output(flow::left_join(keyed(orders, {.disorder = 0ms}),
                                     paid | flow::key_by(&Event::key), {.after = 10ms}, kValues));
  const auto left_out = harness.output(late);
  orders.push({1, 0ms, 1});
  orders.push({2, 0ms, 2});
  payments.push({1, 10ms, 10});
  harness.advance_watermark(10ms);
  EXPECT_THAT(out.take(), ElementsAre(Pair(1, 10)));
  harness.restart();
  harness.advance_watermark(11ms);
  EXPECT_THAT(out.take(), ElementsAre(Pair(2, 0)));
  payments.push({2, 9ms, 20});
  harness.finish();
  EXPECT_THAT(out.take(), IsEmpty());
  EXPECT_THAT(left_out.take(), ElementsAre(Event{2, 9ms, 20}));
}

TEST(Tables, ARowThatIsBehindAppliesFromThenOnAndOneMayDelete) {
  const auto stream = side({{1, 5ms, 1}, {1, 30ms, 2}, {1, 50ms, 3}});
  const auto table = side({{2, 20ms, 99}, {1, 2ms, 10}, {1, 40ms, -1}});
  expect_values(flow::table_join(stream, table, kValues,
                                 {.deletes = [](const Event& it) { return it.value < 0; }}),
                ElementsAre(Pair(1, 0), Pair(2, 10), Pair(3, 0)));
}

// It writes each event that long after the last.
Flow<Event> slowly(std::vector<Event> events) {
  return Source<Event>(chip([events = std::move(events)](Out<Event> out) -> Task<> {
    for (const Event& event : events) {
      co_await sleep_for(event.time);
      co_await out.write(event);
    }
  }));
}

TEST(Tables, ALatestJoinLoadsAChipUntilItIsSilentAndThenNeverWaits) {
  std::vector<Pair> found;
  const auto table = by_key(slowly({{1, 900ms, 10}, {1, 900ms, 20}, {1, 10s, 30}, {1, 10s, -1}}));
  const auto stream = by_key(slowly({{1, 0s, 1}, {1, 15s, 2}, {1, 15s, 3}}));
  EXPECT_OK(run(flow::latest_join(stream, table, kValues,
                                  {[](const Event& it) { return it.value < 0; }, 1s}) |
                    chips::sink_to_list(&found),
                {.virtual_time = true}));
  EXPECT_THAT(found, ElementsAre(Pair(1, 20), Pair(2, 30), Pair(3, 0)));
}

TEST(Tables, OneThatCouldNeverBeLoadedFirstIsRefused) {
  const auto a = by_key(listed({{1, 0ms, 1}}));
  const auto b = by_key(listed({{1, 0ms, 1}}));
  const auto job = [](const auto& stream, const auto& table,
                      Duration silence = Duration::infinite()) {
    return flow::latest_join(stream, table, kValues, {.loaded_after = silence}) |
           chips::sink<Pair>();
  };
  const auto is_refused = StatusIs(absl::StatusCode::kInvalidArgument, "cannot load its table");
  EXPECT_THAT(run(job(a, a)), is_refused);
  EXPECT_THAT(run(flow::together(job(a, b), job(b, a))), is_refused);
  EXPECT_OK(run(job(a, a, 0s)));
}

TEST(Tables, RowsThatComeOutAtTheEndAreLoadedToo) {
  const auto alone = [](const Event& a, const Event* /*b*/) { return a; };
  const auto table = flow::left_join(side({{1, 0ms, 7}}), side({}), {.after = 1h}, alone);
  expect_values(flow::latest_join(by_key(listed({{1, 0ms, 1}})), by_key(table), kValues),
                ElementsAre(Pair(1, 7)));
  EXPECT_THROW(flow::latest_join(
                   side({}), flow::merge(side({}), side({})) | flow::key_by(&Event::key), kValues),
               std::invalid_argument);
}

TEST(Tables, NoMergeHoldsBackOneThatIsLoading) {
  constexpr int kRows = 300'000;
  const auto rows = keyed(
      flow::generate(kRows, [](std::int64_t i) { return Event{1, Ms(i), static_cast<int>(i)}; }));
  std::chrono::nanoseconds waited = {};
  const auto top = [&]() -> Task<> {
    const TimePoint start = now();
    const auto note = chips::procedure([&](const Pair& it) {
      waited = now() - start;
      EXPECT_EQ(it.second, kRows - 1);
    });
    co_await flow::together(
        flow::latest_join(by_key(listed({{1, 0ms, 1}})), rows, kValues) | note,
        flow::merge(Flow<Event, Ms>(rows), Flow<Event, Ms>(keyed(slowly({{1, 1h, 0}})))) |
            flow::aggregate(flow::tumbling(1h), flow::count()) |
            chips::procedure([](const auto& /*window*/) {}));
  };
  EXPECT_OK(run(top, {.virtual_time = true}));
  EXPECT_LT(waited, 1h);
}

TEST(LatestJoin, RowsThatAreSlowOnTheirWayAreNotSilence) {
  const auto rows = listed({{1, 0ms, 1}, {1, 0ms, 2}, {1, 0ms, 3}}) |
                    flow::map_async(1, [](Event it) -> Task<Event> {
                      co_await sleep_for(1min);
                      co_return it;
                    });
  std::vector<Pair> found;
  EXPECT_OK(run(flow::latest_join(by_key(listed({{1, 0ms, 7}})), by_key(rows), kValues,
                                  {.loaded_after = 1s}) |
                    chips::sink_to_list(&found),
                {.virtual_time = true}));
  EXPECT_THAT(found, ElementsAre(Pair(7, 3)));
}

TEST(LatestJoin, AChipThatHasNoWorkerIsNotSilent) {
  constexpr int kRows = 400;
  std::vector<Event> rows;
  for (int value = 1; value <= kRows; ++value) rows.push_back({1, 0ms, value});
  const auto hog = [](std::int64_t /*index*/) { return std::this_thread::sleep_for(30ms), 0; };
  std::vector<Pair> found;
  EXPECT_OK(on_workers(
      1, flow::together(flow::generate(10, hog) | chips::sink<int>(),
                        flow::latest_join(by_key(listed({{1, 0ms, 7}})), by_key(listed(rows)),
                                          kValues, {.loaded_after = 20ms}) |
                            chips::sink_to_list(&found))));
  EXPECT_THAT(found, ElementsAre(Pair(7, kRows)));
}

TEST(LatestJoin, AChipWhoseValuesAreBeingGatheredIsNotSilent) {
  constexpr int kRows = 600;
  const Source<Event> rows = chip([](Out<Event> out) -> Task<> {
    for (int value = 1; value <= kRows; ++value) {
      std::this_thread::sleep_for(200us);
      co_await out.write({1, 0ms, value});
      co_await yield();
    }
  });
  std::vector<Pair> found;
  EXPECT_OK(on_workers(1, flow::latest_join(by_key(listed({{1, 0ms, 7}})), by_key(rows), kValues,
                                            {.loaded_after = 20ms}) |
                              chips::sink_to_list(&found)));
  EXPECT_THAT(found, ElementsAre(Pair(7, kRows)));
}

TEST(QuietInputs, ValuesThatAreSlowOnTheirWayAreNotSilence) {
  const auto slow = flow::map_async(1, [](Event it) -> Task<Event> {
    co_await sleep_for(1min);
    co_return it;
  });
  std::vector<Row> found;
  const Flow<Event> events = listed({{1, 0ms, 1}, {1, 1ms, 1}, {1, 2ms, 1}}) | slow;
  EXPECT_OK(run(keyed(events, {.quiet_after = 1s}) |
                    flow::aggregate(flow::tumbling(10ms), flow::count()) | as_rows() |
                    chips::sink_to_list(&found),
                {.virtual_time = true}));
  EXPECT_THAT(found, ElementsAre(Row(10, 0, 1, 3)));
}

using FollowedTables = ChangingJob;

TEST_F(FollowedTables, AJobEndsOnceAllItsSinksHaveHadTheirs) {
  append("rows", "1 0 7\n");
  std::vector<Pair> first;
  std::vector<Pair> second;
  EXPECT_OK(on_workers(
      2, flow::latest_join(by_key(listed({{1, 0ms, 1}})), by_key(events("rows")), kValues) |
             flow::fork(chips::sink_to_list(&first), chips::sink_to_list(&second))));
  EXPECT_THAT(first, ElementsAre(Pair(1, 7)));
  EXPECT_EQ(first, second);
}

TEST_F(FollowedTables, AJoinWarnsIfAFileIsStoppedBeforeItHasBeenRead) {
  append("rows", "a\n");
  const std::stop_source stop;
  stop.request_stop();
  const auto rows = flow::read_lines("rows", {.stop_token = stop.get_token()}) |
                    flow::map([](const std::string& /*line*/) { return Event{1}; });
  testing::internal::CaptureStderr();
  EXPECT_OK(
      on_workers(2, flow::table_join(side({{1}}), keyed(rows), kValues) | chips::sink<Pair>()));
  EXPECT_THAT(testing::internal::GetCapturedStderr(), HasSubstr("no partner or row"));
}

TEST_F(FollowedTables, ClocksWaitAtARestartUntilTheyHaveLoaded) {
  const auto wait = [](int& /*state*/, const Event& /*event*/, auto&... rest) {
    auto& context = std::get<sizeof...(rest) - 1>(std::tie(rest...));
    context.set_clock_timer(context.clock() + 10s);
  };
  const auto row = [](const Event& /*a*/, const Event* it) { return value_of(it); };
  const auto rows = events("rows") | flow::map_async(1, [](Event it) -> Task<Event> {
                      co_await sleep_for(20s);
                      co_return it;
                    });
  const auto rules = flow::broadcast(rows, 0, [](int& all, const Event& it) { all = it.value; });
  const flow::ProcessOptions ticks = {.clock_resolution = 1s};
  const auto stream = by_key(events());
  const auto ring = [](int& /*state*/, auto& context) { context.emit(Event{1}); };
  const auto show = [](int& /*state*/, const int& all, auto& context) { context.emit(all); };
  const auto timers = stream | flow::process<Event>(0, wait, ring, ticks);
  const auto windows = stream | flow::timed_by_clock(1s) |
                       flow::aggregate(flow::tumbling(10s), flow::count()) |
                       flow::map([](const auto& /*window*/) { return Event{1}; });
  std::vector<int> seen;
  const flow::Job job =
      flow::merge(Flow<int>(stream | flow::process_with<int>(rules, 0, wait, show, ticks)),
                  Flow<int>(flow::latest_join(by_key(timers), by_key(rows), row)),
                  Flow<int>(flow::latest_join(by_key(windows), by_key(rows), row))) |
      chips::sink_to_list(&seen);
  const auto run_for = [&](Duration time) -> Task<> {
    const std::stop_source stop;
    const auto suspend = [&]() -> Task<> {
      co_await sleep_for(time);
      stop.request_stop();
    };
    spawn(suspend());
    const flow::CheckpointOptions options = {.folder = "state", .stop_token = stop.get_token()};
    co_await flow::checkpointed(job, options);
  };
  append("in", "1 0 0\n");
  append("rows", "");
  EXPECT_OK(run(run_for(1s), {.virtual_time = true}));
  EXPECT_THAT(seen, IsEmpty());
  append("rows", "1 0 7\n");
  EXPECT_OK(run(run_for(40s), {.virtual_time = true}));
  EXPECT_THAT(seen, ElementsAre(7, 7, 7));
}

TEST_F(FollowedTables, AStreamDoesNotGoOnWithOneThatWasStoppedWhileItLoaded) {
  append("rows", "a\n");
  const std::stop_source stop;
  stop.request_stop();
  const auto lines = [](const std::stop_token& token) {
    return flow::read_lines("rows", {.stop_token = token}) | flow::key_by(std::identity());
  };
  const auto job = [&](const std::stop_token& token) {
    return flow::latest_join(lines(token), lines(stop.get_token()),
                             [](const auto&...) { return 0; }) |
           chips::sink<int>();
  };
  EXPECT_THAT(on_workers(2, job({})), StatusIs(absl::StatusCode::kAborted, "was stopped before"));
  EXPECT_OK(on_workers(2, job(stop.get_token())));
}

TEST_F(FollowedTables, EachStartLoadsWhatTheFileHasFirst) {
  std::string rows;
  for (int value = 1; value <= 20'000; ++value) rows += "1 0 " + std::to_string(value) + '\n';
  const auto text = [](const Event& /*a*/, const Event* row) {
    return std::to_string(value_of(row));
  };
  const flow::Job job =
      flow::latest_join(by_key(events()), by_key(events("rows")), text) | flow::write_lines("out");
  EXPECT_OK(run_on({{"in", "1 0 0\n"}, {"rows", rows}}, job));
  EXPECT_OK(run_on({{"in", "1 0 0\n2 0 0\n"}, {"rows", "2 0 7\n"}}, job));
  EXPECT_EQ(text_of("out"), "20000\n20000\n7\n");
}

TEST_F(FollowedTables, EveryKeyReadsABroadcastOnAnyNumberOfWorkersAndAfterARestart) {
  const auto total =
      flow::broadcast(events("rules"), 100, [](int& sum, const Event& it) { sum += it.value; });
  const auto show = [](int& /*state*/, const Event& /*event*/, const int& sum, auto& context) {
    context.emit(std::to_string(sum));
  };
  const flow::Job job =
      by_key(events()) | flow::process_with<std::string>(total, 0, show) | flow::write_lines("out");
  const std::string keys = "1 0 0\n2 0 0\n3 0 0\n";
  EXPECT_OK(run_on({{"in", keys}, {"rules", "0 0 1\n"}}, job));
  EXPECT_OK(run_on({{"in", keys}}, job));
  EXPECT_OK(run_on({{"in", keys}, {"rules", "0 0 2\n"}}, job));
  EXPECT_EQ(text_of("out"), "101\n101\n101\n101\n101\n101\n103\n103\n103\n");
}

TEST_F(FollowedTables, ATablesTimesDoNotCountAndANewJoinNeedsItsOwnReader) {
  const auto text = [](const Event& /*a*/, const Event* row) {
    return std::to_string(value_of(row));
  };
  const auto stream = keyed(events());
  const auto join = [&](const char* name, const Flow<Event>& rows) {
    return flow::latest_join(stream, keyed(rows), text) | flow::named(name) |
           flow::write_lines(name);
  };
  const Flow<Event> rows = events("rows");
  EXPECT_OK(run_on({{"in", "1 500 0\n"}, {"rows", "1 0 7\n"}}, join("a", rows)));
  EXPECT_THAT(run_on({{"in", "1 600 0\n"}}, flow::together(join("a", rows), join("b", rows))),
              StatusIs(absl::StatusCode::kFailedPrecondition, "would lack the rows"));
  const auto own = flow::read_lines("rows", {.follow = true}) | flow::named("again") |
                   flow::map([](const std::string& /*line*/) { return Event{1, 0ms, 7}; });
  EXPECT_OK(run_on({}, flow::together(join("a", rows), join("b", own))));
  EXPECT_EQ(text_of("a") + text_of("b"), "7\n7\n7\n");
}

TEST_F(FollowedTables, OneThatWasDroppedOrReadOnWithoutItsOperatorCannotComeBack) {
  const auto rules =
      flow::broadcast(events("rules"), 0, [](int& sum, const Event& it) { sum += it.value; });
  const flow::Job with =
      by_key(events()) |
      flow::process_with<int>(rules, 0, [](int&, const Event&, const int&, auto&) {}) |
      chips::sink<int>();
  const flow::Job without = by_key(events()) |
                            flow::process<int>(0, [](int&, const Event&, auto&) {}) |
                            chips::sink<int>();
  const auto lacks_rows = StatusIs(absl::StatusCode::kFailedPrecondition, "would lack the rows");
  EXPECT_OK(run_on({{"in", ""}, {"rules", "0 0 1\n"}}, with));
  EXPECT_OK(run_on({}, without, {.discard = {"process/broadcast"}}));
  EXPECT_THAT(warnings.take(), ElementsAre(HasSubstr("the broadcast of")));
  EXPECT_THAT(run_on({}, with), lacks_rows);

  const Flow<Event> rows = events("rules");
  const auto joined = [&](const Flow<Event>& table) {
    return flow::together(
        flow::latest_join(by_key(events()), by_key(table), kValues) | chips::sink<Pair>(),
        rows | chips::sink<Event>());
  };
  expect_more(1);
  EXPECT_OK(run_on({{"other", ""}}, joined(rows), {.folder = "joins"}));
  EXPECT_OK(run_on({}, joined(events("other")), {.folder = "joins"}));
  EXPECT_THAT(run_on({}, joined(rows), {.folder = "joins"}), lacks_rows);
}

TEST_F(FollowedTables, AJoinEndsWithItsStreamAndTheJobStillRestarts) {
  const auto stream = keyed(flow::generate(1, [](std::int64_t /*index*/) { return Event{1}; }));
  const auto table = flow::read_lines("rows", {.follow = true}) |
                     flow::key_by([](const std::string& /*line*/) { return 1; });
  const auto row = [](const Event& /*a*/, const std::string* it) {
    return it != nullptr ? *it : "";
  };
  const flow::Job job =
      flow::latest_join(stream, table, row) | flow::aggregate(flow::tumbling(1h), flow::max()) |
      flow::map([](const auto& it) { return it.value; }) | flow::write_lines("out");
  for (const int threads : {3, 1}) {
    append("rows", std::to_string(threads) + '\n');
    const std::stop_source stop;
    const auto on_saved = [&](const flow::Saved& /*saved*/) {
      if (std::filesystem::exists("out") && !text_of("out").empty()) stop.request_stop();
    };
    EXPECT_OK(on_workers(threads, flow::checkpointed(job, {.folder = "state",
                                                           .every = 1ms,
                                                           .stop_token = stop.get_token(),
                                                           .on_saved = on_saved})));
  }
  EXPECT_EQ(text_of("out"), "3\n");
}

TEST_F(FollowedTables, TwoJoinsInARowMayShareOneAndItIsStillReadOnceTheyHaveEnded) {
  const auto rows = by_key(events("rows"));
  const auto add = [](Event it, const Event* row) { return it.value += value_of(row), it; };
  const auto text = flow::map([](const Event& it) { return std::to_string(it.value); });
  const auto stream = by_key(flow::generate(1, [](std::int64_t /*index*/) { return Event{1}; }));
  const flow::Job job =
      flow::together(flow::latest_join(by_key(flow::latest_join(stream, rows, add)), rows, add) |
                         text | flow::write_lines("out"),
                     rows | text | flow::write_lines("copy"));
  for (const std::size_t lines : {1, 2}) {
    append("rows", "1 0 " + std::to_string(lines) + '\n');
    const std::stop_source stop;
    const auto on_saved = [&](const flow::Saved& /*saved*/) {
      if (text_of("copy").size() == 2 * lines && !text_of("out").empty()) stop.request_stop();
    };
    EXPECT_OK(on_workers(2, flow::checkpointed(job, {.folder = "state",
                                                     .every = 1ms,
                                                     .stop_token = stop.get_token(),
                                                     .on_saved = on_saved})));
  }
  EXPECT_EQ(text_of("out") + text_of("copy"), "2\n1\n2\n");
}

TEST(SideOutputs, SeveralInputsShareOneSinkOfDeadLetters) {
  using Checked = std::variant<Event, std::string>;
  const auto check = flow::process<Checked>(0, [](int& /*state*/, const Event& it, auto& context) {
    it.value > 0 ? context.emit(it) : context.emit("bad");
  });
  const auto [timed, late] =
      listed({{1, 5ms, 1}, {1, 1ms, 2}, {1, 6ms, 0}}) | flow::timed(&Event::time).with_late();
  const auto [good, bad] = timed | check | flow::split();
  std::vector<Event> kept;
  std::vector<std::string> dead;
  const auto letters = flow::merge(
      Flow<std::string>(bad), late | flow::map([](const Event&) { return std::string("late"); }));
  const flow::Job first = good | chips::sink_to_list(&kept);
  EXPECT_OK(on_workers(3, flow::together(first, letters | chips::sink_to_list(&dead))));
  EXPECT_THAT(kept, ElementsAre(Event{1, 5ms, 1}));
  EXPECT_THAT(dead, UnorderedElementsAre("late", "bad"));
  EXPECT_THROW((void)flow::together(first, first.with({.name = "own"})), std::invalid_argument);
}

}  // namespace
}  // namespace weft::test
