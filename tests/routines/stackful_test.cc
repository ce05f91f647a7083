// Stackful coroutines, and the stages that are made of them.
#include "weft/routines/stackful.h"

#include <csignal>
#include <string>

#include "tests/chips/support.h"

namespace weft::test {
namespace {

using Value = Coroutine::Value;
using Transfer = Coroutine::Transfer;

TEST(Coroutine, CallAndDetachPassValues) {
  Coroutine& main = Coroutine::current();
  const auto adder = Coroutine::create(
      {.user_data = std::string("mine")},
      [&main](Value value, int total) {
        for (;;) {
          Coroutine& self = Coroutine::current();
          EXPECT_EQ(std::any_cast<std::string>(self.user_data()), "mine");
          EXPECT_EQ(std::tuple(self.caller(), self.passer(), self.how()),
                    std::tuple(&main, &main, Transfer::kCall));
          value = Coroutine::detach(total += value.as<int>());
        }
      },
      100);
  EXPECT_EQ(adder->how(), Transfer::kNone);
  EXPECT_EQ(adder->call(1).as<int>(), 101);
  EXPECT_EQ(adder->call(2).as<int>(), 103);
  EXPECT_EQ(main.passer(), adder.get());
  EXPECT_EQ(main.how(), Transfer::kDetach);
}

TEST(Coroutine, ResumeHandsOnTheCallerAndSetCallerChangesIt) {
  const auto last = Coroutine::create({}, [] {
    EXPECT_EQ(Coroutine::current().how(), Transfer::kResume);
    Coroutine::detach("last");
  });
  const auto first = Coroutine::create({}, [&] {
    last->resume();
    Coroutine::current().set_caller(last->caller());
    return "first";
  });
  EXPECT_STREQ(first->call().as<const char*>(), "last");
  EXPECT_EQ(last->caller(), &Coroutine::current());
  EXPECT_STREQ(first->resume().as<const char*>(), "first");
}

TEST(Coroutine, FallingOffTheEndDetachesAndTheNextEntryStartsAgain) {
  const auto twice = Coroutine::create({}, [](Value x) { return 2 * x.as<int>(); });
  EXPECT_EQ(twice->call(1).as<int>(), 2);
  EXPECT_EQ(Coroutine::current().how(), Transfer::kFellOff);
  twice->set_ending([](Value result) { return Coroutine::detach(-result.as<int>()); });
  EXPECT_EQ(twice->call(2).as<int>(), -4);
  EXPECT_EQ(twice->call(3).as<int>(), -6);
}

TEST(Coroutine, AnExceptionReachesTheCallerAndEachStackKeepsItsOwn) {
  const auto inner = Coroutine::create({}, [] {
    try {
      throw std::runtime_error("inner");
    } catch (...) {
      Coroutine::detach();
      throw;
    }
  });
  try {
    throw std::logic_error("outer");
  } catch (...) {
    inner->call();
    EXPECT_THAT([] { throw; }, throws<std::logic_error>("outer"));
  }
  EXPECT_THAT([&] { inner->call(); }, throws<std::runtime_error>("inner"));
}

TEST(Coroutine, DestroyingOneUnwindsItsStack) {
  std::atomic<int> destroyed = 0;
  auto outer = Coroutine::create({}, [&] {
    const Farewell farewell(destroyed);
    const auto inner = Coroutine::create({}, [&] {
      const Farewell deeper(destroyed);
      Coroutine::detach();
      ADD_FAILURE() << "it ran on";
    });
    inner->call();
    Coroutine::detach();
  });
  outer->call();
  EXPECT_EQ(destroyed, 0);
  outer.reset();
  EXPECT_EQ(destroyed, 2);
  EXPECT_EQ(Coroutine::current().passer(), nullptr);
}

TEST(Coroutine, BreakHandlerGainsControlAtTheNextTransfer) {
  std::string order;
  const auto worker = Coroutine::create({}, [&](Value x) { order += std::to_string(x.as<int>()); });
  const auto handler = Coroutine::create({}, [&](Value x) {
    EXPECT_EQ(Coroutine::current().how(), Transfer::kBreak);
    EXPECT_EQ(Coroutine::current().caller(), worker.get());
    order += "!";
    Coroutine::detach(x);
  });
  Coroutine::set_break_handler(handler.get());
  worker->call(1);
  const auto before = std::signal(SIGUSR1, [](int) { Coroutine::interrupt(); });
  std::raise(SIGUSR1);
  std::signal(SIGUSR1, before);
  worker->call(2);
  worker->call(3);
  EXPECT_EQ(order, "1!23");
}

[[gnu::noinline]] void use_stack(std::size_t bytes) {
  auto* memory = static_cast<volatile char*>(__builtin_alloca(bytes));
  while (bytes-- > 0) memory[bytes] = 1;
}

TEST(Coroutine, HasAHighWaterMarkAndAGuardPage) {
  const auto hungry = Coroutine::create({.stack_size = 200'000},
                                        [](Value bytes) { use_stack(bytes.as<std::size_t>()); });
  hungry->call(10);
  EXPECT_LT(hungry->high_water(), 50'000U);
  hungry->call(100'000);
  EXPECT_THAT(hungry->high_water(), testing::AllOf(testing::Gt(100'000U), testing::Lt(150'000U)));
  EXPECT_DEATH(hungry->call(201'000), "");
  const auto on_another_thread = [&] {
    Coroutine::report_overflows();
    std::jthread([&] { hungry->call(201'000); }).join();
  };
  EXPECT_DEATH(on_another_thread(), "overflowed its stack of 20[0-9]* bytes");
}

TEST(Coroutine, MisuseNamesTheCause) {
  Coroutine& main = Coroutine::current();
  EXPECT_THAT([] { Coroutine::detach(); }, throws("no caller"));
  EXPECT_THAT([] { Coroutine::create({}, [] {})->resume(); }, throws("no caller"));
  EXPECT_THAT([] { Coroutine::create({.stack_size = 1}, [] {}); },
              throws<std::invalid_argument>("16 KiB"));
  std::jthread([&] { EXPECT_THAT([&] { main.call(); }, throws("another thread")); }).join();
}

void in_order(int low, int high, const std::function<void(int)>& visit) {
  if (low >= high) return;
  const int middle = (low + high) / 2;
  in_order(low, middle, visit);
  visit(middle);
  in_order(middle + 1, high, visit);
}

TEST(Callbacks, RecursiveCodeBecomesASourceOnAnyThread) {
  expect_output(chips::from_callbacks<int>([](auto& emit) { in_order(0, 300, emit); }) |
                    chips::parallel(3, [](int x) { return x; }),
                testing::ContainerEq(iota(300)));
}

TEST(Callbacks, SourceIsHeldBackAndUnwoundWhenItsReaderGoes) {
  std::atomic<int> destroyed = 0;
  int made = 0;
  const auto endless = [&](auto& emit) {
    const Farewell farewell(destroyed);
    for (;;) emit(made++);
  };
  EXPECT_THAT(output_of(chips::from_callbacks<int>(endless) | chips::take(3)),
              ElementsAre(0, 1, 2));
  EXPECT_EQ(made, 4);
  const auto polite = [&](auto& emit) {
    while (emit.offer(7)) {
    }
    ++destroyed;
  };
  EXPECT_THAT(output_of(chips::from_callbacks<int>(polite) | chips::take(1)), ElementsAre(7));
  EXPECT_EQ(destroyed, 2);
}

TEST(Callbacks, SinkSeesTheEndOfAWholeStreamOnly) {
  std::vector<int> totals;
  const Sink<int> sum = chips::to_callbacks<int>([&](auto& receive) {
    int total = 0;
    while (const std::optional<int> x = receive()) total += *x;
    totals.push_back(total);
  });
  EXPECT_OK(run(numbers({1, 2, 3}) | sum));
  const auto broken = [](auto& emit) {
    emit(1);
    throw std::runtime_error("half way");
  };
  EXPECT_EQ(run(chips::from_callbacks<int>(broken) | sum).message(), "half way");
  EXPECT_THAT(totals, ElementsAre(6));
}

TEST(Callbacks, EmittingFromANestedRunIsAnError) {
  absl::Status inner;
  const auto nested = [&](auto& emit) {
    inner = run(numbers({1, 2}) | chips::procedure<int>(emit));
    emit(3);
  };
  EXPECT_THAT(output_of(chips::from_callbacks<int>(nested)), ElementsAre(3));
  EXPECT_THAT(inner, StatusIs(absl::StatusCode::kFailedPrecondition, "nested weft::run"));
}

TEST(Coroutine, OneInAThreadLocalOrStaticIsUnwoundAtTheEnd) {
  std::atomic<int> unwound = 0;
  std::jthread([&] {
    thread_local const auto kept = Coroutine::create({}, [&] {
      const Farewell farewell(unwound);
      Coroutine::detach();
    });
    kept->call();
  }).join();
  EXPECT_EQ(unwound, 1);
  // AddressSanitizer checks this one, at exit.
  static const auto kKept = Coroutine::create({}, [] { Coroutine::detach(7); });
  EXPECT_EQ(kKept->call().as<int>(), 7);
}

}  // namespace
}  // namespace weft::test
