// Scopes.
#include <functional>
#include <stop_token>

#include "tests/support.h"

namespace weft::test {
namespace {

TEST(Scope, WaitsForEveryDescendantAndLendsItsFrame) {
  EXPECT_OK(run([]() -> Task<> {
    const auto ends = channel<int>();
    int sum = 0;
    const auto add = [&sum](const In<int>& in) -> Task<> { sum += co_await in.read(); };
    EXPECT_OK(co_await scope([&]() -> Task<> {
      for (int i = 0; i < 3; ++i) spawn(add(ends.in));
      spawn(write_all({1, 2, 3}, ends.out));
      const In<int> own = ends.in;
      EXPECT_THAT([&] { spawn(add(own)); }, throws("waiting frame"));
      co_await yield();
    }));
    EXPECT_EQ(sum, 6);
  }));
}

TEST(Scope, FailureCancelsOnlyTheScope) {
  EXPECT_OK(run([]() -> Task<> {
    const absl::Status status = co_await scope([]() -> Task<> {
      spawn([]() -> Task<> { ADD_FAILURE() << co_await scope(spin_for_ever()); });
      co_await yield();
      co_await fail("inner");
    });
    EXPECT_EQ(status, absl::UnknownError("inner"));
  }));
}

TEST(Scope, TimeoutAndStopTokenCancelIt) {
  Pool pool({.threads = 2});
  pool.spawn([]() -> Task<> {
    const auto ends = channel<int>();
    std::vector<int> got;
    EXPECT_EQ((co_await scope(read_all(ends.in, &got), {.timeout = 30ms})).code(),
              absl::StatusCode::kDeadlineExceeded);
    EXPECT_OK(co_await scope(write_all({}, ends.out), {.timeout = absl::Hours(1)}));
    const std::stop_source source;
    const std::jthread stopper([&] { source.request_stop(); });
    for (int again = 0; again < 2; ++again) {
      EXPECT_EQ((co_await scope(spin_for_ever(), {.stop_token = source.get_token()})).code(),
                absl::StatusCode::kCancelled);
    }
  });
  EXPECT_OK(pool.wait());
}

Task<> nest(int levels, std::atomic<int>* destroyed) {
  const AtExit count([&] { EXPECT_EQ((*destroyed)++, levels); });
  if (levels == 0) throw std::runtime_error("bottom");
  if (absl::Status status = co_await scope(nest(levels - 1, destroyed)); !status.ok()) {
    throw StatusError(status);
  }
}

TEST(Scope, NestsDeeplyAndParentsOutliveChildren) {
  std::atomic<int> destroyed = 0;
  EXPECT_EQ(run(nest(20'000, &destroyed)), absl::UnknownError("bottom"));
  EXPECT_EQ(destroyed, 20'001);
}

// The token's callbacks run one at a time. This holds them up between the two scopes', whichever is
// first.
TEST(Scope, ScopesThatShareAStopTokenSeeNoEndOfStream) {
  for (const bool writer_first : {false, true}) {
    Pool pool({.threads = 2});
    std::stop_source stop;
    auto [in, out] = channel<int>();
    const auto start = [&](Task<> task, int fibres) {
      pool.spawn([&stop, task = std::move(task)]() mutable -> Task<> {
        const absl::Status status =
            co_await scope(std::move(task), {.stop_token = stop.get_token()});
        EXPECT_EQ(status.code(), absl::StatusCode::kCancelled);
      });
      EXPECT_TRUE(eventually([&] { return pool.stats().waiting_fibres == fibres; }));
    };
    const auto never = channel<int>();
    Task<> writer = [](In<int> from, Out<int>) -> Task<> { co_await from.read(); }(never.in,
                                                                                   std::move(out));
    Task<> reader = [](In<int> from) -> Task<> {
      co_await from.next();
      ADD_FAILURE() << "a cancelled stream looked whole";
    }(std::move(in));
    start(std::move(writer_first ? writer : reader), 1);
    const std::stop_callback between(stop.get_token(),
                                     [&] { eventually([&] { return stats().live_fibres <= 2; }); });
    start(std::move(writer_first ? reader : writer), 2);
    stop.request_stop();
    EXPECT_OK(pool.wait());
  }
}

}  // namespace
}  // namespace weft::test
