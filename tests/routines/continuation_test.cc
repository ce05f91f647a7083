// Continuations, tail calls and generators.
#include <functional>
#include <memory>
#include <string>

#include "tests/chips/support.h"

namespace weft::test {
namespace {

// A continuation whose `resume` is a function of itself and the number of the step.
template <typename F>
class Steps final : public Continuation {
 public:
  explicit Steps(F step) : step_(std::move(step)) {}
  Continuation* resume() override { return step_(*this, count_++); }

  using Continuation::await, Continuation::call, Continuation::caller, Continuation::next,
      Continuation::read, Continuation::spawn, Continuation::tail_call, Continuation::write;

 private:
  F step_;
  int count_ = 0;
};

template <typename F>
ContinuationPtr steps(F step) {
  return make_continuation<Steps<F>>(std::move(step));
}

ContinuationPtr producer(int count, Out<int> out) {
  return steps([count, out = std::move(out)](auto& self, int step) {
    return step < count ? self.write(out, step) : self.caller();
  });
}

ContinuationPtr squarer(In<int> in, Out<int> out) {
  return steps([in = std::move(in), out = std::move(out), x = 0](auto& self, int step) mutable {
    return step % 2 == 0 ? self.read(in, x) : self.write(out, x * x);
  });
}

ContinuationPtr consumer(In<int> in, std::vector<int>* list) {
  return steps([in = std::move(in), list, x = std::optional<int>()](auto& self, int step) mutable {
    if (step > 0) list->push_back(x.value_or(-1));
    return step == 0 || x ? self.next(in, x) : self.caller();
  });
}

TEST(Continuation, ListOfSquares) {
  std::vector<int> list;
  const auto program = [&] {
    return steps([&](auto& self, int /*step*/) {
      auto plain = channel<int>();
      auto squared = channel<int>();
      self.spawn(producer(5, std::move(plain.out)));
      self.spawn(squarer(std::move(plain.in), std::move(squared.out)));
      return self.tail_call(consumer(std::move(squared.in), &list));
    });
  };
  EXPECT_OK(run(program()));
  Pool pool({.threads = 2});
  pool.spawn(program());
  EXPECT_OK(pool.wait());
  EXPECT_THAT(list, ElementsAre(0, 1, 4, 9, 16, -1, 0, 1, 4, 9, 16, -1));
}

TEST(Continuation, CallsReturnsAndIsCalledFromATask) {
  std::string order;
  const auto note = [&](char c) {
    return steps([&order, c](auto& self, int /*step*/) {
      order += c;
      return self.caller();
    });
  };
  const auto program = [&]() -> Task<> {
    const TimePoint start = now();
    co_await steps([&](auto& self, int step) {
      order += '.';
      return step == 0   ? self.call(note('a'))
             : step == 1 ? self.await(sleep_for(1h))
                         : self.tail_call(note('b'));
    });
    EXPECT_EQ(now() - start, 1h);
    order += '!';
  };
  EXPECT_OK(run(program, {.virtual_time = true}));
  EXPECT_EQ(order, ".a..b!");
}

class Descent final : public Continuation {
 public:
  Descent(int depth, bool tail, int& alive, std::function<void()>& at_bottom)
      : depth_(depth), tail_(tail), alive_(++alive), at_bottom_(at_bottom) {}
  ~Descent() override { --alive_; }

  Continuation* resume() override {
    if (depth_ == 0) at_bottom_();
    if (depth_ <= 0) return caller();
    ContinuationPtr deeper =
        make_continuation<Descent>(std::exchange(depth_, -1) - 1, tail_, alive_, at_bottom_);
    return tail_ ? tail_call(std::move(deeper)) : call(std::move(deeper));
  }

