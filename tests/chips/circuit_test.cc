// Circuits and control types.
#include <string>

#include "tests/chips/support.h"
#include "weft/chips/testing.h"

namespace weft::test {
namespace {

using namespace chips;
using Code = absl::StatusCode;

template <typename Operation>
Chip<In<int>, In<int>, Out<int>> binary(const char* name, Operation operation) {
  const auto body = [operation](In<int> a, In<int> b, Out<int> result) -> Task<> {
    for (;;) {
      const int x = co_await a.read();
      co_await result.write(operation(x, co_await b.read()));
    }
  };
  return chip(body).named(name, "a", "b", "result").with_control("(a b result)+");
}

// One chip writes `a` and then `b`; the other reads them the other way round.
Circuit crossed(bool buffered, std::vector<int>* results) {
  const auto two = [](Out<int> a, Out<int> b) -> Task<> {
    co_await a.write(11);
    co_await b.write(42);
  };
  Circuit circuit("crossed");
  const auto [first, second] = circuit.add(chip(two).named("two", "a", "b").with_control("a b"));
  const auto [a, b, difference] = circuit.add(binary("sub", std::minus()));
  circuit.connect(second, a);
  circuit.connect(difference, std::get<0>(circuit.add(sink_to_list(results))));
  if (buffered) {
    const auto [in, out] = circuit.add(buffer<int>());
    circuit.connect(first, in);
    circuit.connect(out, b);
  } else {
    circuit.connect(first, b);
  }
  return circuit;
}

TEST(Circuit, ABufferCuresALockUpThatCheckFindsFirst) {
  std::vector<int> results;
  EXPECT_THAT(crossed(false, &results).check().status,
              StatusIs(Code::kFailedPrecondition, "two waits to write a, sub waits to read a"));
  EXPECT_OK(run(crossed(false, &results)));
  EXPECT_THAT(results, IsEmpty());

  EXPECT_OK(crossed(true, &results).check().status);
  EXPECT_OK(run(crossed(true, &results)));
  EXPECT_THAT(results, ElementsAre(31));
}

TEST(Circuit, ConnectsTransitivelyManyToManyAndIsItselfAChip) {
  Circuit inner("inner");
  const auto [one] = inner.add(numbers({1, 2}));
  const auto [two] = inner.add(numbers({3}));
  const auto [left_in, left_out] = inner.add(epsilon<int>());
  const auto [right_in, right_out] = inner.add(buffer<int>());
  inner.connect(one, left_in);
  inner.connect(two, right_in);
  inner.connect(left_in, right_in);
  inner.connect(left_out, right_out);
  expect_output(inner.as_chip(left_out) | fold(0, std::plus()), ElementsAre(6));
  EXPECT_THAT(to_dot(inner.as_chip(left_out) | sink()), HasSubstr("\"inner/source_from_list#2\""));
}

TEST(Circuit, WiresChannelsAndChooses) {
  auto [values, feed] = channel<int>(3);
  auto [taken, into] = channel<int>(3);
  for (const int x : {1, 2, 3}) EXPECT_TRUE(feed.try_write(x));
  std::vector<int> others;
  Circuit circuit;
  const auto [condition, value, if_true, if_false] = circuit.add(choose<int>());
  circuit.connect(condition, std::get<0>(circuit.add(source_from_list({true, false, true}))));
  circuit.connect(if_false, std::get<0>(circuit.add(sink_to_list(&others))));
  circuit.wire(std::move(values), value);
  circuit.wire(std::move(into), if_true);
  EXPECT_OK(run(std::move(circuit)));
  EXPECT_THAT(others, ElementsAre(2));
  for (const std::optional<int> x : {std::optional(1), {3}, {}}) {
    EXPECT_EQ(taken.blocking_next(), x);
  }
}

TEST(Circuit, BadWiringIsAnErrorOrAWarning) {
  Circuit circuit("adder");
  const auto [a, b, sum] = circuit.add(binary("add", std::plus()));
  circuit.connect(a, b);
  EXPECT_THAT(run(circuit), StatusIs(Code::kFailedPrecondition, "pin add.result is not wired"));
  EXPECT_THAT(circuit.check().warnings, ElementsAre(HasSubstr("add.a, add.b has only inputs")));
  std::string warning;
  circuit.on_warning([&](const std::string& text) { warning = text; });
  expect_output(circuit.as_chip(sum), IsEmpty());
  EXPECT_THAT(warning, HasSubstr("only inputs"));

  EXPECT_THAT(([&, a = a] { Circuit().connect(a); }), throws("another circuit"));
  circuit.connect(a, sum);
  EXPECT_THAT(([&, a = a] { return circuit.as_chip(a); }), throws("both inputs and outputs"));
}

TEST(Circuit, NamesStayTextInADrawing) {
  EXPECT_THAT(to_dot(source(1).named("a\"];\\N&", "x\ny")),
              testing::AllOf(HasSubstr(R"(label="a\"];\\N&amp;")"), HasSubstr(R"("x\ny")")));
}

TEST(Control, TwoStagesAllowTwoReadsBeforeAWriteButNeverThree) {
  const auto type = ControlType::of(buffer<int>() | buffer<int>());
  ASSERT_TRUE(type.ok());
  for (const char* events : {"", "RW", "RRW", "RRWRWW", "in in out"}) {
    EXPECT_TRUE(type->allows(events)) << events;
  }
  for (const char* events : {"W", "RRR", "RWW", "RRWRR"}) {
    EXPECT_FALSE(type->allows(events)) << events;
  }
  EXPECT_FALSE(type->may_end_after("RW"));
  EXPECT_TRUE(ControlType::of(oneshot<int>())->may_end_after("RW"));
  EXPECT_TRUE(ControlType::of(buffer<int>() | buffer<int>(1))->allows("RRR"));
}

// Adds each value to the last result, which comes round a loop.
Transducer<int, int> running_sum(const Transducer<int, int>& feedback) {
  Circuit circuit;
  const auto [a, b, sum] = circuit.add(binary("add", std::plus()));
  const auto [in, out, again] = circuit.add(broadcast<int, 2>());
  const auto [back_in, back_out] = circuit.add(feedback.named("feedback"));
  circuit.connect(sum, in);
  circuit.connect(again, back_in);
  circuit.connect(back_out, b);
  return circuit.as_chip(a, out);
}

TEST(Control, ReportsTheWayToALockUpButNotANormalEnd) {
  const auto primed = [](In<int> in, Out<int> out) -> Task<> {
    for (int x = 0;; x = co_await in.read()) co_await out.write(x);
  };
  const Source<int> good = numbers({1, 2, 3}) | running_sum(chip(primed).with_control("(WR)+"));
  EXPECT_OK(check(good).status);
  expect_output(good, ElementsAre(1, 3, 6));

  const CheckResult bad = check(numbers({1}) | running_sum(buffer<int>()));
  EXPECT_THAT(bad.status, StatusIs(Code::kFailedPrecondition, "circuit/add waits to read b"));
  EXPECT_THAT(bad.events, testing::Contains("source_from_list.out -> circuit/add.a"));

  const CheckResult unknown = check(running_sum(chip(primed)));
  EXPECT_OK(unknown.status);
  EXPECT_THAT(unknown.warnings, ElementsAre(HasSubstr("feedback has no control type")));
  EXPECT_THAT(check(good, {.max_states = 3}).status,
              StatusIs(Code::kResourceExhausted, "over 3 states"));
}

TEST(Control, MalformedTypesNameTheCause) {
  const auto declaring = [](const char* text) {
    return [text] { return zip<int, int>().with_control(text); };
  };
  EXPECT_THAT(declaring("(in0 out"), throws<std::invalid_argument>("not closed"));
  EXPECT_THAT(declaring("in0)"), throws<std::invalid_argument>("column 4"));
  EXPECT_THAT(declaring("*"), throws<std::invalid_argument>("nothing to repeat"));
  EXPECT_THAT(declaring("RW"), throws<std::invalid_argument>("in0 in1 out"));
}

TEST(Control, VerifyCatchesAChipThatBreaksItsWord) {
  const std::vector<int> input = iota(6);
  EXPECT_THAT(verify_control(drop<int>(1).with_control("(RW)+"), input),
              StatusIs(Code::kFailedPrecondition, ": in in"));
  EXPECT_THAT(verify_control(take<int>(2).with_control("(RW)+"), input),
              StatusIs(Code::kFailedPrecondition, "ended"));
}

TEST(Control, LibraryChipsKeepTheirWord) {
  const std::vector<int> input = iota(6);
  const std::vector<bool> conditions = {true, false, false};
  for (const Transducer<int, int>& each : std::vector<Transducer<int, int>>{
           buffer(), oneshot(), take(2), drop(2), throttle(1, 1s), fold(0, std::plus()),
           take_while([](int x) { return x < 3; }), filter([](int x) { return x % 2 == 0; }),
           zeroormore(epsilon<int>()), buffer() | take(4) | buffer(2)}) {
    EXPECT_OK(verify_control(each, input)) << to_dot(each);
  }
  EXPECT_OK(verify_control(source(1)));
  EXPECT_OK(verify_control(batch<int>(4), input));
  EXPECT_OK(verify_control(tumbling_window<int>(1s), input));
  EXPECT_OK(verify_control(choose<int>(), conditions, input));
  EXPECT_OK(verify_control(lazyconditional<int>(), conditions, input, input));
}

}  // namespace
}  // namespace weft::test
