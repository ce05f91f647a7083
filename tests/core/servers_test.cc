// What a server relies on: stop tokens, fibres that wait long and live, and word of what fails.
#include <functional>
#include <optional>
#include <stop_token>

#include "tests/support.h"

namespace weft::test {
namespace {

using enum absl::StatusCode;
using ::testing::internal::CaptureStderr;
using ::testing::internal::GetCapturedStderr;

void collect_while_waiting(const Pool& pool, std::int64_t fibres) {
  ASSERT_TRUE(eventually([&] {
    const auto now = pool.stats();
    return now.spawned_fibres >= fibres && now.running_fibres == 0 && now.active_fibres == 0;
  }));
  collect();
  collect();
}

Task<> flush_after_stopped(std::stop_token stop, std::atomic<int>* flushed) {
  co_await stopped(stop);
  ++*flushed;
}

Task<> flush_after_select(std::stop_token stop, std::atomic<int>* flushed) {
  auto [in, out] = channel<int>();
  if ((co_await select(in.next(), stopped(stop))).index() == 1) ++*flushed;
}

Task<> flush_after_event(std::stop_token stop, std::atomic<int>* flushed) {
  const Event stopping;
  const std::stop_callback callback(stop, [stopping] { stopping.set(); });
  co_await stopping.wait();
  ++*flushed;
}

Task<> flush_after_write(std::stop_token stop, std::atomic<int>* flushed) {
  auto [in, out] = channel<int>(1);
  const std::stop_callback callback(stop, [to = std::move(out)] { (void)to.try_write(1); });
  *flushed += co_await in.read();
}

TEST(Servers, AFibreThatWaitsForATokenLivesUntilItIsRequested) {
  for (const bool strict : {false, true}) {
    Reports reports;
    std::atomic<int> flushed = 0;
    std::stop_source own;
    Pool pool({.threads = 2, .strict = strict, .on_lock_up = reports.handler()});
    for (auto* wait :
         {flush_after_stopped, flush_after_select, flush_after_event, flush_after_write}) {
      pool.spawn(wait(pool.stop_token(), &flushed));
      pool.spawn(wait(own.get_token(), &flushed));
    }
    collect_while_waiting(pool, 8);
    EXPECT_EQ(flushed, 0);
    own.request_stop();
    EXPECT_OK(pool.shutdown(1h));
    EXPECT_EQ(flushed, 8);
    EXPECT_THAT(reports.take(), IsEmpty());
  }
}

struct Settings {
  std::stop_token stop;
};

// Each of the two holds the other's end, and nothing shows where the token is.
Task<> pass_on_at_stop(Settings settings, In<int> in, Out<int> out, std::atomic<int>* got) {
  const std::stop_callback callback(std::move(settings.stop), [&out] { (void)out.try_write(1); });
  *got += co_await in.read();
}

TEST(Servers, ACallbackIsFoundOnAnyTokenButOnlyWhileItMayRun) {
  std::atomic<int> got = 0;
  std::stop_source source;
  Pool pool({.threads = 2, .strict = true});
  for (int pair = 0; pair < 3; ++pair) {
    auto there = channel<int>(1);
    auto back = channel<int>(1);
    pool.spawn(
        pass_on_at_stop({source.get_token()}, std::move(there.in), std::move(back.out), &got));
    pool.spawn(relay(std::move(back.in), std::move(there.out), Farewell(got)));
  }
  collect_while_waiting(pool, 6);
  source.request_stop();
  EXPECT_OK(pool.wait());
  EXPECT_EQ(got, 6);

  const std::stop_source other;
  const auto stuck_after = [&]() -> Task<> {
    auto [in, out] = channel<int>();
    {
      const std::stop_callback first(other.get_token(), [] {});
      const std::stop_callback second(other.get_token(), [] {});
      co_await yield();
    }
    co_await in.read();
  };
  EXPECT_EQ(sync_wait(stuck_after).code(), kAborted);
}

Task<> pass_on_from_object(std::stop_token stop, In<int> in, Out<int> out, int copies,
                           std::atomic<int>* got) {
  using Callback = std::stop_callback<std::function<void()>>;
  weft::vector<Traced<Traced<Callback>>> owned;
  owned.push_back(make_traced<Traced<Callback>>(
      make_traced<Callback>(stop, [&out] { (void)out.try_write(1); })));
  // Enough of these bias the object's lock, and a pass then goes by it.
  for (Traced<Callback> copy; copies > 0; --copies) copy = *owned.front();
  *got += co_await in.read();
}

TEST(Servers, ACallbackInATracedObjectKeepsThatObjectsOwners) {
  std::atomic<int> got = 0;
  std::stop_source source;
  Pool pool({.threads = 2, .strict = true});
  // Enough that the spawner looks for garbage itself, without looking into objects.
  constexpr int kPairs = 3000;
  pool.spawn([&]() -> Task<> {
    for (int pair = 0; pair < kPairs; ++pair) {
      auto there = channel<int>(1);
      auto back = channel<int>(1);
      spawn(pass_on_from_object(source.get_token(), there.in, back.out, pair % 100 == 0 ? 1000 : 0,
                                &got));
      spawn(relay(back.in, there.out, Farewell(got)));
      co_await yield();
    }
  });
  collect_while_waiting(pool, 2 * kPairs + 1);
  source.request_stop();
  EXPECT_OK(pool.wait());
  EXPECT_EQ(got, 2 * kPairs);
}

TEST(Servers, AFibreLivesWhileItsCallbackIsRunning) {
  std::stop_source source;
  Pool pool({.threads = 2, .strict = true});
  pool.spawn([&]() -> Task<> {
    const Event stopping;
    const std::stop_callback callback(source.get_token(), [stopping] {
      collect();
      stopping.set();
    });
    co_await stopping.wait();
  });
  collect_while_waiting(pool, 1);
  source.request_stop();
  EXPECT_OK(pool.wait());
}

TEST(Servers, RunStaysForATokenAndOneWithNoSourceStarves) {
  std::atomic<int> flushed = 0;
  std::stop_source source;
  const std::jthread later([&] {
    std::this_thread::sleep_for(20ms);
    source.request_stop();
  });
  EXPECT_OK(run(flush_after_stopped(source.get_token(), &flushed)));
  EXPECT_OK(sync_wait(flush_after_stopped(source.get_token(), &flushed)));
  EXPECT_EQ(flushed, 2);
  EXPECT_EQ(sync_wait(flush_after_stopped({}, &flushed)).code(), kAborted);
}

Task<> wait_for_pointer(std::atomic<Out<int>*>* shown, std::atomic<int>* got) {
  auto [in, out] = channel<int>();
  *shown = &out;
  *got = co_await in.read();
}

TEST(Servers, AFibreThatHoldsTheOtherEndOfItsWaitIsNotEndedInSilence) {
  Reports reports;
  std::atomic<Out<int>*> shown = nullptr;
  std::atomic<int> got = 0;
  Pool pool({.threads = 2, .on_lock_up = reports.handler()});
  pool.spawn(wait_for_pointer(&shown, &got));
  EXPECT_OK(pool.wait());
  EXPECT_THAT(reports.take(), ElementsAre(HasSubstr("must not be stored in a fibre's frame")));
}

TEST(Servers, ReportOnlyTellsOnceAndEndsNothing) {
  for (const bool strict : {false, true}) {
    Reports reports;
    std::atomic<Out<int>*> shown = nullptr;
    std::atomic<int> got = 0;
    Pool pool(
        {.threads = 2, .strict = strict, .on_lock_up = reports.handler(), .report_only = true});
    pool.spawn(wait_for_pointer(&shown, &got));
    collect_while_waiting(pool, 1);
    const Out<int> out = *shown.load();
    EXPECT_TRUE(out.blocking_write(7));
    EXPECT_OK(pool.wait());
    EXPECT_EQ(got, 7);
    EXPECT_THAT(reports.take(), ElementsAre(HasSubstr("left waiting")));
  }
}

Task<> set_later(const Event* event, Event go) {
  co_await go.wait();
  event->set();
}

template <typename Wrap>
Task<> lend(Wrap wrap, Event go, std::atomic<int>* woken) {
  const Event done;
  spawn(wrap(set_later(&done, go)));
  co_await done.wait();
  ++*woken;
}

TEST(Servers, APointerIsSeenThroughEveryWrapperOfTasks) {
  const auto range = [](Task<> task) {
    std::vector<Task<>> tasks;
    tasks.push_back(std::move(task));
    return tasks;
  };
  std::atomic<int> woken = 0;
  std::optional<std::monostate> kept;
  const Event go;
  const std::stop_source never;
  Pool pool({.threads = 2, .strict = true});
  const auto each = [&](auto... wrap) { (pool.spawn(lend(wrap, go, &woken)), ...); };
  each([](Task<> it) -> Task<std::tuple<std::monostate>> { return when_all(std::move(it)); },
       [&](Task<> it) -> Task<std::vector<std::monostate>> {
         return when_all(range(std::move(it)));
       },
       [&](Task<> it) {
         return when_any(std::move(it), flush_after_stopped(never.get_token(), &woken));
       },
       [&](Task<> it) { return when_any(range(std::move(it))); },
       [](Task<> it) { return attempt(std::move(it)); },
       [](Task<> it) { return attempt(when_all(when_any(std::move(it)))); },
       [](Task<> it) {
         return attempt([task = std::move(it)]() mutable { return std::move(task); });
       },
       [&](Task<> it) { return keep_result(kept, std::move(it)); });
  collect_while_waiting(pool, 16);
  go.set();
  EXPECT_OK(pool.wait());
  EXPECT_EQ(woken, 8);
}

TEST(Servers, APoolThatFailsRequestsItsTokenAndSaysWhyIfNobodyWaits) {
  CaptureStderr();
  {
    Pool pool({.threads = 2});
    const std::stop_token token = pool.stop_token();
    pool.spawn(fail("nobody asks"));
    EXPECT_TRUE(eventually([&] { return token.stop_requested(); }));
  }
  const std::string said = GetCapturedStderr();
  EXPECT_THAT(said, HasSubstr("nobody asks"));
  EXPECT_EQ(said.find("nobody asks"), said.rfind("nobody asks"));

  Pool pool({.threads = 2});
  const std::stop_token token = pool.stop_token();
  pool.spawn(fail("somebody asks"));
  EXPECT_THAT(pool.wait(), StatusIs(kUnknown, "somebody asks"));
  EXPECT_TRUE(token.stop_requested());
  EXPECT_FALSE(pool.stop_token().stop_requested());
}

Task<absl::Status> give(absl::Status status) { co_return status; }

TEST(Servers, AnErrorThatNobodyReceivesDrawsAWarning) {
  CaptureStderr();
  EXPECT_OK(run(give(absl::OkStatus())));
  EXPECT_EQ(sync_wait(give(absl::DataLossError("received"))).code(), kDataLoss);
  EXPECT_EQ(GetCapturedStderr(), "");

  CaptureStderr();
  EXPECT_OK(run(give(absl::DataLossError("by run"))));
  const auto others = []() -> Task<> {
    spawn(give(absl::DataLossError("by spawn")));
    spawn(give, absl::DataLossError("by a call"));
    EXPECT_OK(co_await scope(give(absl::DataLossError("by scope"))));
  };
  EXPECT_OK(run(others));
  EXPECT_THAT(GetCapturedStderr(), ::testing::AllOf(HasSubstr("by run"), HasSubstr("by spawn"),
                                                    HasSubstr("by a call"), HasSubstr("by scope")));
}

Task<> view(std::string_view /*text*/) { co_return; }
Task<> refer(const std::string& /*text*/) { co_return; }

TEST(Servers, SpawningWithBorrowedTextDrawsAWarning) {
  const auto said = [](auto start) {
    CaptureStderr();
    EXPECT_OK(run([&]() -> Task<> { co_return start(); }));
    return GetCapturedStderr();
  };
  EXPECT_EQ(said([] { spawn(view("a literal")); }), "");
  EXPECT_EQ(said([] { spawn(refer, std::string(40, 'a')); }), "");
  EXPECT_THAT(said([] { spawn(view(std::string(40, 'a'))); }), HasSubstr("does not own"));
  EXPECT_THAT(said([] { spawn(view(std::to_string(7))); }), HasSubstr("does not own"));
  EXPECT_THAT(said([] { spawn(refer("converted")); }), HasSubstr("does not own"));
}

}  // namespace
}  // namespace weft::test
