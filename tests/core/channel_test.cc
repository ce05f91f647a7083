// Channels and select.
#include <array>
#include <memory>
#include <string>

#include "tests/support.h"

namespace weft::test {
namespace {

class AnyCapacity : public testing::TestWithParam<int> {};
INSTANTIATE_TEST_SUITE_P(Channel, AnyCapacity, testing::Values(0, 1, 7));

TEST_P(AnyCapacity, EachWritersValuesArriveOnceAndInOrder) {
  constexpr int kWriters = 4;
  constexpr int kEach = 2000;
  Pool writers({.threads = 2});
  auto [in, out] = channel<std::unique_ptr<int>>(GetParam());
  for (int w = 0; w < kWriters; ++w) {
    writers.spawn([w, out = out]() -> Task<> {
      for (int i = 0; i < kEach; ++i) co_await out.write(std::make_unique<int>(w * kEach + i));
    });
  }
  out.reset();
  std::array<int, kWriters> counts = {};
  while (const auto value = in.blocking_next()) {
    EXPECT_EQ(**value % kEach, counts[**value / kEach]++);
  }
  EXPECT_THAT(counts, testing::Each(kEach));
}

TEST_P(AnyCapacity, FailedWritesLeaveTheValue) {
  auto [in, out] = channel<std::unique_ptr<int>>(GetParam());
  for (int i = 0; i < GetParam(); ++i) EXPECT_TRUE(out.try_write(std::make_unique<int>(i)));
  auto value = std::make_unique<int>(1);
  // NOLINTBEGIN(bugprone-use-after-move)
  EXPECT_FALSE(out.try_write(std::move(value)));
  in.reset();
  EXPECT_FALSE(out.blocking_write(std::move(value)));
  EXPECT_OK(
      run([&, &out = out]() -> Task<> { EXPECT_FALSE(co_await out.offer(std::move(value))); }));
  EXPECT_NE(value, nullptr);
  // NOLINTEND(bugprone-use-after-move)
}

struct Link {
  Out<Link> out;
};

TEST_P(AnyCapacity, CarriesItsOwnEndpoint) {
  EXPECT_OK(run([]() -> Task<> {
    auto ends = channel<Link>(GetParam());
    spawn([out = std::move(ends.out)]() -> Task<> { co_await out.write(Link{out}); });
    Link link = co_await ends.in.read();
    EXPECT_TRUE(link.out);
    link.out.reset();
    EXPECT_FALSE(co_await ends.in.next());
  }));
}

struct Touchy {
  explicit Touchy(bool will_throw) : throws(will_throw) {}
  // NOLINTNEXTLINE(*-noexcept-move-*, bugprone-exception-escape)
  Touchy(Touchy&& other) : throws(other.throws) {
    if (throws) throw std::runtime_error("cannot move");
  }
  bool throws;
};

TEST_P(AnyCapacity, ThrowingMoveReachesBothSidesAndSparesTheChannel) {
  int errors = 0;
  int values = 0;
  EXPECT_OK(run([&]() -> Task<> {
    auto ends = channel<Touchy>(GetParam());
    spawn([&, out = std::move(ends.out)]() -> Task<> {
      for (int i = 0; i < 20; ++i) {
        try {
          co_await out.write(Touchy(i % 2 == 1));
        } catch (const std::runtime_error&) {
          ++errors;
        }
      }
    });
    for (bool more = true; more;) {
      try {
        more = (co_await ends.in.next()).has_value();
        values += more ? 1 : 0;
      } catch (const std::runtime_error& e) {
        EXPECT_THAT(e.what(), HasSubstr("mov"));
      }
    }
  }));
  EXPECT_EQ(errors, 10);
  EXPECT_EQ(values, 10);
}

TEST(Channel, BufferedValuesOutliveTheirWritersButNotTheirReaders) {
  auto [in, out] = channel<std::shared_ptr<int>>(3);
  const auto value = std::make_shared<int>(4);
  for (int i = 0; i < 3; ++i) EXPECT_TRUE(out.try_write(value));
  out.reset();
  EXPECT_EQ(in.blocking_next(), value);
  EXPECT_EQ(value.use_count(), 3);
  in.reset();
  EXPECT_EQ(value.use_count(), 1);
}

TEST(Channel, KeepsTheAlignmentOfBufferedValues) {
  struct alignas(128) Wide {
    Wide() = default;
    Wide(Wide&& other) noexcept { EXPECT_EQ(reinterpret_cast<std::uintptr_t>(&other) % 128, 0U); }
  };
  const auto [in, out] = channel<Wide>(2);
  EXPECT_TRUE(out.try_write(Wide()));
  EXPECT_TRUE(in.try_read());
}

struct Nested {
  In<Nested> in;
};

TEST(Channel, LongChainOfBuffersIsDestroyedInConstantStack) {
  In<Nested> chain;
  for (int i = 0; i < kHuge; ++i) {
    auto next = channel<Nested>(1);
    ASSERT_TRUE(next.out.try_write(Nested{std::move(chain)}));
    chain = std::move(next.in);
  }
  EXPECT_EQ(stats().live_channels, kHuge);
}

TEST(Channel, ForeignReaderRunsAndDiesOnItsOwnPool) {
  Pool home({.threads = 1});
  Pool away({.threads = 1});
  auto [in, out] = channel<int>();
  int count = 0;
  home.spawn([&, in = std::move(in)]() -> Task<> {
    const std::thread::id owner = std::this_thread::get_id();
    const AtExit check([&] { EXPECT_EQ(std::this_thread::get_id(), owner); });
    for (;; ++count) {
      co_await in.read();
      EXPECT_EQ(std::this_thread::get_id(), owner);
    }
  });
  away.spawn(write_all(iota(5000), std::move(out)));
  EXPECT_OK(home.wait());
  EXPECT_EQ(count, 5000);
}

TEST(Channel, MisuseNamesTheCause) {
  EXPECT_THAT([] { return In<int>().try_read(); }, throws("read from an empty endpoint"));
  EXPECT_THAT(run(write_all({1}, {})),
              StatusIs(absl::StatusCode::kFailedPrecondition, "write to an empty endpoint"));
  EXPECT_OK(run([]() -> Task<> {
    const auto ends = channel<int>(1);
    EXPECT_THAT([&] { ends.in.blocking_next(); }, throws("blocking_next was called on a worker"));
    EXPECT_THAT([&] { ends.out.blocking_write(1); },
                throws("blocking_write was called on a worker"));
    EXPECT_THAT([] { return read_any(std::vector<In<int>>()).size(); }, throws("empty list"));
    co_return;
  }));
}

TEST(Select, CommitsOneArmAndLeavesTheOthers) {
  EXPECT_OK(run([]() -> Task<> {
    const auto a = channel<int>(1);
    const auto b = channel<std::unique_ptr<int>>();
    EXPECT_TRUE(a.out.try_write(3));
    auto value = std::make_unique<int>(1);
    const auto got = co_await select(b.out.write(std::move(value)), a.in.read());
    EXPECT_EQ(std::get<1>(got), 3);
    EXPECT_NE(value, nullptr);  // NOLINT(bugprone-use-after-move)
    EXPECT_EQ(b.in.try_read(), std::nullopt);
  }));
}

TEST(Select, PassesOverNoReadyArmForEver) {
  EXPECT_OK(run([]() -> Task<> {
    const auto a = channel<int>(1000);
    const auto b = channel<int>(1000);
    std::array<int, 3> wins = {};
    for (int i = 0; i < 900; ++i) {
      ++wins[(co_await select(a.out.write(1), a.out.write(2), b.out.write(3))).index()];
    }
    EXPECT_THAT(wins, testing::Each(testing::Gt(100)));
  }));
}

TEST(Select, EndsOfStream) {
  bool starved = true;
  EXPECT_OK(run([&]() -> Task<> {
    auto a = channel<int>();
    auto b = channel<int>();
    spawn(write_all({}, std::move(a.out)));
    spawn(write_all({5}, std::move(b.out)));
    EXPECT_EQ(std::get<1>(co_await select(a.in.read(), b.in.read())), 5);
    EXPECT_EQ(std::get<1>(co_await select(a.in.read(), b.in.next())), std::nullopt);
    EXPECT_EQ((co_await select(a.in.read(), timeout(1ms))).index(), 1U);
    const Out<int> deaf = channel<int>().out;
    EXPECT_FALSE(std::get<0>(co_await select(deaf.offer(1), a.in.read())));
    co_await select(a.in.read(), b.in.read(), deaf.write(1));
    starved = false;
  }));
  EXPECT_TRUE(starved);
}

TEST(Select, NeverMatchesItself) {
  EXPECT_OK(run([]() -> Task<> {
    const auto a = channel<int>();
    EXPECT_EQ((co_await select(a.in.read(), a.out.write(1), timeout(1ms))).index(), 2U);
    EXPECT_EQ((co_await select(a.in.read(), a.out.write(1), timeout(0s))).index(), 2U);
    spawn(write_all({9}, a.out));
    EXPECT_EQ(std::get<0>(co_await select(a.in.read(), a.out.write(1))), 9);
  }));
}

TEST(Select, ReadsAListUntilAllHaveEnded) {
  std::vector<int> got;
  EXPECT_OK(run([&]() -> Task<> {
    weft::vector<In<int>> inputs;
    for (int i = 0; i < 20; ++i) {
      auto ends = channel<int>();
      spawn(write_all({i, i}, std::move(ends.out)));
      inputs.push_back(std::move(ends.in));
    }
    const Indexed<int> first = co_await select(inputs);
    got.push_back(first.value - static_cast<int>(first.index));
    while (const auto next = std::get<0>(co_await select(next_any(inputs)))) {
      got.push_back(next->value - static_cast<int>(next->index));
    }
  }));
  EXPECT_EQ(got, std::vector<int>(40, 0));
}

TEST_P(AnyCapacity, SelectsOnBothSidesWithTimeoutsLoseNothing) {
  constexpr int kCount = 3000;
  Pool writer({.threads = 1});
  Pool reader({.threads = 2});
  auto a = channel<std::string>(GetParam());
  auto b = channel<std::string>(GetParam());
  std::vector<int> got;
  writer.spawn([a = std::move(a.out), b = std::move(b.out)]() -> Task<> {
    for (int i = 0; i < kCount;) {
      const std::string text = std::to_string(i);
      if ((co_await select(a.write(text), b.write(text), timeout(3us))).index() != 2) ++i;
    }
  });
  reader.spawn([&, a = std::move(a.in), b = std::move(b.in)]() -> Task<> {
    while (got.size() < kCount) {
      const auto next = co_await select(timeout(2us), a.read(), b.read());
      if (next.index() != 0) {
        got.push_back(std::stoi(next.index() == 1 ? get<1>(next) : get<2>(next)));
      }
    }
  });
  EXPECT_OK(reader.wait());
  std::sort(got.begin(), got.end());
  EXPECT_EQ(got, iota(kCount));
}

template <typename End>
void throw_away(End& endpoint) {
  try {
    const End doomed = std::move(endpoint);
    throw std::runtime_error("caught");
  } catch (const std::runtime_error&) {
    SUCCEED();
  }
}

TEST(Channel, AnEndpointThatACaughtExceptionDestroyedIsGone) {
  const auto check = []() -> Task<> {
    std::array<Channel<int>, 4> made = {channel<int>(1), channel<int>(1), channel<int>(1),
                                        channel<int>(1)};
    throw_away(made[0].in);
    EXPECT_FALSE(co_await made[0].out.offer(1));
    throw_away(made[1].in);
    EXPECT_FALSE(made[1].out.try_write(1));
    throw_away(made[2].out);
    EXPECT_EQ((co_await select(made[2].in.next(), timeout(0s))).index(), 0U);

    auto totals = channel<int>(1);
    EXPECT_TRUE(made[3].out.try_write(3));
    throw_away(made[3].out);
    EXPECT_OK(run(flush_sum(std::move(made[3].in), totals.out)));
    EXPECT_EQ(totals.in.try_read(), 3);
  };
  EXPECT_OK(run(check));
  try {
    throw std::runtime_error("the host's own");
  } catch (const std::runtime_error&) {
    EXPECT_OK(run(check));
  }
}

TEST(Channel, AHandlerThatThrowsAgainGivesNoEndOfStream) {
  auto totals = channel<int>(1);
  const auto failing = [&]() -> Task<> {
    auto [in, out] = channel<int>();
    spawn(flush_sum(std::move(in), totals.out));
    co_await out.write(1);
    try {
      const Out<int> doomed = std::move(out);
      throw std::runtime_error("half way");
    } catch (...) {
      EXPECT_EQ(totals.in.try_read(), std::nullopt);
      EXPECT_EQ(stats().live_fibres, 2);
      throw;
    }
  };
  EXPECT_EQ(run(failing).message(), "half way");
  EXPECT_EQ(totals.in.try_read(), std::nullopt);
}

TEST(Select, AWriteThatHasGoneCannotBeAwaitedAgain) {
  auto [in, out] = channel<std::string>(2);
  const auto writer = [](Out<std::string> to) -> Task<> {
    const std::string text = "once";
    auto write = select(to.write(text), timeout(1s));
    for (;;) co_await write;
  };
  EXPECT_THAT(run(writer(out)), StatusIs(absl::StatusCode::kFailedPrecondition, "awaited again"));
  EXPECT_EQ(in.try_read(), "once");
  EXPECT_EQ(in.try_read(), std::nullopt);
}

TEST(Select, CanBeAwaitedAgain) {
  std::vector<int> got;
  const auto reader = [&]() -> Task<> {
    auto a = channel<int>();
    auto b = channel<int>();
    spawn(write_all({1, 2, 3}, std::move(a.out)));
    spawn(write_all({4, 5}, std::move(b.out)));
    auto either = select(a.in.read(), b.in.read(), timeout(1s));
    for (auto x = co_await either; x.index() != 2; x = co_await either) {
      got.push_back(x.index() == 0 ? std::get<0>(x) : std::get<1>(x));
    }
    EXPECT_EQ((co_await either).index(), 2U);
    got.push_back(0);
  };
  EXPECT_OK(run(reader, {.virtual_time = true}));
  EXPECT_THAT(got, UnorderedElementsAre(0, 1, 2, 3, 4, 5));
}

template <typename T>
Task<> pass_many(std::size_t capacity, std::vector<T> sent) {
  auto [in, out] = channel<T>(capacity);
  spawn([&sent](Out<T> to) -> Task<> { co_await to.write_many(sent); }, std::move(out));
  std::vector<T> got;
  std::vector<T> room(37);
  while (const std::size_t count = co_await in.read_many(room))
    got.insert(got.end(), room.begin(), room.begin() + count);
  EXPECT_EQ(got, sent);
}

TEST(Channel, ManyValuesKeepTheirOrderThroughAnyBuffer) {
  const std::vector<int> numbers = iota(500);
  for (const std::size_t capacity : {0, 1, 61, 62, 63, 200, 1000}) {
    EXPECT_OK(run(pass_many(capacity, numbers)));
    EXPECT_OK(run(pass_many(capacity, std::vector<std::int64_t>(numbers.begin(), numbers.end())),
                  {.seed = capacity}));
    EXPECT_OK(run(pass_many(capacity, std::vector<std::string>{std::string(50, 'a'), "", "c"})));
  }
}

TEST(Channel, ReadManyWaitsOnlyForTheFirstValueAndWriteManySaysHowFarItGot) {
  auto [in, out] = channel<std::unique_ptr<int>>(3);
  std::vector<std::unique_ptr<int>> values;
  for (const int i : iota(2)) values.push_back(std::make_unique<int>(i));
  EXPECT_EQ(out.blocking_write_many(values), 2U);
  values.resize(5);
  EXPECT_EQ(in.blocking_read_many(values), 2U);
  EXPECT_EQ(*values[1], 1);
  EXPECT_THAT([&] { in.blocking_read_many({}); }, throws("no room"));
  in.close();
  EXPECT_EQ(out.blocking_write_many(values), 0U);
  EXPECT_NE(values[0], nullptr);
  EXPECT_EQ(in.blocking_read_many(values), 0U);
}

TEST(Channel, ABufferTakesMemoryOnlyForWhatIsInIt) {
  const auto [in, out] = channel<int>(~std::size_t{0});
  EXPECT_EQ(out.blocking_write_many(iota(1000)), 1000U);
  std::vector<int> got(1000);
  EXPECT_EQ(in.blocking_read_many(got), 1000U);
  EXPECT_EQ(got, iota(1000));
}

}  // namespace
}  // namespace weft::test
