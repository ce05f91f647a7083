// The collector, and `dump`.
#include <functional>
#include <memory>
#include <set>
#include <string>

#include "runtime/core/base/thread_state.h"
#include "runtime/core/collector/pass.h"
#include "runtime/core/scheduler/worker.h"
#include "tests/support.h"

namespace weft::test {
namespace {

// Spawns a ring of relays, and gives a way in.
template <typename Spawn>
Out<int> make_ring(int size, std::atomic<int>& destroyed, Spawn spawn_one) {
  auto [last, first] = channel<int>();
  for (int i = 1; i < size; ++i) {
    auto next = channel<int>();
    spawn_one(
        relay(std::exchange(last, std::move(next.in)), std::move(next.out), Farewell(destroyed)));
  }
  spawn_one(relay(std::move(last), first, Farewell(destroyed)));
  return std::move(first);
}

Out<int> make_ring(int size, std::atomic<int>& destroyed) {
  return make_ring(size, destroyed, [](Task<> task) { spawn(std::move(task)); });
}

void wait_for_waiters(const Pool& pool, int count) {
  ASSERT_TRUE(eventually([&] { return pool.stats().waiting_fibres == count; }));
}

// Each fibre keeps both ends, as a goroutine does, so that only the collector can help.
using Pattern = std::function<Task<>(Channel<int>, std::atomic<int>&)>;

Task<> reader(Channel<int> ends, Farewell /*farewell*/) {
  for (;;) co_await ends.in.read();
}

Task<> writer(int count, Channel<int> ends, Farewell /*farewell*/) {
  for (; count > 0; --count) co_await ends.out.write(count);
}

void expect_reclaimed(int fibres, const Pattern& pattern) {
  std::atomic<int> destroyed = 0;
  EXPECT_OK(run([&] { return pattern(channel<int>(), destroyed); }));
  EXPECT_EQ(destroyed, fibres);
  Pool pool({.threads = 2});
  pool.spawn(pattern(channel<int>(), destroyed));
  EXPECT_OK(pool.wait());
  EXPECT_EQ(destroyed, 2 * fibres);
}

TEST(Leak, WorkersReadAChannelThatNobodyWillWrite) {
  expect_reclaimed(5, [](Channel<int> ends, std::atomic<int>& gone) -> Task<> {
    for (int i = 0; i < 5; ++i) spawn(reader(ends, Farewell(gone)));
    co_return;
  });
}

TEST(Leak, StopSignalIsNeverSent) {
  expect_reclaimed(1, [](Channel<int> stop, std::atomic<int>& gone) -> Task<> {
    const Farewell farewell(gone);
    const auto work = channel<int>();
    co_await select(work.in.read(), stop.in.read());
  });
}

TEST(Leak, ErrorPathWritesTwiceForOneRead) {
  expect_reclaimed(1, [](Channel<int> ends, std::atomic<int>& gone) -> Task<> {
    spawn(writer(2, ends, Farewell(gone)));
    co_await ends.in.read();
  });
}

TEST(Leak, ParentReturnsBeforeReading) {
  expect_reclaimed(1, [](Channel<int> ends, std::atomic<int>& gone) -> Task<> {
    co_return spawn(writer(1, ends, Farewell(gone)));
  });
}

TEST(Leak, ManyWritersOneRead) {
  expect_reclaimed(9, [](Channel<int> ends, std::atomic<int>& gone) -> Task<> {
    for (int i = 0; i < 9; ++i) spawn(writer(1, ends, Farewell(gone)));
    co_await ends.in.read();
  });
}

TEST(Leak, TimeoutStrandsTheWriter) {
  expect_reclaimed(1, [](Channel<int> ends, std::atomic<int>& gone) -> Task<> {
    EXPECT_EQ((co_await select(ends.in.read(), timeout(1ms))).index(), 1U);
    spawn(writer(1, ends, Farewell(gone)));
  });
}

TEST(Leak, ParentAndChildWaitOnEachOther) {
  expect_reclaimed(2, [](Channel<int> ends, std::atomic<int>& gone) -> Task<> {
    const Farewell farewell(gone);
    auto back = channel<int>();
    spawn(relay(std::move(ends.in), std::move(back.out), Farewell(gone)));
    co_await back.in.read();
  });
}

TEST(Leak, ScopeWaitsOnAChildThatWaitsOnIt) {
  expect_reclaimed(2, [](Channel<int> ends, std::atomic<int>& gone) -> Task<> {
    EXPECT_OK(co_await scope(reader({ends.in, {}}, Farewell(gone))));
    ++gone;  // The parent goes on.
  });
}

TEST(Leak, CycleThroughAVectorAClosureAndABuffer) {
  expect_reclaimed(1, [](Channel<int> ends, std::atomic<int>& gone) -> Task<> {
    weft::vector<weft::vector<Out<int>>> nested(3);
    nested[1].push_back(std::move(ends.out));
    auto box = channel<decltype(nested)>(1);
    co_await box.out.write(std::move(nested));
    spawn([box = std::move(box), in = std::move(ends.in), farewell = Farewell(gone)]() -> Task<> {
      co_await in.read();
    });
  });
}

TEST(Collector, ReclaimsAcrossPoolsAndCollectWaitsForIt) {
  Pool a({.threads = 1});
  std::atomic<int> destroyed = 0;
  Pool b({.threads = 2});
  int turn = 0;
  Out<int> way_in = make_ring(
      10, destroyed, [&](Task<> task) { (turn++ % 2 == 0 ? a : b).spawn(std::move(task)); });
  wait_for_waiters(a, 5);
  wait_for_waiters(b, 5);
  collect();
  EXPECT_EQ(destroyed, 0);
  const std::int64_t before = stats().collected_fibres;
  way_in.reset();
  collect();
  EXPECT_EQ(destroyed, 10);
  EXPECT_EQ(stats().collected_fibres - before, 10);
}

TEST(Collector, AFibreMayCollectEvenUnderANestedRun) {
  EXPECT_OK(run([]() -> Task<> {
    std::atomic<int> destroyed = 0;
    make_ring(3, destroyed);
    co_await yield();
    EXPECT_OK(run([&]() -> Task<> {
      make_ring(4, destroyed);
      co_await yield();
      collect();
      EXPECT_EQ(destroyed, 7);
    }));
  }));
}

TEST(Collector, ReclaimsACycleThatRunsLeftBehind) {
  std::atomic<int> destroyed = 0;
  Out<int> way_in = make_ring(2, destroyed, [](Task<> task) { EXPECT_OK(run(std::move(task))); });
  EXPECT_EQ(destroyed, 0);
  way_in.reset();
  EXPECT_TRUE(eventually([&] { return destroyed == 2; }));
}

struct Selfish {
  In<Selfish> in;
};

TEST(Collector, FreesAChannelThatHoldsItsOwnReader) {
  {
    const auto [in, out] = channel<Selfish>(1);
    EXPECT_TRUE(out.try_write({in}));
    collect();
    EXPECT_TRUE(in.try_read());
    EXPECT_TRUE(out.try_write({in}));
  }
  collect();
  EXPECT_EQ(stats().live_channels, 0);
}

Out<int> global_way_in;

TEST(Collector, KeepsWhatAGlobalASleeperOrAValueInFlightCouldWake) {
  std::atomic<int> destroyed = 0;
  Pool pool({.threads = 2});
  const auto buffered = channel<Out<int>>(1);
  const auto unbuffered = channel<Out<int>>();
  pool.spawn([&]() -> Task<> {
    global_way_in = make_ring(2, destroyed);
    co_await buffered.out.write(make_ring(2, destroyed));
    spawn([&]() -> Task<> { co_await unbuffered.out.write(make_ring(2, destroyed)); });
    const Out<int> held = make_ring(2, destroyed);
    const auto never = channel<int>();
    co_await select(never.in.read(), timeout(1h));
  });
  wait_for_waiters(pool, 10);
  collect();
  EXPECT_EQ(destroyed, 0);
  global_way_in.reset();
  EXPECT_TRUE(buffered.in.try_read());
  EXPECT_TRUE(unbuffered.in.try_read());
  collect();
  EXPECT_EQ(destroyed, 6);
}

TEST(Collector, KeepsACycleThroughAnUntracedObjectUntilThePoolStops) {
  std::atomic<int> destroyed = 0;
  {
    Pool pool({.threads = 1});
    pool.spawn([&]() -> Task<> {
      const Farewell farewell(destroyed);
      const auto hidden = std::make_unique<Channel<int>>(channel<int>());
      co_await hidden->in.read();
    });
    wait_for_waiters(pool, 1);
    collect();
    EXPECT_EQ(destroyed, 0);
  }
  EXPECT_EQ(destroyed, 1);
}

TEST(Collector, KeepsALongLiveChainInOnePass) {
  std::atomic<int> destroyed = 0;
  EXPECT_OK(run([&]() -> Task<> {
    const Out<int> way_in = make_ring(kHuge / 10, destroyed);
    co_await yield();
    collect();
    EXPECT_EQ(destroyed, 0);
  }));
  EXPECT_EQ(destroyed, kHuge / 10);
}

Task<> write_then_stick(Out<int> out) {
  co_await out.write(20);
  co_await out.write(22);
  const auto own = channel<int>();
  co_await own.in.read();
}

TEST(Collector, FlushDownstreamOfADeadCycleReachesTheSink) {
  for (std::uint64_t seed = 0; seed < 20; ++seed) {
    std::vector<int> got;
    const auto network = [&]() -> Task<> {
      auto a = channel<int>();
      auto b = channel<int>();
      auto c = channel<int>();
      spawn(read_all(std::move(c.in), &got));
      spawn(flush_sum(std::move(b.in), std::move(c.out)));
      spawn(flush_sum(std::move(a.in), std::move(b.out)));
      co_await write_then_stick(std::move(a.out));
    };
    EXPECT_OK(run(network, {.seed = seed}));
    Pool pool({.threads = 2});
    pool.spawn(network);
    EXPECT_OK(pool.wait());
    EXPECT_THAT(got, ElementsAre(42, 42));
  }
}

TEST(Collector, InACycleOneNextEndsFirstAndItsFlushIsReceived) {
  int received = 0;
  EXPECT_OK(run([&]() -> Task<> {
    const auto member = [&](In<int> in, Out<int> out) -> Task<> {
      while (co_await in.next()) ++received;
      co_await out.offer(1);
    };
    auto a = channel<int>();
    auto b = channel<int>();
    spawn(member, std::move(a.in), std::move(b.out));
    spawn(member, std::move(b.in), std::move(a.out));
    co_return;
  }));
  EXPECT_EQ(received, 1);
}

// Twenty silent readers come first, so that the pair is settled only after many passes.
TEST(Collector, AFlushInACycleIsNotLostToImpatience) {
  int received = 0;
  EXPECT_OK(run([&]() -> Task<> {
    const auto silent = [](In<int> in, Out<int>) -> Task<> { co_await in.next(); };
    const auto member = [&](In<int> in, Out<int> out, Out<int>) -> Task<> {
      while (co_await in.next()) ++received;
      co_await out.offer(1);
    };
    auto hub = channel<int>();
    auto spoke = channel<int>();
    for (int i = 0; i < 20; ++i) spawn(silent, spoke.in, hub.out);
    auto a = channel<int>();
    auto b = channel<int>();
    spawn(member, std::move(a.in), b.out, hub.out);
    spawn(member, std::move(b.in), a.out, hub.out);
    co_await hub.in.read();
  }));
  EXPECT_EQ(received, 1);
}

TEST(Collector, EndsAnyOfASelectsSoftArms) {
  std::set<std::size_t> ended;
  for (std::uint64_t seed = 0; seed < 32; ++seed) {
    const auto stuck = [&]() -> Task<> {
      const auto a = channel<int>();
      const auto b = channel<int>();
      ended.insert((co_await select(a.in.next(), b.in.next())).index());
    };
    EXPECT_OK(run(stuck, {.seed = seed}));
  }
  EXPECT_THAT(ended, ElementsAre(0, 1));
}

// Leaves a fibre that calls `after` at the end of its stream, which only the collector can give it.
void abandon(std::function<void()> after) {
  const auto own = channel<int>();
  EXPECT_OK(run([own, after]() -> Task<> {
    co_await own.in.next();
    after();
  }));
}

TEST(Collector, AnOrphanThatBlocksHoldsUpNoPass) {
  std::atomic<int> stage = 0;
  abandon([&] {
    stage = 1;
    eventually([&] { return stage == 2; });
    stage = 3;
  });
  ASSERT_TRUE(eventually([&] { return stage == 1; }));
  collect();
  EXPECT_EQ(stage.exchange(2), 1);
  EXPECT_TRUE(eventually([&] { return stage == 3; }));
}

TEST(Collector, AnOrphanThatThrowsFailsNoStranger) {
  const auto never = channel<int>();
  abandon([] { throw std::runtime_error("expected in this test"); });
  EXPECT_OK(run([&]() -> Task<> { co_await never.in.read(); }));
  abandon([] { throw std::runtime_error("expected in this test"); });
  EXPECT_OK(run([]() -> Task<> { co_return collect(); }));
  EXPECT_TRUE(eventually([] { return stats().live_fibres == 1; }));
}

TEST(Collector, AStrictOrphanThatLocksUpFailsNoStranger) {
  const auto wake = channel<int>();
  const auto orphan = [](In<int> in) -> Task<> {
    co_await in.read();
    const auto own = channel<int>();
    co_await own.in.read();
  };
  EXPECT_OK(run([&]() -> Task<> { co_return spawn(orphan, wake.in); }, {.strict = true}));
  EXPECT_OK(run([&]() -> Task<> { co_await wake.out.write(1); }));
}

TEST(Collector, ATaskThatOutlivedItsRunIsNotTheResultOfItsNewOwner) {
  const auto wake = channel<int>();
  const auto orphan = [](In<int> in) -> Task<> {
    co_await in.read();
    const In<int> ended = channel<int>().in;
    co_await ended.read();
  };
  EXPECT_OK(run(orphan(wake.in), {.on_lock_up = [](const absl::Status& /*status*/) {}}));
  const absl::StatusOr<int> result = sync_wait([&]() -> Task<int> {
    co_await wake.out.write(1);
    for (int turn = 0; turn < 3; ++turn) co_await yield();
    co_return 7;
  });
  EXPECT_EQ(result.value_or(0), 7);
}

TEST(Collector, ManyDependentGroupsTakeFewPasses) {
  constexpr int kCount = 5000;
  const auto tangle = []() -> Task<> {
    // A row of cycles, each upstream of the next; and a star of readers that survive the end.
    const auto knot = [](Channel<int> own, Out<int>) -> Task<> { co_await own.in.read(); };
    const auto leaf = [](In<int> in, Out<int>) -> Task<> { co_await in.next(); };
    auto hub = channel<int>();
    weft::vector<Out<int>> spokes;
    Out<int> last;
    for (int i = 0; i < kCount; ++i) {
      auto own = channel<int>();
      spawn(knot, own, std::exchange(last, own.out));
      auto spoke = channel<int>();
      spawn(leaf, std::move(spoke.in), hub.out);
      spokes.push_back(std::move(spoke.out));
    }
    last.reset();
    co_await hub.in.read();
  };
  const std::int64_t live = stats().live_fibres;
  EXPECT_OK(run(tangle));
  EXPECT_TRUE(eventually([&] { return stats().live_fibres <= live; }));

  // How often the collector's thread joins in is up to the clock, but it leaves a seeded run alone.
  const auto& own_passes = internal::thread_state().passes;
  const std::int64_t before = own_passes.get();
  EXPECT_OK(run(tangle, {.seed = 1}));
  // The last 256 readers get their ends in turn, and a turn takes two passes at most.
  EXPECT_LT(own_passes.get() - before, 600);
  EXPECT_GE(stats().collector_passes, own_passes.get());
}

TEST(Collector, ABusyPoolThatMakesGarbageStaysSmall) {
  std::atomic<int> destroyed = 0;
  std::int64_t most = 0;
  Pool pool({.threads = 1});
  pool.spawn([&]() -> Task<> {
    for (int i = 0; i < 300'000; ++i) {
      make_ring(2, destroyed);
      co_await yield();
      if (i % 100 == 0) most = std::max(most, stats().live_fibres);
    }
  });
  EXPECT_OK(pool.wait());
  EXPECT_EQ(destroyed, 600'000);
  EXPECT_LT(most, 200'000);
}

TEST(Dump, ExplainsALivelock) {
  std::atomic<int> destroyed = 0;
  Pool pool({.threads = 1});
  std::vector<int> got;
  const int line = __LINE__ + 1;
  auto kept = channel<int>();
  auto onward = channel<int>();
  pool.spawn(relay(std::move(kept.in), std::move(onward.out), Farewell(destroyed)));
  pool.spawn(read_all, std::move(onward.in), &got);
  wait_for_waiters(pool, 2);
  const auto at = [&](int offset) { return "collector_test.cc:" + std::to_string(line + offset); };

  const absl::Status status = pool.wait_for(1ms);
  EXPECT_EQ(status.code(), absl::StatusCode::kDeadlineExceeded);
  for (const std::string& text : {dump(), std::string(status.message())}) {
    EXPECT_THAT(text, HasSubstr(at(2) + ":\n  waits to read channel 1"));
    EXPECT_THAT(text, HasSubstr(at(0) + "), whose writing end is held by\n    1 outside"));
    EXPECT_THAT(text, HasSubstr(at(3) + ":\n  waits to read channel 2"));
    EXPECT_THAT(text, HasSubstr("held by\n    fibre 1 (spawned at"));
    EXPECT_THAT(text, HasSubstr("livelock"));
  }
  EXPECT_THAT(dump({.max_fibres = 1}), HasSubstr("and 1 more"));
  const std::string graph = dump({.format = DumpFormat::kGraphviz});
  EXPECT_THAT(graph, testing::StartsWith("digraph weft {"));
  EXPECT_THAT(graph, HasSubstr("-> outside"));
  EXPECT_THAT(graph, HasSubstr(at(3)));
}

TEST(Collector, SeesIntoAVectorHoweverItWasFilled) {
  using Outs = weft::vector<Out<int>>;
  const std::vector<void (*)(Outs&, const Out<int>&)> ways = {
      [](Outs& outs, const Out<int>& out) { outs.assign(2, out); },
      [](Outs& outs, const Out<int>& out) { outs.resize(2, out); },
      [](Outs& outs, const Out<int>& out) { outs = {out}; },
      [](Outs& outs, const Out<int>& out) { outs = Outs(2, out); },
      [](Outs& outs, const Out<int>& out) { Outs(2, out).swap(outs); },
      [](Outs& outs, const Out<int>& out) {
        outs.reserve(9);
        outs.push_back(out);
        outs.shrink_to_fit();
      }};
  for (const auto fill : ways) {
    EXPECT_OK(run([fill]() -> Task<> {
      auto [in, out] = channel<int>();
      Outs outs;
      fill(outs, out);
      out.reset();
      co_await in.read();
    }));
    EXPECT_EQ(stats().live_fibres, 0);
  }
}

// As when it is adopted during a pass, by a set that the pass has yet to visit.
TEST(Collector, TakesAFibreOnceThoughItSeesItTwice) {
  const auto tester = []() -> Task<> {
    spawn([](Channel<int> own) -> Task<> { co_await own.in.read(); }, channel<int>());
    co_await yield();
    internal::ActiveSet& set = internal::current_worker()->set();
    while (set.stats().waiting_fibres == 0) co_await yield();
    const internal::SnapshotRequest twice = {
        .sets = {set.shared_from_this(), set.shared_from_this()}};
    EXPECT_EQ(internal::run_pass(twice, {.own = &set}).holders, 2U);
  };
  const std::int64_t before = stats().collected_fibres;
  EXPECT_OK(run(tester, {.seed = 1}));
  EXPECT_EQ(stats().collected_fibres - before, 1);
}

}  // namespace
}  // namespace weft::test
