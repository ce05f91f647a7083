// Destructors that throw or write, and fibres that borrow, while fibres are being destroyed.
#include <cstdlib>
#include <memory>
#include <span>

#include "tests/support.h"

namespace weft::test {
namespace {

using enum absl::StatusCode;

struct Bomb {
  Bomb() = default;
  Bomb(Bomb&& other) noexcept : armed(std::exchange(other.armed, false)) {}
  ~Bomb() noexcept(false) {
    if (armed) throw std::runtime_error("close failed");
  }
  bool armed = true;
};

Task<> local_bomb(In<int> in) {
  const Bomb bomb;
  co_await in.read();
}
// GCC 14 cannot compile a parameter whose destructor may throw, so there it is a local.
#if defined(__clang__) || __GNUC__ >= 15
Task<> parameter_bomb(Bomb /*bomb*/, In<int> in) { co_await in.read(); }
Task<> returning_bomb(Bomb /*bomb*/) { co_return; }
constexpr bool kHasParameterBombs = true;
#else
Task<> parameter_bomb(int /*none*/, In<int> in) { return local_bomb(std::move(in)); }
Task<> returning_bomb(int /*none*/) {
  const Bomb bomb;
  co_return;
}
constexpr bool kHasParameterBombs = false;
#endif
Task<> bomb_in_callee(In<int> in) { co_await local_bomb(std::move(in)); }
Task<> bomb_in_every_frame(In<int> in) {
  const Bomb bomb;
  co_await parameter_bomb({}, std::move(in));
}
Task<> unstarted_bomb(In<int> in) {
  const Task<> never = parameter_bomb({}, {});
  co_await in.read();
}
Task<> buffered_bomb(In<int> in) {
  const auto box = channel<Bomb>(1);
  Bomb bomb;
  co_await box.out.write(std::move(bomb));
  co_await in.read();
}

TEST(Destructor, ThatThrowsFailsItsGroupAndNoOther) {
  using Victim = Task<> (*)(In<int>);
  const Victim parameter = [](In<int> in) { return parameter_bomb({}, std::move(in)); };
  for (const Victim victim : {local_bomb, parameter, bomb_in_callee, bomb_in_every_frame,
                              unstarted_bomb, buffered_bomb}) {
    if (!kHasParameterBombs && victim == unstarted_bomb) continue;
    for (const bool collected : {false, true}) {
      std::vector<int> got;
      const auto top = [&]() -> Task<> {
        auto other = channel<int>();
        spawn(read_all, std::move(other.in), &got);
        auto own = channel<int>();
        if (!collected) own.out.reset();
        EXPECT_EQ(co_await scope(victim(own.in)), absl::UnknownError("close failed"));
        co_await other.out.write(42);
      };
      every_way([&] { return top(); },
                [&](const absl::Status& status) {
                  EXPECT_OK(status);
                  EXPECT_THAT(std::exchange(got, {}), ElementsAre(42));
                });
    }
  }
}

TEST(Destructor, ThatThrowsIntoAHandlerCannotParkItsFibreAgain) {
  const auto open = channel<int>();
  const auto stubborn = [&]() -> Task<> {
    try {
      const Bomb bomb;
      const In<int> ended = channel<int>().in;
      co_await ended.read();
    } catch (const std::runtime_error&) {  // NOLINT(bugprone-empty-catch)
    }
    co_await open.in.read();
  };
  EXPECT_THAT(run(stubborn), StatusIs(kUnknown, "a destructor threw"));
  EXPECT_FALSE(open.out.try_write(1));
}

TEST(Destructor, OfAParameterThrowsToTheCaller) {
  EXPECT_EQ(run([]() -> Task<> { co_await returning_bomb({}); }),
            absl::UnknownError("close failed"));
}

#if defined(__clang__) || __GNUC__ >= 15
Task<std::shared_ptr<int>> copy_beside_bomb(const std::shared_ptr<int>* value, Bomb /*bomb*/) {
  co_return *value;
}

TEST(Destructor, OfAParameterThatThrowsLeaksNoResult) {
  const auto value = std::make_shared<int>();
  EXPECT_EQ(run([&]() -> Task<> { co_await copy_beside_bomb(&value, {}); }),
            absl::UnknownError("close failed"));
  EXPECT_EQ(value.use_count(), 1);
}
#endif

// With `tangled`, every job could also wake the one that has the permit, so all are in one knot.
Task<> job(Channel<int> permits, Channel<int> idle, bool tangled, std::atomic<int>* done) {
  co_await permits.in.read();
  const AtExit give_back([&] { EXPECT_TRUE(permits.out.try_write(0)); });
  ++*done;
  if (!tangled) idle = channel<int>();
  co_await idle.in.read();
}

TEST(Destructor, ThatWritesLetsAStuckFibreRun) {
  constexpr int kJobs = 30;
  for (const bool tangled : {false, true}) {
    std::atomic<int> done = 0;
    const auto top = [&]() -> Task<> {
      const auto permits = channel<int>(1);
      const auto idle = channel<int>();
      co_await permits.out.write(0);
      for (int i = 0; i < kJobs; ++i) spawn(job(permits, idle, tangled, &done));
    };
    every_way([&] { return top(); },
              [&](const absl::Status& status) {
                EXPECT_OK(status);
                EXPECT_EQ(done.exchange(0), kJobs);
              });
  }
}

TEST(Destructor, ThatHandsOnAnEndpointKeepsWhatWaitsOnIt) {
  const auto rescued = channel<Out<int>>(1);
  std::vector<int> got;
  Pool pool({.threads = 2});
  pool.spawn([&]() -> Task<> {
    auto [in, out] = channel<int>();
    spawn(read_all(std::move(in), &got));
    const AtExit rescue([&, &out = out] { EXPECT_TRUE(rescued.out.try_write(std::move(out))); });
    const auto own = channel<int>();
    co_await own.in.read();
  });
  EXPECT_TRUE(rescued.in.blocking_next()->blocking_write(7));
  EXPECT_OK(pool.wait());
  EXPECT_THAT(got, ElementsAre(7));
}

struct Client {
  Task<> fetch(In<int> go) const { co_await replies.out.write(co_await go.read()); }
  Task<> delegate(In<int> go) const { co_return spawn(fetch(std::move(go))); }