 private:
  int depth_;
  bool tail_;
  int& alive_;
  std::function<void()>& at_bottom_;
};

TEST(Continuation, TailCallsTakeConstantSpaceAndDeepCallsNoStack) {
  constexpr int kDepth = kHuge / 10;
  for (const bool tail : {false, true}) {
    int alive = 0;
    std::function<void()> at_bottom = [&] { EXPECT_EQ(alive, tail ? 1 : kDepth + 1); };
    EXPECT_OK(run(make_continuation<Descent>(kDepth, tail, alive, at_bottom)));
    at_bottom = [] { throw std::runtime_error("deep"); };
    EXPECT_EQ(run(make_continuation<Descent>(kDepth, tail, alive, at_bottom)).message(), "deep");
    EXPECT_EQ(alive, 0);
  }
}

TEST(Continuation, ThrowingOneReplacesTheCurrentOne) {
  std::atomic<int> destroyed = 0;
  std::string order;
  const auto replacement = [&](auto& self, int /*step*/) {
    order += "replaced " + std::to_string(destroyed);
    return self.caller();
  };
  EXPECT_OK(run(steps([&](auto& self, int step) {
    if (step == 0) {
      return self.call(steps([&, farewell = Farewell(destroyed)](auto&, int) -> Continuation* {
        throw Replace{steps(replacement)};
      }));
    }
    order += ", returned";
    return self.caller();
  })));
  EXPECT_EQ(order, "replaced 1, returned");
}

TEST(Continuation, ItsEndpointsAreTraced) {
  auto there = channel<int>();
  auto back = channel<int>();
  Pool pool({.threads = 2});
  pool.spawn(squarer(std::move(there.in), std::move(back.out)));
  pool.spawn(
      steps([ends = Channel<int>{std::move(back.in), std::move(there.out)}](
                auto& self, int /*step*/) { return self.call(squarer(ends.in, ends.out)); }));
  EXPECT_OK(pool.wait());
  EXPECT_EQ(pool.stats().reclaimed_fibres, 2);
}

TEST(Continuation, OneThatNeverWaitsIsPreemptedAndCancelled) {
  EXPECT_OK(run([]() -> Task<> {
    const absl::Status status =
        co_await scope(steps([](auto& self, int) { return &self; }), {.timeout = 1ms});
    EXPECT_EQ(status.code(), absl::StatusCode::kDeadlineExceeded);
  }));
}

TEST(Continuation, MisuseNamesTheCause) {
  constexpr auto kMisuse = absl::StatusCode::kFailedPrecondition;
  const auto twice = [](auto& self, int) {
    self.await(spin_for_ever());
    return self.await(spin_for_ever());
  };
  const auto astray = [](auto& self, int) {
    self.await(spin_for_ever());
    return self.caller();
  };
  EXPECT_THAT(run(steps(twice)), StatusIs(kMisuse, "two calls or requests"));
  EXPECT_THAT(run(steps(astray)), StatusIs(kMisuse, "resume must return"));
  EXPECT_THAT(run(steps([](auto& self, int) { return self.call({}); })),
              StatusIs(kMisuse, "empty"));
}

Task<int> count_down(int left, std::atomic<int>& destroyed, Farewell /*farewell*/) {
  if (left == 0) co_return destroyed.load();
  co_return co_await tail_call(count_down(left - 1, destroyed, Farewell(destroyed)));
}

TEST(TailCall, DestroysEachFrameBeforeTheNextRuns) {
  std::atomic<int> destroyed = 0;
  EXPECT_OK(run([&]() -> Task<> {
    EXPECT_EQ(co_await count_down(kHuge, destroyed, Farewell(destroyed)), kHuge);
  }));
  EXPECT_OK(run(count_down(3, destroyed, Farewell(destroyed))));
  EXPECT_EQ(destroyed, kHuge + 5);
}

TEST(TailCall, CarriesAnExceptionAndRefusesABorrowedEndpoint) {
  EXPECT_EQ(run([]() -> Task<> { co_await tail_call(fail("onward")); }).message(), "onward");
  const auto borrower = [](const In<int>& in) -> Task<> { co_await in.read(); };
  const auto lender = [&]() -> Task<> {
    const auto ends = channel<int>();
    co_await tail_call(borrower(ends.in));
  };
  EXPECT_THAT(run(lender), StatusIs(absl::StatusCode::kFailedPrecondition, "by value"));
}

Generator<std::unique_ptr<int>> boxes(Farewell /*farewell*/, int before_failing) {
  for (int n = 0; n < before_failing; ++n) co_yield std::make_unique<int>(n);
  throw std::runtime_error("no more");
}

TEST(Generator, IsARangeThatFeedsASource) {
  static_assert(std::ranges::input_range<Generator<int>>);
  std::atomic<int> destroyed = 0;
  const auto unbox = chips::function([](std::unique_ptr<int> box) { return *box; });
  EXPECT_THAT(
      output_of(chips::source_from_list(boxes(Farewell(destroyed), 99)) | unbox | chips::take(3)),
      ElementsAre(0, 1, 2));
  EXPECT_EQ(destroyed, 1);
  int sum = 0;
  const auto add_all = [&] {
    for (const auto& box : boxes(Farewell(destroyed), 4)) sum += *box;
  };
  EXPECT_THAT(add_all, throws<std::runtime_error>("no more"));
  EXPECT_EQ(sum, 6);
}

}  // namespace
}  // namespace weft::test
