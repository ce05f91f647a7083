// The pipe operator, the basic chips, fusion and `parallel`.
#include <latch>
#include <ranges>
#include <string>

#include "rapidcheck.h"
#include "tests/chips/support.h"

namespace weft::test {
namespace {

using namespace chips;
using Box = std::unique_ptr<int>;

Task<> squares(In<int> in, Out<int> out) {
  for (;;) {
    const int x = co_await in.read();
    co_await out.write(x * x);
  }
}

TEST(Pipe, JoinsChipsThatCanBeUsedAgain) {
  const Transducer<int, int> twice = chip(squares) | chip(squares);
  expect_output(numbers({1, 2, 3}) | twice, ElementsAre(1, 16, 81));
  expect_output(source_from_list({2}) | twice | twice, ElementsAre(65536));
}

TEST(Pipe, AwaitingRunsItToItsEndAndRethrows) {
  EXPECT_OK(run([]() -> Task<> {
    std::vector<int> got;
    const Pipeline pipeline = numbers({2, 3}) | (chip(squares) | sink_to_list(&got));
    co_await pipeline;
    co_await pipeline;
    EXPECT_THAT(got, ElementsAre(4, 9, 4, 9));
    try {
      co_await (source(1) | buffer() | procedure([](int) { throw std::range_error("stage"); }));
    } catch (const std::range_error&) {
      got.clear();
    }
    EXPECT_THAT(got, IsEmpty());
  }));
}

TEST(Pipe, FailureNeverFlushes) {
  std::vector<int> got;
  const auto fail_at_five = [](int x) { return x == 5 ? throw std::runtime_error("five") : x; };
  Pool pool(
      {.threads = 2, .on_error = [](const absl::Status& e) { EXPECT_EQ(e.message(), "five"); }});
  for (int round = 0; round < 200; ++round) {
    pool.spawn(numbers(iota(10)) | parallel(2, fail_at_five) | chip(flush_sum) |
               sink_to_list(&got));
    EXPECT_OK(pool.wait());
  }
  EXPECT_EQ(pool.stats().failed_fibres, 400);
  EXPECT_THAT(got, IsEmpty());
}

TEST(Chip, OwnsItsClosureAndGivesEachFibreACopy) {
  const auto counter = chip(
      [text = std::string(40, 'x'), n = 0](int step, Out<int> out) mutable -> Task<> {
        co_await out.write(static_cast<int>(text.size()) + (n += step));
      },
      2);
  expect_output(counter, ElementsAre(42));
}

TEST(Chip, MisuseNamesTheCause) {
  EXPECT_THAT([] { return Source<int>() | sink(); }, throws("chip is empty"));
  EXPECT_THAT([] { return parallel(0, [](int x) { return x; }); },
              throws<std::invalid_argument>("fibres from 1"));
  std::vector<Box> boxes(1);
  const Pipeline once = source_from_list(std::move(boxes)) | sink();
  EXPECT_OK(run(once));
  EXPECT_THAT(run(once), StatusIs(absl::StatusCode::kFailedPrecondition, "only once"));
}

TEST(Chip, AnEndpointBoundIntoATemporaryPipelineEndsWithIt) {
  std::vector<int> got;
  EXPECT_OK(run([&]() -> Task<> {
    auto [in, out] = channel<int>();
    spawn(numbers({1, 2}) | sink_to_channel(std::move(out)));
    co_await (source_from_channel(std::move(in)) | chip(flush_sum) | sink_to_list(&got));
  }));
  EXPECT_THAT(got, ElementsAre(3));
}

TEST(Basic, SourcesAndBlockers) {
  expect_output(source(7) | take(2), ElementsAre(7, 7));
  expect_output(source_from_list(std::views::iota(5)) | oneshot(), ElementsAre(5));
  expect_output(bound_source_from_list(std::vector{1}) | take(3),
                ElementsAre(1, std::nullopt, std::nullopt));
  expect_output(readblock<int>(), IsEmpty());
  EXPECT_OK(run(source(1) | writeblock()));
  std::vector<std::string> words = {"kept"};
  expect_output(source_from_list(std::span(words)), ElementsAre("kept"));
  EXPECT_THAT(words, ElementsAre("kept"));
}

TEST(Basic, FunctionsAndFilters) {
  const auto odd = [](int x) { return x % 2 == 1; };
  const auto text = [](auto x) { return std::to_string(x); };
  const auto half = [](int x) { return x % 2 == 0 ? std::optional(x / 2) : std::nullopt; };
  expect_output(numbers(iota(5)) | filter(odd, text), ElementsAre("1", "3"));
  expect_output(numbers(iota(5)) | (filter(half) | filter(odd)) | (function(text) | buffer(2)),
                ElementsAre("1"));
}

TEST(Basic, MoveOnlyValuesGoThrough) {
  std::vector<Box> boxes;
  for (const int x : iota(6)) boxes.push_back(std::make_unique<int>(x));
  const auto same = [](Box box) { return box; };
  EXPECT_THAT(
      output_of(source_from_list(std::move(boxes)) | function(same) | buffer() | parallel(2, same) |
                filter([](const Box& box) { return *box != 1; }) | drop(1) | take(3) | batch(2) |
                flat_map([](std::vector<Box> all) { return all; }) | throttle(1, 1s) |
                function([](Box box) { return *box; })),
      ElementsAre(2, 3, 4));
}

std::int64_t fibres_of(Source<int> source) {
  const std::int64_t before = stats().spawned_fibres;
  output_of(std::move(source));
  return stats().spawned_fibres - before;
}

TEST(Fusion, NeighbouringStatelessStagesAreOneFibre) {
  const Transducer<int, int> step = function([](int x) { return x + 1; });
  const std::int64_t alone = fibres_of(numbers({1}));
  EXPECT_EQ(fibres_of(numbers({1}) | step | (step | step)), alone);
  EXPECT_EQ(fibres_of(numbers({1}) | step | chip(squares) | step | step), alone + 2);
}

TEST(Fusion, InlinedStagesKeepTheirStateAndMayBeReplaced) {
  const auto count = function([seen = 0](int x) mutable { return 10 * x + ++seen; });
  const auto odd = filter([](int x) { return x % 2 == 1; });
  const auto boxed = function([](int x) { return std::make_unique<int>(x); });
  auto stages = count | odd | boxed | function([](auto box) { return *box; });
  expect_output(numbers({1, 2, 3}) | stages | count, ElementsAre(111, 332));
  expect_output(numbers({1, 2, 3}) | count | (odd | count), ElementsAre(111, 332));

  // The type still says what the stages were.
  stages = chip(squares) | odd | odd;
  expect_output(numbers({1, 2, 3}) | stages | count, ElementsAre(11, 92));
  auto one = count;
  one = odd | odd;
  expect_output(numbers({1, 2, 3}) | odd | one | count, ElementsAre(11, 32));
  expect_output(merge(numbers({1}) | count, numbers({3}) | odd), UnorderedElementsAre(11, 3));
}

TEST(Fusion, AVeryLongPipelineRunsAndIsFreedInConstantStack) {
  const Transducer<int, int> step = function([](int x) { return x + 1; });
  Source<int> long_way = numbers({0});
  for (int i = 0; i < 50'000; ++i) long_way = long_way | step;
  EXPECT_THAT(output_of(long_way), ElementsAre(50'000));
}

TEST(Fusion, AnEndlessFusedPipelineStillYieldsAndIsCancelled) {
  EXPECT_OK(run([]() -> Task<> {
    const auto never = [](int) { return false; };
    for (const Pipeline& endless :
         {source(1) | sink(), source(1) | filter(never) | buffer() | sink()}) {
      EXPECT_EQ((co_await scope(endless, {.timeout = 1ms})).code(),
                absl::StatusCode::kDeadlineExceeded);
    }
  }));
}

Transducer<int, int> stage_of(unsigned code) {
  const int n = static_cast<int>(code / 4 % 5) + 2;
  if (code % 4 == 0) return function([n](int x) { return (x * n + 1) % 1000; });
  if (code % 4 == 1) return filter([n](int x) { return x % n != 0; });
  if (code % 4 == 2) return scan(0, [](int sum, int x) { return (sum + x) % 1000; });
  return take(std::int64_t{n} * 4);
}

Transducer<int, int> bracketed(std::span<const unsigned> codes) {
  if (codes.size() <= 1) return codes.empty() ? epsilon<int>() : stage_of(codes[0]);
  const std::size_t cut = 1 + codes[0] / 20 % (codes.size() - 1);
  return bracketed(codes.first(cut)) | bracketed(codes.subspan(cut));
}

TEST(Fusion, FusedUnfusedAndRebracketedPipelinesAgree) {
  EXPECT_TRUE(rc::check([](const std::vector<unsigned>& codes,
                           const std::vector<std::uint8_t>& input, std::uint64_t seed) {
    Source<int> fused = numbers({input.begin(), input.end()});
    Source<int> unfused = fused;
    const Source<int> rebracketed = fused | bracketed(codes);
    for (const unsigned code : codes) {
      fused = fused | stage_of(code);
      unfused = unfused | buffer() | stage_of(code);
    }
    const std::vector<int> expected = output_of(unfused | buffer(), seed);
    RC_ASSERT(output_of(fused, seed) == expected);
    RC_ASSERT(output_of(rebracketed, seed) == expected);
  }));
}

TEST(Parallel, KeepsOrderOrNot) {
  const auto same = [](int x) { return x; };
  const auto slowly = [](int x) -> Task<int> {
    co_await sleep_for(x % 3 * 100us);
    co_return x;
  };
  expect_output(numbers(iota(2000)) | parallel(3, same), iota(2000));
  expect_output(numbers(iota(20)) | parallel(4, slowly), iota(20));
  expect_output(numbers(iota(20)) | parallel_unordered(4, slowly),
                testing::UnorderedElementsAreArray(iota(20)));
  expect_output(source(1) | parallel(2, same) | take(2), ElementsAre(1, 1));
}

TEST(Parallel, RunsOnSeveralThreadsAtOnce) {
  Pool pool({.threads = 3});
  std::latch all_inside(3);
  pool.spawn(numbers(iota(3)) |
             parallel(3, [&](int x) { return all_inside.arrive_and_wait(), x; }) | sink());
  EXPECT_OK(pool.wait());
}

TEST(Parallel, HoldsNoValueBack) {
  Pool pool({.threads = 2});
  auto there = channel<int>();
  auto back = channel<int>();
  pool.spawn(parallel(2, [](int x) { return x; })(std::move(there.in), std::move(back.out)));
  for (const int x : iota(500)) {
    ASSERT_TRUE(there.out.blocking_write(x));
    ASSERT_EQ(back.in.blocking_next(), x);
  }
}

TEST(Parallel, ReadsOnlySoFarAhead) {
  int read = 0;
  const auto first_is_slow = [](int x) -> Task<int> {
    if (x == 1) co_await sleep_for(1h);
    co_return x;
  };
  EXPECT_THAT(
      output_of(source(0) | function([&](int) { return ++read; }) | parallel(2, first_is_slow) |
                function([&](int x) { return read - x; }) | take(1)),
      ElementsAre(testing::Le(64 + 4 * 2 + 2 + 1)));
}

TEST(Placement, AStageRunsOnItsPoolAndTheRunWaitsForIt) {
  Pool away({.threads = 1});
  const auto where = [](auto) { return std::this_thread::get_id(); };
  const std::thread::id there =
      away.submit([&]() -> Task<std::thread::id> { co_return where(0); }()).get();
  EXPECT_OK(away.wait());
  expect_output(numbers({1, 2}) | on(away, function(where)), ElementsAre(there, there));
  expect_output(on(away, numbers({1, 2}) | chip(squares)) | chip(flush_sum), ElementsAre(5));
}

TEST(Placement, FailureOnEitherSideFlushesNothing) {
  Pool away({.threads = 2});
  std::vector<int> got;
  const Source<int> failing = numbers(iota(9)) | function([](int x) {
                                return x == 5 ? throw std::runtime_error("five") : x;
                              });
  const Sink<int> flushing = chip(flush_sum) | sink_to_list(&got);
  for (int round = 0; round < 100; ++round) {
    EXPECT_EQ(run(on(away, failing) | flushing), absl::UnknownError("five"));
    EXPECT_EQ(run(failing | on(away, flushing)), absl::UnknownError("five"));
  }
  EXPECT_OK(away.wait());
  away.stop();
  EXPECT_THAT(run(on(away, source(1)) | flushing),
              StatusIs(absl::StatusCode::kCancelled, "was stopped"));
  EXPECT_THAT(got, IsEmpty());
}

TEST(Range, GivesASourcesValuesItsErrorAndCancelsIt) {
  static_assert(std::ranges::input_range<SourceRange<int>>);
  std::vector<int> got;
  for (const int x : as_range(numbers({1, 2}) | chip(squares))) got.push_back(x);
  EXPECT_THAT(got, ElementsAre(1, 4));

  Pool pool({.threads = 1});
  const auto then_sleep = [](Out<int> out) -> Task<> {
    co_await out.write(1);
    co_await sleep_for(Duration::infinite());
  };
  EXPECT_EQ(*as_range(chip(then_sleep), pool).begin(), 1);
  EXPECT_THAT([&] { as_range(chip([](Out<int>) { return fail("source"); }), pool).begin(); },
              throws<std::runtime_error>("source"));
  EXPECT_OK(pool.wait());
}

}  // namespace
}  // namespace weft::test
