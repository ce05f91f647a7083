// Stream operators, windows, junctions, alternatives and the chips on descriptors.
#include <string>

#include "tests/chips/support.h"

namespace weft::test {
namespace {

using namespace chips;
using Lists = std::vector<std::vector<int>>;

// Writes each number at that many seconds.
Source<int> at_seconds(std::vector<int> times) {
  return chip([times = std::move(times)](Out<int> out) -> Task<> {
    for (const int time : times) {
      co_await sleep_until(TimePoint(time * 1s));
      co_await out.write(time);
    }
  });
}

int seconds_now() { return static_cast<int>(now().time_since_epoch() / 1s); }

// Puts the time of writing in front of each list.
const auto kStamp = [](std::vector<int> values) {
  values.insert(values.begin(), seconds_now());
  return values;
};

TEST(Stream, TakesDropsAndFolds) {
  const Source<int> five = numbers(iota(5, 1));
  expect_output(five | drop(1) | take_while([](int x) { return x < 4; }), ElementsAre(2, 3));
  expect_output(five | take(0), IsEmpty());
  expect_output(five | take(2) | flat_map([](int x) { return std::vector(x, x); }),
                ElementsAre(1, 2, 2));
  expect_output(five | scan(0, std::plus()), ElementsAre(1, 3, 6, 10, 15));
  expect_output(five | fold(std::string(), [](std::string& s, int x) { s += std::to_string(x); }),
                ElementsAre("12345"));
  expect_output(numbers({}) | fold(7, std::plus()), ElementsAre(7));
  EXPECT_THAT([] { return take(-1); }, throws<std::invalid_argument>("not -1"));
}

TEST(Stream, BatchesByCountAndTime) {
  expect_output(numbers(iota(5)) | batch(2), Lists{{0, 1}, {2, 3}, {4}});
  EXPECT_EQ(output_of(at_seconds({1, 2, 3, 4, 8, 30}) | batch(3, 10s) | function(kStamp)),
            (Lists{{3, 1, 2, 3}, {14, 4, 8}, {30, 30}}));
}

TEST(Stream, ThrottleTicksAndLatch) {
  const auto when = [](auto) { return seconds_now(); };
  EXPECT_THAT(output_of(numbers(iota(5)) | throttle(2, 10s) | function(when)),
              ElementsAre(0, 0, 10, 10, 20));
  EXPECT_THAT(output_of(ticks(5s) | take(2) | function(when)), ElementsAre(5, 10));
  EXPECT_THAT(output_of(zip(at_seconds({2, 4, 6, 9}), at_seconds({1, 3, 5}) | latch()) |
                        function([](std::tuple<int, int> both) { return std::get<1>(both); })),
              ElementsAre(1, 3, 5, 5));
}

TEST(Window, ByTheClock) {
  const auto values = [](Window<int> window) { return kStamp(std::move(window.values)); };
  EXPECT_EQ(output_of(at_seconds({1, 9, 10, 3599, 3601}) | tumbling_window(10s) | function(values)),
            (Lists{{10, 1, 9}, {20, 10}, {3600, 3599}, {3601, 3601}}));
  EXPECT_EQ(output_of(at_seconds({6, 12, 40}) | sliding_window(10s, 5s) | function(values)),
            (Lists{{10, 6}, {15, 6, 12}, {20, 12}, {40, 40}, {40, 40}}));
  EXPECT_THAT([] { return sliding_window(1s, 2s); }, throws<std::invalid_argument>("step"));
}

TEST(Window, ByEventTimeWithAWatermarkAndLateValues) {
  const auto time_of = [](int x) { return std::chrono::seconds(x); };
  const auto with_start = [](Window<int, std::chrono::nanoseconds> window) {
    window.values.insert(window.values.begin(), static_cast<int>(window.start / 1s));
    return window.values;
  };
  std::vector<int> late;
  EXPECT_EQ(output_of(numbers({-1, 1, 12, 9, 13, 8, 25}) |
                      divert(tumbling_event_window(10s, 3s, time_of), sink_to_list(&late)) |
                      function(with_start)),
            (Lists{{-10, -1}, {0, 1, 9}, {10, 12, 13}, {20, 25}}));
  EXPECT_THAT(late, ElementsAre(8));
  expect_output(numbers({6, 11, 7, 2}) |
                    divert(sliding_event_window(10s, 5s, 0s, time_of), sink()) |
                    function(with_start),
                Lists{{0, 6}, {5, 6, 11, 7}, {10, 11}});
}

TEST(Junction, ZipsMergesAndBroadcasts) {
  expect_output(zip(numbers({1, 2}), source('x')),
                ElementsAre(std::tuple(1, 'x'), std::tuple(2, 'x')));
  expect_output(merge(numbers({1, 2}), numbers({3})) | fold(0, std::plus()), ElementsAre(6));
  std::vector<int> one;
  std::vector<int> three;
  EXPECT_OK(run(source(4) |
                broadcast(take<int>(1) | sink_to_list(&one), take(3) | sink_to_list(&three))));
  EXPECT_THAT(one, ElementsAre(4));
  EXPECT_THAT(three, ElementsAre(4, 4, 4));
}

TEST(Junction, PartitionKeepsAStateForEachKey) {
  const auto last_digit = [](int x) { return x % 10; };
  expect_output(numbers({1, 12, 21, 2, 3}) | partition(last_digit, fold(0, std::plus())),
                UnorderedElementsAre(22, 14, 3));
  expect_output(source(1) | partition(last_digit, scan(0, std::plus())) | take(3),
                ElementsAre(1, 2, 3));
}

Transducer<int, int> adding(int n, int below = 100) {
  return filter([=](int x) { return x + n < below; }, [=](int x) { return x + n; });
}

TEST(Choice, ListsAlternativesAndRepetition) {
  const Source<int> zero = numbers({0});
  expect_output(pipe(zero, pipeline_list({adding(1), adding(2)})), ElementsAre(3));
  expect_output(zero | pipeline_list<int>({}), ElementsAre(0));
  expect_output(numbers({0, 10}) | tryall_list({adding(1), adding(200), adding(2)}),
                UnorderedElementsAre(1, 2, 11, 12));
  expect_output(source(0) | tryall_list({adding(1)}) | take(1), ElementsAre(1));
  expect_output(zero | optional(adding(5)), UnorderedElementsAre(0, 5));
  expect_output(zero | oneormore(adding(2, 7)), ElementsAre(2, 4, 6));
  expect_output(zero | zeroormore(optional(adding(1, 3))), ElementsAre(0, 1, 2));
  expect_output(zero | oneormore(epsilon<int>()), ElementsAre(0));
  EXPECT_EQ(output_of(zero | oneormore(adding(1, 5000))).size(), 4999U);
}

TEST(Choice, DelegatorsFollowThePointer) {
  Transducer<int, int> target;
  const Source<int> first = numbers({0, 1}) | deref_first_read(&target);
  target = adding(1);
  expect_output(first, ElementsAre(1, 2));
  target = optional(adding(1, 3) | deref_each_read(&target));
  expect_output(numbers({0}) | target, UnorderedElementsAre(0, 1, 2));
}

Source<int> conditional(const Chip<In<bool>, In<int>, In<int>, Out<int>>& chip) {
  Circuit circuit;
  const auto [condition, if_true, if_false, result] = circuit.add(chip);
  circuit.connect(condition, std::get<0>(circuit.add(source_from_list({true, false, true}))));
  circuit.connect(if_true, std::get<0>(circuit.add(numbers({1, 2, 3}))));
  circuit.connect(if_false, std::get<0>(circuit.add(numbers({-1, -2}))));
  return circuit.as_chip(result);
}

TEST(Choice, EagerConditionalReadsBothAndLazyOnlyOne) {
  expect_output(conditional(eagerconditional<int>()), ElementsAre(1, -2));
  expect_output(conditional(lazyconditional<int>()), ElementsAre(1, -1, 2));
}

Source<std::string> lines_of(const std::string& text, LineOptions options) {
  io::Pipe pipe = *io::make_pipe();
  EXPECT_OK(run(source_from_list({text}) | write_chunks(std::move(pipe.writer))));
  return read_lines(std::move(pipe.reader), std::move(options));
}

TEST(IoChips, LinesAndTheirLimit) {
  using enum LineOptions::TooLong;
  const std::string text = "a\r\nlonger\n\nb";
  EXPECT_THAT(output_of(lines_of(text, {})), ElementsAre("a", "longer", "", "b"));
  EXPECT_THAT(output_of(lines_of(text, {.max_length = 2, .too_long = kSkip})),
              ElementsAre("a", "", "b"));
  EXPECT_THAT(output_of(lines_of(text, {.max_length = 2, .too_long = kTruncate})),
              ElementsAre("a", "lo", "", "b"));
  EXPECT_THAT(run(lines_of(text, {.max_length = 2}) | sink()),
              StatusIs(absl::StatusCode::kResourceExhausted, "line 2"));
}

TEST(IoChips, AFailureOrAStopReachesAWaitingSource) {
  const io::Pipe pipe = *io::make_pipe();
  EXPECT_EQ(run(read_chunks(pipe.reader) | chip([](In<std::string>) { return fail("sink"); })),
            absl::UnknownError("sink"));
  const std::stop_source stop;
  std::vector<std::string> got;
  EXPECT_OK(run([&]() -> Task<> {
    const auto stop_at_b = [&](std::string line) {
      if (line == "b") stop.request_stop();
      return line;
    };
    spawn(source_from_list({std::string("a"), std::string("b")}) | write_lines(pipe.writer));
    co_await (read_lines(pipe.reader, {.stop_token = stop.get_token()}) | function(stop_at_b) |
              batch(9) | procedure([&](std::vector<std::string> all) { got = std::move(all); }));
  }));
  EXPECT_THAT(got, ElementsAre("a", "b"));
}

TEST(IoChips, ASlowConsumerHoldsTheWriterBack) {
  Pool pool({.threads = 2});
  const io::Pipe pipe = *io::make_pipe();
  const auto unread = channel<std::string>();
  std::atomic<int> written = 0;
  const auto counted = [&](std::string line) { return ++written, line; };
  pool.spawn(source(std::string(1023, 'x') + "\n") | function(counted) | write_chunks(pipe.writer));
  pool.spawn(read_lines(pipe.reader) | sink_to_channel(unread.out));
  // At rest: both pipelines' waiting fibres, and the writer, which waits for the pipe.
  ASSERT_TRUE(eventually(
      [&] { return pool.stats().sleeping_fibres == 3 && pool.stats().waiting_fibres == 3; }));
  EXPECT_LT(written, 2200);
}

TEST(IoChips, ConnectionsAreCappedAndEndAtTheStop) {
  const io::Listener listener = *io::listen_tcp("127.0.0.1", 0);
  const std::stop_source stop;
  EXPECT_OK(run([&]() -> Task<> {
    auto [accepted, out] = channel<io::Stream>(9);
    spawn(connections(listener, {.max_open = 2, .stop_token = stop.get_token()})(std::move(out)));
    for (int i = 0; i < 3; ++i) {
      EXPECT_OK((co_await io::connect_tcp("127.0.0.1", listener.port())).status());
    }
    io::Stream first = co_await accepted.read();
    const io::Stream second = co_await accepted.read();
    EXPECT_EQ((co_await select(accepted.read(), timeout(20ms))).index(), 1U);
    first = {};
    EXPECT_TRUE(co_await accepted.read());
    stop.request_stop();
    EXPECT_FALSE(co_await accepted.next());
  }));
}

TEST(IoChips, ARunStaysWhileItsConnectionsAreAtTheCapAndHaveAReader) {
  const io::Listener listener = *io::listen_tcp("127.0.0.1", 0);
  const std::stop_source stop;
  Pool pool({.threads = 1});
  const auto dial = [&] {
    return pool.submit(io::connect_tcp("127.0.0.1", listener.port())).get();
  };
  const std::array clients = {dial(), dial()};
  int served = 0;
  const auto serve = [&](io::Stream stream) {
    if (++served == 2) stop.request_stop();
    pool.spawn([](io::Stream /*open*/) -> Task<> { co_await sleep_for(20ms); }, std::move(stream));
  };
  EXPECT_OK(run(connections(listener, {.max_open = 1, .stop_token = stop.get_token()}) |
                procedure(serve)));
  EXPECT_EQ(served, 2);

  const auto last = dial();
  std::vector<io::Stream> kept;
  EXPECT_OK(run(connections(listener, {.max_open = 1}) | take(1) | sink_to_list(&kept)));
  EXPECT_EQ(kept.size(), 1U);
}

TEST(Windows, AnEventTimeThatNanosecondsCannotHoldIsAnError) {
  for (const std::int64_t far : {1'700'000'002'000, -1'700'000'002'000}) {
    const auto time_of = [far](int x) { return std::chrono::seconds(x == 0 ? far : x); };
    const absl::Status status =
        run(numbers({1, 0, 2}) | divert(tumbling_event_window(10s, 0s, time_of), sink()) | sink());
    EXPECT_THAT(std::string(status.message()), HasSubstr("too far from zero"));
  }
}

TEST(Choice, OptionalHoldsItsInputBack) {
  std::int64_t most_fibres = 0;
  const auto slow_sink = [&](In<int> in) -> Task<> {
    for (int i = 0; i < 1000; ++i) {
      co_await in.read();
      co_await sleep_for(1s);
      most_fibres = std::max(most_fibres, stats().live_fibres);
    }
  };
  EXPECT_OK(run(source(1) | optional(adding(1)) | chip(slow_sink), {.virtual_time = true}));
  EXPECT_LT(most_fibres, 100);
}

}  // namespace
}  // namespace weft::test
