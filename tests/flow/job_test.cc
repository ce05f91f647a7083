// Operators, failures, limits, files, metrics and drawings.
#include <filesystem>
#include <fstream>

#include "tests/flow/support.h"

namespace weft::test {
namespace {

Flow<int> numbers(int count) {
  return flow::generate(count, [](std::int64_t i) { return static_cast<int>(i); });
}

Flow<Event> events(int count, int keys) {
  return numbers(count) | flow::map([keys](int i) { return Event{i % keys, Ms(i), i}; });
}

auto discard() {
  return chips::procedure([](const auto& /*value*/) {});
}

absl::Status run_on(int threads, const flow::Job& job) {
  Pool pool({.threads = threads});
  pool.spawn(job);
  return pool.wait();
}

std::string file_of(const std::string& name, const std::string& text) {
  const std::string path = testing::TempDir() + name;
  std::ofstream(path) << text;
  return path;
}

TEST(Values, KeepTheirOrder) {
  expect_values(numbers(10'000) |
                    flow::flat_map([](int i) { return std::array{2 * i, 2 * i + 1}; }) |
                    flow::filter([](int i) { return i < 15'000; }) |
                    flow::map([](int i) { return std::make_unique<int>(i); }) |
                    flow::map([](std::unique_ptr<int> i) { return *i; }),
                testing::Eq(iota(15'000)));
}

TEST(Values, AnAsynchronousMapKeepsItsBound) {
  std::atomic<int> calls = 0;
  const auto look_up = [&calls](int i) -> Task<int> {
    EXPECT_LE(++calls, 4);
    co_await yield();
    --calls;
    co_return i + 1;
  };
  expect_values(numbers(500) | flow::map_async(4, look_up), testing::Eq(iota(500, 1)));
}

TEST(Values, AForkGivesEachBranchAllAndAFlowIsASource) {
  std::vector<int> first;
  std::vector<int> second;
  EXPECT_OK(run_on(2, numbers(5000) | flow::fork(chips::sink_to_list(&first),
                                                 flow::map([](int i) { return i + 1; }) |
                                                     chips::sink_to_list(&second))));
  EXPECT_EQ(first, iota(5000));
  EXPECT_EQ(second, iota(5000, 1));
  first.clear();
  EXPECT_OK(run(Source<int>(numbers(1'000'000)) | chips::take(3) | chips::sink_to_list(&first)));
  EXPECT_EQ(first, iota(3));
}

TEST(Aggregators, GiveWhatTheySay) {
  const auto value = &Event::value;
  expect_values(
      keyed(listed({{0, 1ms, 3}, {0, 2ms, 1}, {0, 3ms, 3}, {0, 4ms, 5}})) |
          flow::aggregate(flow::tumbling(1s),
                          flow::all(flow::min(value), flow::max(value), flow::mean(value),
                                    flow::top(1, value), flow::distinct(value),
                                    flow::count_distinct(value), flow::to_vector(value))) |
          flow::map([](const auto& window) { return window.value; }),
      ElementsAre(testing::FieldsAre(1, 5, 3.0, ElementsAre(Event{0, 4ms, 5}), ElementsAre(1, 3, 5),
                                     3, ElementsAre(3, 1, 3, 5))));
}

TEST(Failure, NamesTheOperatorAndWritesNoPartialWindow) {
  for (const int threads : {1, 2, 7}) {
    std::vector<Row> rows;
    const auto check = [](const Event& event) {
      if (event.value == 150'500) throw std::runtime_error("a bad event");
      return true;
    };
    const absl::Status status =
        run_on(threads, keyed(events(200'000, 1)) | flow::filter(check) | flow::named("check") |
                            flow::aggregate(flow::tumbling(1s), flow::count()) | as_rows() |
                            chips::sink_to_list(&rows));
    EXPECT_THAT(status.ToString(), testing::AllOf(HasSubstr("a bad event"), HasSubstr("check")));
    EXPECT_LE(rows.size(), 150);
    for (const Row& row : rows) EXPECT_EQ(get<3>(row), 1000);
  }
}

TEST(Failure, OfASourceOrASinkFailsTheJob) {
  auto ends = channel<Event>(1);
  EXPECT_TRUE(ends.out.try_write({}));
  ends.out.fail(absl::DataLossError("torn"));
  std::vector<Row> rows;
  EXPECT_THAT(run_on(2, keyed(chips::source_from_channel(ends.in)) |
                            flow::aggregate(flow::tumbling(1s), flow::count()) | as_rows() |
                            chips::sink_to_list(&rows)),
              StatusIs(absl::StatusCode::kDataLoss, "torn"));
  EXPECT_THAT(rows, IsEmpty());
  EXPECT_THAT(
      run_on(2, numbers(100'000) | chips::procedure([](int) { throw std::runtime_error("full"); }))
          .ToString(),
      HasSubstr("full"));
  EXPECT_FALSE(run_on(2, numbers(9) | flow::map([](int i) { return std::to_string(i); }) |
                             flow::write_lines("/dev/full"))
                   .ok());
}

TEST(State, PastTheLimitFailsTheJobUnlessItEnds) {
  const auto distinct = keyed(events(400'000, 400'000));
  const flow::JobOptions limit = {.memory_limit = 8 << 20};
  for (const int threads : {1, 2}) {
    EXPECT_THAT(run_on(threads, (distinct | flow::deduplicate() | discard()).with(limit)),
                StatusIs(absl::StatusCode::kResourceExhausted, "deduplicate"));
    EXPECT_OK(run_on(threads, (distinct | flow::deduplicate(1s) | discard()).with(limit)));
    EXPECT_OK(run_on(threads,
                     (distinct | flow::aggregate(flow::sliding(2s, 1s), flow::count()) | discard())
                         .with(limit)));
  }
}

TEST(Misuse, IsRefused) {
  EXPECT_THROW(flow::tumbling(0s), std::invalid_argument);
  EXPECT_THROW(flow::sliding(1s, 2s), std::invalid_argument);
  EXPECT_THROW(flow::timed(&Event::time, {.max_jump = 0s}), std::invalid_argument);
}

TEST(Files, LinesComeBackAsTheyWereWritten) {
  const std::string path = testing::TempDir() + "lines";
  const auto text = [](int i) { return std::string(i % 40, 'x') + std::to_string(i); };
  EXPECT_OK(run_on(2, numbers(60'000) | flow::map(text) | flow::write_lines(path)));
  std::vector<std::string> lines;
  for (const int i : iota(60'000)) lines.push_back(text(i));
  on_any_workers(flow::read_lines(path), [&](const auto& found) { EXPECT_TRUE(found == lines); });
  expect_values(flow::read_lines(file_of("marked", "\xEF\xBB\xBFx\r\n\ny")),
                ElementsAre("x", "", "y"));
  expect_values(flow::read_lines(file_of("empty", "")), IsEmpty());
}

TEST(Files, ThatCannotBeReadFailTheJob) {
  EXPECT_THAT(run_on(2, flow::read_lines("no-such-file") | discard()),
              StatusIs(absl::StatusCode::kNotFound, "no-such-file"));
  EXPECT_THAT(
      run_on(2, flow::read_lines(file_of("long", "12345\n"), {.max_length = 4}) | discard()),
      StatusIs(absl::StatusCode::kResourceExhausted, "long"));
}

TEST(Files, AreFollowedThroughRotation) {
  const std::string path = file_of("followed", "one\ntw");
  Pool pool({.threads = 2});
  auto lines = channel<std::string>(9);
  pool.spawn(flow::read_lines(path, {.follow = true, .stop_token = pool.stop_token()}) |
             chips::sink_to_channel(std::move(lines.out)));
  EXPECT_EQ(lines.in.blocking_next(), "one");
  std::ofstream(path, std::ios::app) << "o\n";
  std::filesystem::rename(path, path + ".1");
  file_of("followed", "three\n");
  EXPECT_EQ(lines.in.blocking_next(), "two");
  EXPECT_EQ(lines.in.blocking_next(), "three");
  EXPECT_OK(pool.shutdown(60s));
}

TEST(Reports, ShowEachOperator) {
  const flow::Job job = keyed(events(1000, 10)) |
                        flow::aggregate(flow::tumbling(100ms), flow::count()) |
                        flow::named("a \"b\"") | discard();
  EXPECT_THAT(flow::to_dot(job), testing::AllOf(HasSubstr("digraph"), HasSubstr(R"(a \"b\")")));
  EXPECT_OK(run_on(2, job.with({.name = "shown"})));
  const std::string text = io::prometheus_text({});
  const std::string labels = R"({flow="shown",operator="a \"b\""})";
  EXPECT_THAT(text, HasSubstr("weft_flow_values_in_total" + labels + " 1000\n"));
  EXPECT_THAT(text, HasSubstr("weft_flow_values_out_total" + labels + " 100\n"));
  for (const char* name : {"watermark_lag_seconds", "state_bytes", "held_back_seconds_total"}) {
    EXPECT_THAT(text, HasSubstr(name + labels));
  }
}

}  // namespace
}  // namespace weft::test
