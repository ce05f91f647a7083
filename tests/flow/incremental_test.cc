// Checkpoints write what has changed; and the host reads state while the job runs.
#include <filesystem>
#include <future>

#include "tests/flow/changing.h"

namespace weft::test {
namespace {

using enum absl::StatusCode;

constexpr int kManyKeys = 6000;
constexpr std::size_t kStateBytes = std::size_t{kManyKeys} * (1 + 4 + 8 + 8);

// It counts each key, and forgets one whose value is 0.
class LargeState : public ChangingJob {
 protected:
  flow::Job counts() {
    const auto count = [](std::int64_t& seen, const Event& event, auto& context) {
      if (event.value == 0) return context.clear();
      context.emit(std::to_string(++seen));
    };
    internal::JobPlan plan = internal::FlowAccess::plan(
        keyed(events()) | flow::process<std::string>(std::int64_t{0}, count) |
        flow::named("counts") | flow::write_lines("out"));
    plan.sizes.slice_bytes = 2048;
    return internal::FlowAccess::planned(plan).with({.name = "large", .view = view});
  }

  static std::string lines(int count, int first, int step, int value = 1) {
    std::string text;
    for (int i = 0; i < count; ++i) {
      text += std::to_string((first + i * step) % kManyKeys) + " 0 " + std::to_string(value) + '\n';
    }
    return text;
  }

  // On the same workers as before. It gives the bytes written.
  std::size_t change(const std::string& text) {
    std::size_t written = 0;
    const auto note = [&](const flow::Saved& it) { written += (last = it).written; };
    workers = 2;
    EXPECT_OK(run_on({{"in", text}}, counts(), {.every = 1h, .on_saved = note}));
    return written;
  }

  static std::size_t on_disk() {
    std::size_t bytes = 0;
    for (const auto& it : std::filesystem::directory_iterator("state")) bytes += it.file_size();
    return bytes;
  }

  // Runs until the test has done `meanwhile`.
  template <typename F>
  void while_running(const flow::Job& job, F meanwhile) {
    const std::stop_source stop;
    Pool pool({.threads = 3});
    pool.spawn(
        flow::checkpointed(job, {.folder = "state", .every = 1ms, .stop_token = stop.get_token()}));
    meanwhile();
    stop.request_stop();
    EXPECT_OK(pool.wait());
  }

