// How a stream ends, and what its readers can learn of why.
#include <array>
#include <memory>
#include <string>

#include "tests/support.h"

namespace weft::test {
namespace {

using enum absl::StatusCode;

Task<> status_at_end(In<int> in, absl::Status* status) {
  while (co_await in.next()) {
  }
  *status = in.status();
}

Task<> throw_with_parameter(Out<int> out) {
  co_await out.write(1);
  co_await fail("row 5");
}

Task<> throw_with_local(Out<int> given) {
  const Out<int> out = std::move(given);
  co_await out.write(1);
  throw std::runtime_error("row 5");
}

Task<> relay_borrowing(const In<int>& in, const Out<int>& out) {
  for (;;) co_await out.write(co_await in.read());
}

TEST(Status, AFailureThatNobodyAsksAboutIsReported) {
  const auto said = [](bool asks) {
    const auto program = [asks]() -> Task<> {
      auto torn = channel<int>(1);
      auto onward = channel<int>(1);
      co_await torn.out.write(1);
      torn.out.fail(absl::DataLossError("row 5"));
      EXPECT_OK(co_await scope(relay_borrowing(torn.in, onward.out)));
      if (asks) {
        EXPECT_THAT(torn.in.status(), StatusIs(kDataLoss, "row 5"));
      }
    };
    testing::internal::CaptureStderr();
    EXPECT_OK(sync_wait(program));
    return testing::internal::GetCapturedStderr();
  };
  EXPECT_EQ(said(true), "");
  EXPECT_THAT(said(false), HasSubstr("was failed with DATA_LOSS: row 5"));
}

TEST(Status, AWriterThatWasCancelledDoesNotHideAnotherThatFails) {
  testing::internal::CaptureStderr();
  for (const bool asks : {true, false}) {
    EXPECT_OK(sync_wait([asks]() -> Task<> {
      auto ends = channel<int>();
      EXPECT_FALSE((co_await attempt(write_all({1}, ends.out), {.timeout = 1ms})).ok());
      ends.out.fail(absl::DataLossError(asks ? "asked" : "unheard"));
      EXPECT_TRUE(ends.in.ended());
      if (asks) {
        EXPECT_THAT(ends.in.status(), StatusIs(kDataLoss, "asked"));
      }
    }));
  }
  EXPECT_THAT(testing::internal::GetCapturedStderr(), HasSubstr("DATA_LOSS: unheard"));
}

TEST(Status, ASelectThatStarvesPassesOnAFailBeforeACancellation) {
  const auto relay_either = [](In<int> a, In<int> b, Out<int> out) -> Task<> {
    for (;;) co_await out.write((co_await select(a.read(), b.read())).index());
  };
  EXPECT_OK(sync_wait([&]() -> Task<> {
    auto cut = channel<int>();
    auto torn = channel<int>();
    auto onward = channel<int>();
    EXPECT_FALSE((co_await attempt(write_all({1}, std::move(cut.out)), {.timeout = 1ms})).ok());
    torn.out.fail(absl::DataLossError("torn"));
    spawn(relay_either(cut.in, torn.in, std::move(onward.out)));
    EXPECT_EQ(co_await onward.in.next(), std::nullopt);
    EXPECT_THAT(onward.in.status(), StatusIs(kDataLoss, "torn"));
  }));
}

TEST(Status, AFailThatASelectPassesByDrawsAWarning) {
  const auto tear = [](Out<int> out) -> Task<> {
    auto never = channel<int>();
    EXPECT_EQ((co_await select(never.in.read(), timeout(1ms))).index(), 1);
    out.fail(absl::DataLossError("while it waited"));
  };
  const auto pass_by = [&]() -> Task<> {
    auto early = channel<int>();
    auto late = channel<int>();
    early.out.fail(absl::DataLossError("before it began"));
    spawn(tear(std::move(late.out)));
    EXPECT_EQ((co_await select(early.in.read(), late.in.read(), timeout(1s))).index(), 2);
  };
  testing::internal::CaptureStderr();
  EXPECT_OK(run(pass_by, {.seed = 1}));
  EXPECT_THAT(testing::internal::GetCapturedStderr(),
              testing::AllOf(HasSubstr("before it began"), HasSubstr("while it waited")));
}

TEST(Status, IsOkOnlyIfEveryWriterFinished) {
  using Writer = Task<> (*)(Out<int>);
  const std::vector<std::pair<Writer, absl::StatusCode>> writers = {
      {[](Out<int> out) { return write_all({1}, std::move(out)); }, kOk},
      {throw_with_parameter, kUnknown},
      {throw_with_local, kUnknown},
      {[](Out<int> out) -> Task<> { co_return out.fail(absl::DataLossError("row 5")); }, kDataLoss},
      {[](Out<int> out) -> Task<> {
         const auto idle = [out = std::move(out)] { return spin_for_ever(); };
         (co_await scope(idle, {.timeout = 1ms})).IgnoreError();
       },
       kDeadlineExceeded},
      // It keeps an endpoint of its own, and carries on.
      {[](Out<int> out) -> Task<> {
         try {
           co_await throw_with_parameter(out);
         } catch (const std::runtime_error&) {  // NOLINT(bugprone-empty-catch)
         }
       },
       kOk}};
  std::atomic<int> destroyed = 0;
  for (const auto& [writer, code] : writers) {
    for (const bool by_thread : {false, true}) {
      Reports errors;
      Pool pool({.threads = 2, .on_error = errors.handler()});
      auto first = channel<int>();
      auto second = channel<int>();
      pool.spawn(write_all({2, 3}, first.out));
      pool.spawn(writer(std::move(first.out)));
      // A fibre that starves passes the failure on.
      pool.spawn(relay(std::move(first.in), std::move(second.out), Farewell(destroyed)));
      absl::Status status;
      if (by_thread) {
        while (second.in.blocking_next()) {
        }
        status = second.in.status();
      } else {
        pool.spawn(status_at_end(std::move(second.in), &status));
      }
      EXPECT_OK(pool.wait());
      EXPECT_EQ(status.code(), code) << status;
      if (code == kDataLoss) {
        EXPECT_EQ(status.message(), "row 5");
      }
    }
  }
}

TEST(Status, GivesAThreadTheExceptionThatDestroyedALocalEndpoint) {
  Pool pool({.threads = 1});
  auto [in, out] = channel<int>();
  pool.spawn(throw_with_local(std::move(out)));
  EXPECT_EQ(pool.wait_for(0s).code(), kDeadlineExceeded);
  EXPECT_EQ(in.blocking_next(), 1);
  EXPECT_EQ(in.blocking_next(), std::nullopt);
  EXPECT_EQ(pool.wait().message(), "row 5");
  EXPECT_EQ(in.status(), absl::UnknownError("row 5"));
}

TEST(Status, KeepsTheFirstFailureAndComesAfterTheBuffer) {
  auto [in, out] = channel<int>(2);
  Out<int> other = out;
  EXPECT_TRUE(out.try_write(1));
  EXPECT_THAT([&out = out] { out.fail(absl::OkStatus()); },
              throws<std::invalid_argument>("reset()"));
  out.fail(absl::NotFoundError("first"));
  other.fail(absl::NotFoundError("second"));
  EXPECT_FALSE(out);
  EXPECT_EQ(in.blocking_next(), 1);
  EXPECT_EQ(in.blocking_next(), std::nullopt);
  EXPECT_EQ(in.status(), absl::NotFoundError("first"));
}

TEST(Close, RefusesWritersAndKeepsWhatWasAccepted) {
  Pool pool({.threads = 1});
  const auto [in, out] = channel<int>(1);
  bool accepted = true;
  pool.spawn([&, out = out]() -> Task<> {
    co_await out.write(1);
    accepted = co_await out.offer(2);
  });
  ASSERT_TRUE(eventually([&] { return pool.stats().waiting_fibres == 1; }));
  in.close();
  EXPECT_OK(pool.wait());
  EXPECT_FALSE(accepted);
  EXPECT_EQ(in.blocking_next(), 1);
  EXPECT_FALSE(out.try_write(3));
  EXPECT_EQ(in.blocking_next(), std::nullopt);
  EXPECT_OK(in.status());
}

TEST(Close, ThenDrainingLosesNoValueThatIsOnItsWayIn) {
  for (int round = 0; round < 200; ++round) {
    const auto ends = channel<std::string>(4);
    int accepted = 0;
    int read = 0;
    std::jthread writer([&] {
      while (ends.out.blocking_write(std::string(40, 'x'))) ++accepted;
    });
    for (; read < round % 7; ++read) EXPECT_TRUE(ends.in.blocking_next());
    ends.in.close();
    while (ends.in.try_read()) ++read;
    writer.join();
    EXPECT_EQ(read, accepted);
  }
}

Task<> throw_from_scopes(int depth, Out<int> out) {
  if (depth == 0) co_return co_await throw_with_local(std::move(out));
  const absl::Status status = co_await scope(throw_from_scopes(depth - 1, std::move(out)));
  throw StatusError(status);
}

TEST(Failure, IsNeverTakenForTheEndThroughAnyNestOfScopes) {
  for (const int depth : {1, 4}) {
    const auto top = [depth]() -> Task<> {
      auto [in, out] = channel<int>();
      spawn(throw_from_scopes(depth, std::move(out)));
      while (co_await in.next()) {
      }
      ADD_FAILURE() << "a failed stream looked whole";
    };
    every_way([&] { return top(); },
              [](const absl::Status& it) { EXPECT_EQ(it.message(), "row 5"); });
  }
}

TEST(Failure, ADestructorMayJoinWhoeverReadsTheFailedStream) {
  for (const bool fibre : {false, true}) {
    absl::Status seen;
    EXPECT_EQ(run([&]() -> Task<> {
                auto ends = channel<int>(8);
                const std::jthread reader([&, in = std::move(ends.in)] {
                  if (fibre) {
                    EXPECT_OK(sync_wait(status_at_end(in, &seen)));
                    return;
                  }
                  while (in.blocking_next()) {
                  }
                  seen = in.status();
                });
                const Out<int> out = std::move(ends.out);
                co_await out.write(1);
                throw std::runtime_error("oops");
              }),
              absl::UnknownError("oops"));
    EXPECT_THAT(seen, StatusIs(kUnknown, "exception"));
  }
}

TEST(Failure, ReachesAnotherPoolWhileItIsStillUnwinding) {
  Pool pool({.threads = 1});
  auto first = channel<int>();
  auto second = channel<int>();
  std::atomic<int> relayed = 0;
  pool.spawn([&, given = std::move(first.out)]() mutable -> Task<> {
    const AtExit slow([&] { eventually([&] { return relayed == 1; }); });
    const Out<int> out = std::move(given);
    co_return throw std::runtime_error("oops");
  });
  Pool other({.threads = 1});
  other.spawn(relay(std::move(first.in), std::move(second.out), Farewell(relayed)));
  EXPECT_EQ(second.in.blocking_next(), std::nullopt);
  EXPECT_EQ(second.in.status().code(), kUnknown);
  EXPECT_FALSE(pool.wait().ok());
}

TEST(Status, ShowsAWriterThatWasCancelledBeforeItBegan) {
  auto [in, out] = channel<int>(1);
  const std::stop_source stop;
  const auto late = [&, &out = out]() -> Task<> {
    stop.request_stop();
    (co_await scope(write_all({1}, std::move(out)))).IgnoreError();
  };
  EXPECT_EQ(sync_wait(attempt(late, {.stop_token = stop.get_token()})).code(), kCancelled);
  EXPECT_EQ(in.status().code(), kCancelled);
}

TEST(Status, IsNotReadFromAChannelThatHasGone) {
  auto owned = std::make_unique<Channel<int>>(channel<int>());
  EXPECT_OK(sync_wait([&]() -> Task<> {
    spawn([&]() -> Task<> { EXPECT_EQ(co_await owned->in.next(), std::nullopt); });
    co_await yield();
    owned.reset();
    auto reused = channel<int>();
    reused.in.close();
    reused.out.fail(absl::InternalError("another channel's"));
    co_await yield();
  }));
}

TEST(Select, ChoosesAtRandomAmongArmsOnOneChannelOnceItHasParked) {
  std::array<int, 2> wins = {};
  const auto coin = [&]() -> Task<> {
    auto [in, out] = channel<int>();
    spawn([&wins, in = std::move(in)]() -> Task<> {
      for (;;) {
        co_await yield();
        ++wins[co_await in.read()];
      }
    });
    for (int i = 0; i < 2000; ++i) co_await select(out.write(0), out.write(1));
  };
  EXPECT_OK(run(coin));
  EXPECT_GT(std::min(wins[0], wins[1]), 700);  // Thirteen standard deviations.
}

}  // namespace
}  // namespace weft::test