  Channel<int> replies = channel<int>();
};

Task<> wrapped(Task<> task) { co_await task; }

TEST(Borrower, KeepsWhatItPointsIntoLive) {
  using Way = void (*)(Client&, const In<int>&);
  const std::vector<Way> ways = {
      [](Client& it, const In<int>& go) { spawn(it.fetch(go)); },
      [](Client& it, const In<int>& go) { spawn(it.delegate(go)); },
      [](Client& it, const In<int>& go) { spawn(wrapped(it.fetch(go))); },
      [](Client& it, const In<int>& go) {
        const auto job = [](std::pair<std::string, Client*> whose, In<int> in) -> Task<> {
          co_await whose.second->fetch(std::move(in));
        };
        spawn((+job)({"name", &it}, go));
      },
      [](Client& it, const In<int>& go) { spawn(&Client::fetch, &it, go); },
      [](Client& it, const In<int>& go) { spawn([&it, go] { return it.fetch(go); }); },
      [](Client& it, const In<int>& go) {
        spawn([](std::span<Client> all, In<int> in) { return all[0].fetch(std::move(in)); },
              std::span(&it, 1), go);
      }};
  for (const Way way : ways) {
    for (const bool traced : {false, true}) {
      Pool pool({.threads = 2, .strict = true});
      const auto go = channel<int>();
      int got = 0;
      pool.spawn([&]() -> Task<> {
        Client local;
        const Traced<Client> shared = make_traced<Client>();
        Client& client = traced ? *shared : local;
        way(client, go.in);
        got = co_await client.replies.in.read();
      });
      ASSERT_TRUE(eventually([&] { return pool.stats().waiting_fibres == 2; }));
      collect();
      EXPECT_TRUE(go.out.blocking_write(42));
      EXPECT_OK(pool.wait());
      EXPECT_EQ(got, 42);
    }
  }
}

TEST(Borrower, KeepsTheParentOfTheScopeThatItWasSpawnedFrom) {
  Pool pool({.threads = 2, .strict = true});
  const auto go = channel<int>();
  pool.spawn([&]() -> Task<> {
    const Client client;
    EXPECT_OK(co_await scope([&]() -> Task<> {
      pool.spawn(client.fetch(go.in));
      EXPECT_EQ(co_await client.replies.in.read(), 42);
    }));
  });
  ASSERT_TRUE(eventually([&] { return pool.stats().waiting_fibres == 2; }));
  collect();
  EXPECT_TRUE(go.out.blocking_write(42));
  EXPECT_OK(pool.wait());
}

TEST(Borrower, ThatIsStuckIsDestroyedBeforeItsLender) {
  std::string order;
  const auto top = [&]() -> Task<> {
    const AtExit note([&] { order += "lender"; });
    const auto a = channel<int>();
    const auto b = channel<int>();
    spawn([&]() -> Task<> {
      const AtExit also([&] { order += "borrower "; });
      co_await b.in.read();
    });
    co_await a.in.read();
  };
  every_way([&] { return top(); },
            [&](const absl::Status&) { EXPECT_EQ(std::exchange(order, ""), "borrower lender"); });
}

TEST(Spawn, WarnsOfALambdaWithCapturesThatWasCalled) {
  std::atomic<int> count = 0;
  const auto capturing = [&count]() -> Task<> { co_return void(++count); };
  const auto plain = []() -> Task<> { co_return; };
  Pool pool({.threads = 1});
  testing::internal::CaptureStderr();
  pool.spawn(capturing);
  pool.spawn(plain());
  EXPECT_EQ(testing::internal::GetCapturedStderr(), "");
  testing::internal::CaptureStderr();
  pool.spawn(capturing());
  EXPECT_THAT(testing::internal::GetCapturedStderr(), HasSubstr("a lambda that has captures"));
  EXPECT_OK(pool.wait());
  EXPECT_EQ(count, 2);
}

TEST(Task, ALoopOfCallsYieldsAndCanBeCancelled) {
  const auto at_once = []() -> Task<> { co_return; };
  const auto loop = [&]() -> Task<> {
    for (;;) co_await at_once();
  };
  EXPECT_EQ(sync_wait(attempt(loop, {.timeout = 5ms})).code(), kDeadlineExceeded);
  bool done = false;
  EXPECT_OK(run([&]() -> Task<> {
    spawn([&]() -> Task<> { co_return void(done = true); });
    while (!done) co_await at_once();
  }));
}

TEST(ExitDeathTest, FromAFibreGivesItsCode) {
  const auto program = [] {
    static Pool pool({.threads = 2});
    pool.spawn(spin_for_ever());
    pool.spawn([]() -> Task<> { co_return std::exit(3); });
    pool.wait().IgnoreError();
  };
  EXPECT_EXIT(program(), testing::ExitedWithCode(3), "");
}

}  // namespace
}  // namespace weft::test