  flow::StateView view;
  flow::Saved last;
};

TEST_F(LargeState, ACheckpointWritesWhatHasChangedAndTheDiskStaysInProportion) {
  EXPECT_GE(change(lines(kManyKeys, 0, 1)), kStateBytes);
  std::size_t written = 0;
  constexpr int kRuns = 20;
  for (int run = 0; run < kRuns; ++run) {
    written += change(lines(kManyKeys / 25, run * 1237, 17));
    EXPECT_LT(on_disk(), 2 * kStateBytes);
  }
  EXPECT_LT(written / kRuns, kStateBytes / 5);
  change(lines(kManyKeys - 10, 0, 1, /*value=*/0));
  change(lines(1, 0, 1));
  EXPECT_LT(on_disk(), kStateBytes / 10);
  EXPECT_THAT(
      io::prometheus_text({}),
      HasSubstr("weft_flow_checkpoint_size_bytes{flow=\"large\"} " + std::to_string(last.bytes)));
}

TEST_F(LargeState, TheDiskShrinksWhenAFewLargeValuesDo) {
  const auto resize = [](std::string& text, const Event& it, auto& /*context*/) {
    text.resize(it.value);
  };
  const flow::Job job =
      keyed(events()) | flow::process<int>(std::string(), resize) | chips::sink<int>();
  for (const std::string& text :
       {lines(1000, 0, 1) + lines(100, 0, 10, 100'000), lines(100, 0, 10), lines(1, 0, 1, 2)}) {
    workers = 1;
    EXPECT_OK(run_on({{"in", text}}, job, {.every = 1h}));
  }
  EXPECT_LT(on_disk(), 100'000U);
}

TEST_F(LargeState, ADamagedPieceIsFoundAndNothingOfItIsUsed) {
  change(lines(kManyKeys, 0, 1));
  change(lines(kManyKeys, 0, 1));
  const std::string both = text_of("out");
  const auto damage = [](std::uint64_t number) {
    std::fstream("state/piece-" + std::to_string(number) + ".0").seekp(100).put('!');
  };
  damage(last.number);
  std::filesystem::resize_file("in", std::filesystem::file_size("in") / 2);
  change(lines(kManyKeys, 0, 1));
  EXPECT_THAT(warnings.take(), ElementsAre(HasSubstr("has a wrong checksum")));
  EXPECT_TRUE(text_of("out") == both);
  damage(last.number);
  damage(last.number - 2);
  EXPECT_THAT(run_on({}, counts()), StatusIs(kDataLoss, "There is no other"));
}

TEST_F(LargeState, TheHostReadsItFromAnyThreadAndAfterARestart) {
  using Count = std::int64_t;
  const auto count_of = [this](int key) { return view.get<Count>("counts", key); };
  EXPECT_THAT(count_of(1).status(), StatusIs(kUnavailable, "not running"));
  change(lines(kManyKeys, 0, 1));
  while_running(counts(), [&] {
    ASSERT_TRUE(eventually([&] { return count_of(0).ok(); }));
    EXPECT_EQ(*count_of(kManyKeys), std::nullopt);
    append("in", lines(kManyKeys, 0, 1));
    for (int key = 0; key < kManyKeys; key += 7) {
      ASSERT_GE(*count_of(key), 1);
      ASSERT_TRUE(eventually([&] { return *count_of(key) == 2; }));
    }
    EXPECT_OK(sync_wait(flow::keep_savepoint("state", "kept")));
    EXPECT_THAT(view.get<Count>("cuonts", 1).status(), StatusIs(kNotFound, "\"counts\""));
    EXPECT_THAT(view.get<int>("counts", 1).status(), StatusIs(kInvalidArgument, "what it gives"));
    EXPECT_THAT(view.get<Count>("counts", "1").status(), StatusIs(kInvalidArgument, "its key"));
    EXPECT_THAT(run(counts()), StatusIs(kInvalidArgument, "has this job's StateView"));
  });
  EXPECT_THAT(count_of(1).status(), StatusIs(kUnavailable, "not running"));
}

TEST_F(LargeState, TheHostSeesWindowsThatAreOpenButAnOperatorDoesNot) {
  using Sum = flow::Windowed<int, Ms, std::int64_t>;
  std::promise<absl::Status> inside;
  const auto value = [&](const Event& it) {
    if (it.value == 8) inside.set_value(view.windows<Sum>("sessions", 1).status());
    return it.value;
  };
  const auto drop = chips::sink<Sum>();
  const flow::Job job =
      keyed(events(), {.lateness = 5ms}) |
      flow::fork(
          flow::aggregate(flow::sliding(20ms, 10ms), flow::sum(&Event::value)) |
              flow::named("sums") | drop,
          flow::aggregate(flow::sessions(4ms), flow::sum(value)) | flow::named("sessions") | drop);
  append("in", "1 5 1\n1 12 2\n1 16 4\n2 16 8\n");
  while_running(job.with({.view = view}), [&] {
    const auto has = [&](const char* name, const std::vector<Sum>& sums) {
      return eventually(
          [&] { return view.windows<Sum>(name, 1).value_or(std::vector<Sum>()) == sums; });
    };
    EXPECT_TRUE(has("sums", {{1, 0ms, 20ms, 7}, {1, 10ms, 30ms, 6}}));
    EXPECT_TRUE(has("sessions", {{1, 12ms, 16ms, 2}, {1, 16ms, 20ms, 4}}));
    EXPECT_THAT(inside.get_future().get(), StatusIs(kFailedPrecondition, "its own job"));
  });
}

}  // namespace
}  // namespace weft::test
