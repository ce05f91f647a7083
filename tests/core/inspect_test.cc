// Names, logical stacks, traces and the watchdog.
#include <map>
#include <set>
#include <stdexcept>

#include "nlohmann/json.hpp"
#include "tests/support.h"

namespace weft::test {
namespace {

using ::testing::AllOf;
using ::testing::ContainsRegex;
using ::testing::StartsWith;

std::string at(int line) { return " at tests/core/inspect_test.cc:" + std::to_string(line); }

constexpr int kInnerLine = __LINE__ + 1;
Task<int> inner(In<int> in) { co_return co_await in.read(); }

constexpr int kOuterLine = __LINE__ + 3;
Task<> outer(In<int> in, std::string name) {
  name_fibre(name);
  if (co_await inner(std::move(in)) < 0) co_await when_all(fail("negative"), spin_for_ever());
}

TEST(Dump, GivesEachFibresNameAndStack) {
  Pool pool({.threads = 1});
  auto [in, out] = channel<int>();
  pool.spawn(outer(std::move(in), "the \"first\"\nclient"));
  ASSERT_TRUE(eventually([&] { return pool.stats().waiting_fibres == 1; }));
  EXPECT_THAT(dump(), AllOf(HasSubstr(R"(fibre 1 "the \"first\"\nclient", spawned at)"),
                            ContainsRegex("::inner" + at(kInnerLine) + "\n  in .*::outer" +
                                          at(kOuterLine))));
  EXPECT_THAT([] { name_fibre("main"); }, throws("outside a fibre"));
}

Task<> fail_deep_inside() {
  auto [in, out] = channel<int>(1);
  co_await out.write(-1);
  try {
    co_await fail("caught");
  } catch (const std::runtime_error& error) {
    EXPECT_STREQ(error.what(), "caught");
  }
  co_await outer(std::move(in), "worker");
}

TEST(Status, EndsWithTheStackOnlyWhenAsked) {
  EXPECT_EQ(run(fail_deep_inside()), absl::UnknownError("negative"));
  add_stacks_to_statuses(true);
  every_way(fail_deep_inside, [](const absl::Status& status) {
    EXPECT_THAT(std::string(status.message()),
                AllOf(StartsWith("negative\nweft: thrown in the fibre"),
                      ContainsRegex("::fail at [^\n]*\n  in [^\n]*::outer" + at(kOuterLine) +
                                    "\n  in [^\n]*::fail_deep_inside at [^\n]*$")));
  });
  add_stacks_to_statuses(false);
}

Task<> hold_until(std::string name, std::function<bool()> condition) {
  name_fibre(name);
  EXPECT_TRUE(eventually(condition));
  co_return;
}

TEST(Trace, RecordsSlicesHandOffsAndStealsOfAPoolThatIsRunning) {
  Pool pool({.threads = 2, .name = "traced"});
  std::atomic<bool> stolen = false;
  const auto talk = []() -> Task<> {
    auto [in, out] = channel<int>();
    spawn(write_all(iota(100), std::move(out)));
    co_await outer(in, "\xff\"é");
    while (co_await in.next()) {
    }
  };
  pool.spawn(talk);
  EXPECT_OK(pool.wait());
  start_trace();
  EXPECT_THAT([] { start_trace(); }, throws("being recorded"));
  pool.spawn(talk);
  pool.spawn([&]() -> Task<> {
    spawn(hold_until("thief's", [&] { return stolen = true; }));
    co_await hold_until("victim", [&] { return stolen.load(); });
  });
  EXPECT_OK(pool.wait());
  const auto trace = nlohmann::json::parse(stop_trace());
  std::map<std::string, int> counts;
  std::set<std::uint64_t> arrows;
  for (const auto& event : trace.at("traceEvents")) {
    ++counts[event.at("name")];
    if (event.contains("flow_out")) arrows.insert(event.at("bind_id").get<std::uint64_t>());
    if (event.contains("flow_in"))
      counts["arrow"] += static_cast<int>(arrows.erase(event.at("bind_id")));
  }
  EXPECT_GE(counts["ÿ\"é"], 10);
  EXPECT_GE(counts["arrow"], 20);
  EXPECT_GE(counts["steal"], 1);
  EXPECT_GE(counts["thread_name"], 2);
  EXPECT_THAT([] { stop_trace(); }, throws("start_trace first"));
}

TEST(Trace, KeepsTheNewestEventsAndSaysHowManyItForgot) {
  start_trace({.events_per_thread = 10});
  EXPECT_OK(run([]() -> Task<> {
    for (int i = 0; i < 99; ++i) co_await yield();
  }));
  const auto trace = nlohmann::json::parse(stop_trace());
  EXPECT_EQ(trace.at("traceEvents").size(), 11U);
  EXPECT_EQ(trace.at("otherData").at("forgotten_events"), 91);
}

TEST(Watchdog, NamesAFibreThatHoldsItsWorker) {
  std::atomic<int> told = 0;
  const Watchdog watchdog(5ms, [&](const absl::Status& status) {
    if (status.message().find("\"hog\" spawned at") == std::string::npos) return;
    EXPECT_THAT(status, StatusIs(absl::StatusCode::kDeadlineExceeded, "worker 0 of pool \"busy\""));
    ++told;
  });
  Pool pool({.threads = 1, .name = "busy"});
  pool.spawn(hold_until("hog", [&] { return told > 0; }));
  EXPECT_OK(pool.wait());
  EXPECT_EQ(told, 1);
  EXPECT_THAT([] { Watchdog(0ms); }, throws<std::invalid_argument>("millisecond"));
}

}  // namespace
}  // namespace weft::test
