// What is on its way through a job is bounded, in bytes and in time.
#include <ranges>
#include <stop_token>

#include "tests/flow/folder.h"
#include "tests/flow/support.h"

namespace weft::test {
namespace {

class Bounds : public InFolder {};

// It claims to be large, and counts how many there are.
struct Heavy {
  static inline std::atomic<int> alive = 0;
  static inline std::atomic<int> most = 0;

  Heavy() { most = std::max(most.load(), ++alive); }
  Heavy(const Heavy& /*other*/) : Heavy() {}
  Heavy& operator=(const Heavy&) = default;
  ~Heavy() { --alive; }

  static std::size_t heap_bytes() { return 100'000; }
};

auto events(std::int64_t count, int keys) {
  return keyed(flow::generate(
      count, [keys](std::int64_t i) { return Event{static_cast<int>(i % keys), Ms(i)}; }));
}

TEST_F(Bounds, EveryOperatorGivesItsResultsInPieces) {
  constexpr int kCount = 10'000;
  const auto heavy = [](const auto&... /*any*/) { return Heavy(); };
  const auto later = [](Event /*event*/) -> Task<Heavy> { co_return Heavy(); };
  const auto wait = [](int& /*state*/, const Event& it, auto& context) {
    context.set_timer(it.time + 1h);
  };
  const auto ring = [](int& /*state*/, auto& context) { context.emit({}); };
  const auto weigh = flow::aggregator(0, [](int&, const Event&) {}, [](int&, const int&) {}, heavy);
  const auto value = flow::map([](const auto& window) { return window.value; });
  const auto many = flow::flat_map(
      [=](const Event&) { return std::views::iota(0, kCount) | std::views::transform(heavy); });
  const std::vector<Flow<Heavy, Ms>> flows = {
      flow::generate(kCount, heavy) | flow::timed([](const Heavy&) { return 0ms; }),
      events(1, 1) | many,
      events(kCount, kCount) | flow::aggregate(flow::tumbling(1h), flow::count()) |
          flow::map(heavy),
      events(kCount, kCount) | flow::map_async(4, later),
      events(10, 10) | flow::aggregate(flow::sliding(1000h, 1h), weigh) | value,
      events(kCount, kCount) | flow::aggregate(flow::sessions(1h), weigh) | value,
      events(kCount, 3) | flow::process<Heavy>(0, wait, ring),
      flow::table_join(keyed(flow::generate(kCount, [](std::int64_t) { return Event(); })),
                       events(1, 1), heavy),
      flow::merge(events(1, 1) | many, events(0, 1) | many),
      flow::join(events(100, 1), events(100, 1), flow::tumbling(1h), heavy)};
  for (const Flow<Heavy, Ms>& values : flows) {
    for (const int threads : {1, 3}) {
      int count = Heavy::most = 0;
      EXPECT_OK(on_workers(threads, values | chips::procedure([&](const Heavy&) { ++count; })));
      EXPECT_EQ(count, kCount);
      EXPECT_LT(Heavy::most, 500) << &values - flows.data();
    }
  }
}

TEST_F(Bounds, AnInputThatRunsAheadIsHeldBackWhateverElseReadsIt) {
  append("quiet", "0\n");
  std::atomic<std::int64_t> made = 0;
  const auto busy = flow::generate(std::int64_t{1} << 40,
                                   [&](std::int64_t i) { return ++made, Event{0, Ms(i)}; });
  const auto quiet = flow::read_lines("quiet", {.follow = true}) |
                     flow::map([](const std::string&) { return Event(); });
  const auto count = flow::key_by(&Event::key) | flow::deduplicate() | chips::sink<Event>();
  const flow::Job job = flow::merge(busy, quiet) |
                        flow::timed(&Event::time).on_late([](const Event&) {}) |
                        flow::fork(count, count);
  // The limit also makes the share that may be ahead small.
  const flow::Job limited =
      flow::checkpointed(job.with({.memory_limit = 4 << 20}), {"state", 10ms});
  const auto top = [&]() -> Task<> {
    EXPECT_THAT(co_await scope(limited, {.timeout = 2s}),
                StatusIs(absl::StatusCode::kDeadlineExceeded, ""));
  };
  EXPECT_OK(run(top, {.seed = 1, .virtual_time = true}));
  EXPECT_GT(made, 0);
  EXPECT_LT(made, 50'000);
}

TEST_F(Bounds, AnInputThatIsHeldBackIsNotSilent) {
  int late = 0;
  std::int64_t total = 0;
  const auto top = [&]() -> Task<> {
    auto slow = channel<Event>();
    const auto timed =
        flow::timed(&Event::time, {.idle_after = 1s}).on_late([&](const Event&) { ++late; });
    const auto fast = flow::generate(100'000, [](std::int64_t i) { return Event{0, Ms(i)}; });
    spawn((flow::merge(fast, chips::source_from_channel(std::move(slow.in))) | timed |
           flow::aggregate(flow::tumbling(1s), flow::count()) |
           chips::procedure([&](const auto& window) {
             total += window.value;
           })).with({.memory_limit = 1 << 20}));
    for (int i = 0; i < 10; ++i) {
      co_await slow.out.write({0, Ms(i)});
      co_await sleep_for(500ms);
    }
    co_await slow.out.write({0, 1h});
  };
  EXPECT_OK(run(top, {.virtual_time = true}));
  EXPECT_EQ(late, 0);
  EXPECT_EQ(total, 100'011);
}

Task<> take_a_millisecond(In<Event> in) {
  for (;;) {
    co_await in.read();
    co_await sleep_for(1ms);
  }
}

TEST_F(Bounds, ASlowSinkDelaysNeitherCheckpointsNorAStop) {
  const std::stop_source stop;
  int saved = 0;
  const flow::Job job = flow::checkpointed(
      events(1'000'000, 1'000'000) | flow::deduplicate() | chip(take_a_millisecond),
      {.folder = "state", .stop_token = stop.get_token(), .on_saved = [&](const flow::Saved&) {
         ++saved;
       }});
  const auto top = [&]() -> Task<> {
    const TimePoint start = now();
    spawn([&]() -> Task<> {
      co_await sleep_for(5500ms);
      stop.request_stop();
    });
    EXPECT_OK(co_await attempt(job));
    EXPECT_LT(now() - start, 7s);
  };
  EXPECT_OK(run(top, {.seed = 1, .virtual_time = true}));
  EXPECT_GE(saved, 6);
}

TEST_F(Bounds, LookUpsThatAreSlowStillRunSideBySide) {
  const auto look_up = [](Event event) -> Task<Event> {
    co_await sleep_for(300ms);
    co_return event;
  };
  const auto top = [&]() -> Task<> {
    const TimePoint start = now();
    co_await (events(5000, 1) | flow::map_async(100, look_up) | chips::sink<Event>());
    EXPECT_LT(now() - start, 16s);
  };
  EXPECT_OK(run(top, {.virtual_time = true}));
}

struct Shown {
  template <typename Archive>
  void serialize(Archive& archive) {
    archive(cereal::make_nvp("text", text));
  }
  std::string text;
};

struct Hidden {
  std::string text;
};

TEST_F(Bounds, AKeyThatIsClearedLeavesNothingToExpire) {
  constexpr int kCount = 300'000;
  // Key 0 is kept, and must still expire once, after 200 seconds.
  const auto visit = [](int& seen, const Event& it, auto& context) {
    if (it.key != 0) return context.clear();
    context.emit(++seen);
  };
  const auto visits = flow::generate(kCount, [](std::int64_t i) {
    return Event{i < 2 || i == kCount - 1 ? 0 : static_cast<int>(i), Ms(i)};
  });
  std::vector<int> counts;
  EXPECT_OK(on_workers(2, (keyed(visits) | flow::process<int>(0, visit, {.expire_after = 200s}) |
                           chips::sink_to_list(&counts))
                              .with({.memory_limit = 2 << 20})));
  EXPECT_THAT(counts, ElementsAre(1, 2, 1));
}

TEST_F(Bounds, ALimitCountsWhatSerializeShowsAndWarnsOfTheRest) {
  std::atomic<int> filled = 0;
  const auto keep = [&](auto initial) {
    const auto fill = [&](auto& state, const Event&, auto&) {
      state.text.assign(10'000, 'x'), ++filled;
    };
    return (events(3000, 3000) | flow::process<int>(initial, fill) | chips::sink<int>())
        .with({.memory_limit = 4 << 20});
  };
  testing::internal::CaptureStderr();
  EXPECT_THAT(on_workers(2, keep(Shown())),
              StatusIs(absl::StatusCode::kResourceExhausted, "process"));
  EXPECT_LT(filled, 1000);
  EXPECT_OK(on_workers(2, keep(Hidden())));
  EXPECT_THAT(testing::internal::GetCapturedStderr(),
              testing::AllOf(HasSubstr("Hidden, whose memory"), Not(HasSubstr("Shown"))));
}

}  // namespace
}  // namespace weft::test
