// A job's operators, inputs and sinks change between its runs.
#include <filesystem>

#include "tests/flow/changing.h"

namespace weft::test {
namespace {

using enum absl::StatusCode;
using Lines = Flow<std::string, Ms>;

// Writes each key's running total, times `factor`.
Lines totals(const Flow<Event>& events, int factor = 1, Ms lateness = {}) {
  const auto add = [factor](std::int64_t& total, const Event& event, auto& context) {
    context.emit(std::to_string(total += std::int64_t{factor} * event.value));
  };
  return keyed(events, {.lateness = lateness}) | flow::process<std::string>(std::int64_t{0}, add);
}

Lines sums(const Flow<Event>& events, Ms lateness = {}, Ms length = 10ms) {
  return keyed(events, {.lateness = lateness}) |
         flow::aggregate(flow::tumbling(length), flow::sum(&Event::value)) | flow::named("sums") |
         flow::map([](const auto& it) {
           return std::to_string(it.start.count()) + ':' + std::to_string(it.value);
         });
}

class Upgrades : public ChangingJob {
 protected:
  const Sink<std::string> out = flow::write_lines("out");
};

TEST_F(Upgrades, StepsSinksNamesAndSpellingsChangeAndTheStateStays) {
  EXPECT_OK(run_on({{"in", "1 0 100\n"}}, totals(events()) | out));
  const auto positive = flow::filter([](const Event& it) { return it.value > 0; });
  EXPECT_OK(run_on({{"in", "1 1 -5\n1 2 20\n"}}, totals(events("./in") | positive) |
                                                     flow::named("totals") |
                                                     flow::fork(flow::write_lines("copy"), out)));
  const std::string here = std::filesystem::current_path();
  EXPECT_OK(run_on(
      {{"in", "1 3 3\n"}},
      totals(events(here + "/in")) | flow::named("balances") | flow::write_lines(here + "/out"),
      {.renamed = {{"totals", "balances"}}}));
  EXPECT_OK(run_on(
      {{"in", "1 4 4\n"}},
      totals(events()) | flow::named("balances") | flow::fork(out, flow::write_lines("copy")),
      {.renamed = {{"totals", "balances"}}}));
  EXPECT_EQ(text_of("out"), "100\n120\n123\n127\n");
  EXPECT_EQ(text_of("copy"), "120\n127\n");
  EXPECT_THAT(warnings.take(), IsEmpty());
}

TEST_F(Upgrades, ANewOperatorStartsEmptyAndStateIsDroppedOnlyWhenNamed) {
  const Flow<Event> in = events();
  const flow::Job old = totals(in) | out;
  const flow::Job tens = totals(in, 10) | flow::named("tens") | flow::write_lines("tens");
  EXPECT_OK(run_on({{"in", "1 0 1\n"}}, old));
  EXPECT_THAT(run_on({}, flow::together(tens, old)),
              StatusIs(kFailedPrecondition, "nothing shows which"));
  EXPECT_OK(run_on({{"in", "1 1 2\n"}}, flow::together(tens, old),
                   {.renamed = {{"process", "process"}}}));
  EXPECT_THAT(run_on({{"in", "1 2 4\n"}}, old), StatusIs(kFailedPrecondition, "state of \"tens\""));
  EXPECT_OK(run_on({}, flow::together(old, tens), {.discard = {"tens"}}));
  EXPECT_OK(run_on({{"in", "1 3 8\n"}}, old, {.discard = {"tens", "process"}}));
  EXPECT_OK(run_on({{"in", "1 4 16\n"}}, flow::together(old, tens)));
  EXPECT_EQ(text_of("out"), "1\n3\n7\n15\n31\n");
  EXPECT_EQ(text_of("tens"), "20\n60\n160\n");
  EXPECT_THAT(warnings.take(), ElementsAre(HasSubstr("the state of \"tens\" is dropped")));
}

TEST_F(Upgrades, StateThatEitherOfTwoCouldHaveIsRefused) {
  const Flow<Event> in = events();
  EXPECT_OK(run_on({{"in", "1 0 1\n"}}, totals(in) | out));
  const flow::Job job =
      flow::together(totals(in, 10) | flow::named("tens") | flow::write_lines("tens"),
                     totals(in) | flow::named("ones") | out);
  EXPECT_THAT(run_on({{"in", "1 1 2\n"}}, job),
              StatusIs(kFailedPrecondition, "nothing shows which"));
  EXPECT_OK(run_on({}, job, {.renamed = {{"process", "ones"}}}));
  EXPECT_EQ(text_of("out") + text_of("tens"), "1\n3\n20\n");
}

TEST_F(Upgrades, StateFollowsItsInputsWhenBranchesChangePlacesAndNamesWhenThoseDo) {
  const auto branch = [this](const std::string& path, const char* name = nullptr) {
    const Lines lines = totals(events(path));
    return (name != nullptr ? lines | flow::named(name) : lines) | flow::write_lines(path + ".out");
  };
  const std::map<std::string, std::string> more = {{"a", "1 0 1\n"}, {"b", "1 0 100\n"}};
  EXPECT_OK(run_on(more, flow::together(branch("a"), branch("b"))));
  EXPECT_OK(run_on(more, flow::together(branch("b"), branch("a"))));
  EXPECT_OK(run_on(more, flow::together(branch("a", "x"), branch("b", "y"))));
  for (int run = 0; run < 2; ++run) {
    EXPECT_OK(run_on(more, flow::together(branch("a", "y"), branch("b", "x")),
                     {.renamed = {{"x", "y"}, {"y", "x"}}}));
  }
  EXPECT_EQ(text_of("a.out") + text_of("b.out"), "1\n2\n3\n4\n5\n100\n200\n300\n400\n500\n");
}

TEST_F(Upgrades, ASecondReaderOfAFileHasAPositionOfItsOwn) {
  const auto branch = [this](const char* name) { return totals(events()) | flow::named(name); };
  EXPECT_OK(run_on({{"in", "1 0 5\n"}}, branch("old") | out));
  const auto unnamed = flow::merge(totals(events()), totals(events()));
  EXPECT_THAT(run_on({}, unnamed | out), StatusIs(kFailedPrecondition, "the readers of in"));
  expect_more(1);
  EXPECT_OK(
      run_on({}, flow::together(branch("new") | flow::write_lines("new"), branch("old") | out)));
  EXPECT_EQ(text_of("out") + text_of("new"), "5\n5\n");
}

TEST_F(Upgrades, EitherReaderOfAFileGoesOnFromItsOwnPlaceWhenItIsBack) {
  const auto to = [this](const char* path) {
    return events() | flow::map([](const Event& it) { return std::to_string(it.value); }) |
           flow::write_lines(path);
  };
  expect_more(1);
  EXPECT_OK(run_on({{"in", "1 0 1\n"}}, flow::together(to("x"), to("y"))));
  EXPECT_OK(run_on({{"in", "1 0 2\n"}}, to("y")));
  expect_more(1);
  EXPECT_OK(run_on({{"in", "1 0 3\n"}}, to("x")));
  expect_more(1);
  EXPECT_OK(run_on({}, flow::together(to("y"), to("x"))));
  EXPECT_EQ(text_of("x") + text_of("y"), "1\n2\n3\n1\n2\n3\n");
  EXPECT_THAT(warnings.take(), IsEmpty());
}

TEST_F(Upgrades, ANamedReaderNeverTakesThePositionOfAnother) {
  const auto reader = [](const char* name) {
    return flow::read_lines("shared", {.follow = true}) | flow::named(name);
  };
  const auto job = [&](const char* name) {
    return flow::together(events() | chips::sink<Event>(),
                          counted(reader(name)) | flow::write_lines(name));
  };
  EXPECT_OK(run_on({{"in", ""}, {"shared", "1\n"}}, job("billing")));
  EXPECT_THAT(run_on({}, job("audit")), StatusIs(kFailedPrecondition, "read shared as billing"));
  EXPECT_OK(run_on({}, events() | chips::sink<Event>()));
  expect_more(1);
  EXPECT_OK(run_on({{"shared", "2\n"}}, job("audit")));
  expect_more(1);
  EXPECT_OK(run_on({}, job("billing"), {.discard = {"read shared as audit"}}));
  EXPECT_EQ(text_of("billing") + text_of("audit"), "1\n2\n1\n2\n");
  EXPECT_THAT(warnings.take(), ElementsAre(HasSubstr("the position of")));
}

TEST_F(Upgrades, StateWithNoNameDoesNotGoByAnOrderThatItsOutputsBelie) {
  const Flow<Event> in = events();
  EXPECT_OK(run_on({{"in", "1 0 1\n"}}, totals(in) | out));
  EXPECT_THAT(
      run_on({}, flow::together(totals(in, 10) | flow::write_lines("tens"), totals(in) | out)),
      StatusIs(kFailedPrecondition, "nothing shows which"));
}

TEST_F(Upgrades, WhatOnlyItsOrderTellsApartAndWhatIsOnlyPartlySavedDrawWarnings) {
  struct Tagged : Event {
    std::string tag;
  };
  const flow::Job job = flow::merge(events(), events("b")) | flow::timed(&Event::time) |
                        flow::fork(chips::sink<Event>(), chips::sink<Event>());
  EXPECT_OK(run_on({{"in", "1 1 1\n"}, {"b", "1 10 2\n1 20 3\n"}}, job));
  EXPECT_OK(run_on({}, job));
  EXPECT_THAT(warnings.take(), ElementsAre(HasSubstr("nothing but their order tells the sinks")));
  const auto keep = flow::process<int>(Tagged(), [](Tagged&, const Event&, auto&) {});
  append("empty", "");
  EXPECT_OK(run_on({}, events("empty") | keep | chips::sink<int>(), {.folder = "other"}));
  EXPECT_THAT(warnings.take(), ElementsAre(HasSubstr("only inherits its serialize")));
}

TEST_F(Upgrades, WhatWasAddedToTheOutputOfASuspendedJobIsNotCutOffInSilence) {
  EXPECT_OK(run_on({{"in", "1 0 1\n"}}, totals(events()) | out));
  append("out", "a note\n");
  EXPECT_OK(run_on({{"in", "1 0 1\n"}}, totals(events()) | out));
  EXPECT_EQ(text_of("out"), "1\n2\n");
  EXPECT_THAT(warnings.take(), ElementsAre(HasSubstr("out has gained 7 bytes")));
}

TEST_F(Upgrades, ANameThatPassesToAnUnrelatedOperatorNeedsRenamed) {
  const auto branch = [this](const std::string& path, const char* name) {
    return totals(events(path)) | flow::named(name) | flow::write_lines(path + ".out");
  };
  EXPECT_OK(run_on({{"a", "1 0 5\n"}}, branch("a", "p")));
  const flow::Job job = flow::together(branch("a", "q"), branch("b", "p"));
  EXPECT_THAT(run_on({{"a", "1 0 5\n"}, {"b", "1 0 100\n"}}, job),
              StatusIs(kFailedPrecondition, "has gone to an operator"));
  EXPECT_OK(run_on({}, job, {.renamed = {{"p", "q"}}}));
  EXPECT_EQ(text_of("a.out") + text_of("b.out"), "5\n10\n100\n");
}

TEST_F(Upgrades, AnUnrelatedGenerateDoesNotTakeThePositionOfAnother) {
  std::stop_source stop;
  const auto job = [&](int count, const char* path) {
    const auto line = [&stop](std::int64_t index) {
      return stop.request_stop(), std::to_string(index);
    };
    return flow::generate(count, line) | flow::write_lines(path);
  };
  EXPECT_OK(run(flow::checkpointed(job(1 << 30, "users"),
                                   {.folder = "state", .stop_token = stop.get_token()})));
  EXPECT_THAT(run_on({}, job(2, "orders")), StatusIs(kFailedPrecondition, "may be another source"));
  EXPECT_OK(
      run(flow::checkpointed(job(2, "orders"), {.folder = "state", .discard = {"generate"}})));
  EXPECT_EQ(text_of("orders"), "0\n1\n");
}

TEST_F(Upgrades, TimersThatCouldNeverFireAreRefusedUnlessDiscarded) {
  const auto wait = [](int& /*state*/, const Event& /*event*/, auto& context) {
    context.set_timer(1h);
  };
  const auto ignore = [](int& /*state*/, const auto&... /*rest*/) {};
  const auto sink = chips::sink<int>();
  EXPECT_OK(
      run_on({{"in", "1 0 1\n"}}, keyed(events()) | flow::process<int>(0, wait, ignore) | sink));
  const flow::Job untimed =
      events() | flow::key_by(&Event::key) | flow::process<int>(0, ignore, ignore) | sink;
  EXPECT_THAT(run_on({}, untimed), StatusIs(kFailedPrecondition, "could never fire"));
  EXPECT_THAT(run_on({}, keyed(events()) | flow::process<int>(0, ignore) | sink),
              StatusIs(kFailedPrecondition, "could never fire"));
  EXPECT_OK(run_on({}, untimed, {.discard = {"process"}}));
}

TEST_F(Upgrades, AWatermarkIsDiscardedOnlyWithAllTheStateAfterIt) {
  const auto job = [this](const char* name) { return totals(events()) | flow::named(name) | out; };
  const flow::CheckpointOptions options = {.discard = {"old", "timed"}};
  EXPECT_OK(run_on({{"in", "1 999999 1\n"}}, job("old")));
  EXPECT_OK(run_on({{"in", "1 5 10\n"}}, job("new"), options));
  EXPECT_OK(run_on({{"in", "1 4 100\n1 6 1000\n"}}, job("new"), options));
  EXPECT_EQ(text_of("out"), "1\n10\n1010\n");
}

TEST_F(Upgrades, AnOperatorGoesOnFromWhereItWasInAFileWhicheverReaderBringsIt) {
  const auto sum = [](const Flow<Event>& in, const char* name) {
    return totals(in) | flow::named(name) | flow::write_lines(name);
  };
  const auto elsewhere = StatusIs(kFailedPrecondition, "at another place");
  const Flow<Event> shared = events();
  EXPECT_OK(run_on({{"in", "1 0 10\n"}}, flow::together(sum(shared, "x"), sum(shared, "y"))));
  std::filesystem::create_symlink("in", "link");
  EXPECT_THAT(run_on({}, flow::together(sum(shared, "x"), sum(events("link"), "y"))), elsewhere);
  std::filesystem::rename("in", "in.1");
  const auto both = [&](const Flow<Event>& in) {
    return flow::together(sum(in, "x"), sum(in, "y"));
  };
  EXPECT_THAT(run_on({{"in", "1 1 100\n"}}, both(flow::merge(events("in.1"), shared))), elsewhere);
  EXPECT_OK(run_on({}, both(shared)));
  EXPECT_EQ(text_of("x") + text_of("y"), "10\n110\n10\n110\n");
}

TEST_F(Upgrades, AnOutputRemembersWhereItLeftAFileAndAnEntryInRenamedVouchesOnce) {
  const auto from = [this](const char* path, const char* name) {
    return counted(flow::read_lines(path, {.follow = true}) | flow::named(name));
  };
  const auto elsewhere = StatusIs(kFailedPrecondition, "at another place");
  const auto first = from("in", "x");
  const flow::Job both = flow::together(first | chips::sink<std::string>(), from("in", "y") | out);
  const flow::CheckpointOptions vouching = {.renamed = {{"read in as y", "read in as y"}}};
  EXPECT_OK(run_on({{"in", "1\n"}}, first | out));
  EXPECT_THAT(run_on({}, both), elsewhere);
  EXPECT_OK(run_on({{"other", "2\n"}}, from("other", "z") | out, vouching));
  EXPECT_THAT(run_on({}, both, vouching), elsewhere);
  EXPECT_OK(run_on({}, first | out));
  expect_more(1);
  EXPECT_OK(run_on({}, both, vouching));
  EXPECT_EQ(text_of("out"), "1\n2\n1\n");
}

TEST_F(Upgrades, WhatIsUnrelatedTakesNeitherStateNorAPositionByItsOrder) {
  EXPECT_OK(run_on({{"a", "1 0 1\n"}}, totals(events("a")) | out));
  const flow::Job other = totals(events("b")) | flow::named("orders") | flow::write_lines("p");
  EXPECT_THAT(run_on({{"b", "1 0 10\n"}}, other),
              StatusIs(kFailedPrecondition, "nothing shows which"));
  EXPECT_OK(run_on({}, other, {.discard = {"process"}}));
  const flow::Job more =
      flow::together(other, totals(events("a")) | flow::named("audit") | flow::write_lines("q"));
  expect_more(1);
  EXPECT_THAT(run_on({}, more), StatusIs(kFailedPrecondition, "the readers of a"));
  EXPECT_OK(run_on({}, more, {.discard = {"read a"}}));
  EXPECT_EQ(text_of("p") + text_of("q"), "10\n1\n");
}

TEST_F(Upgrades, ARenamedOutputThatDiffersIsNotEmptied) {
  EXPECT_OK(run_on({{"in", "1 0 1\n"}}, totals(events()) | out));
  append("moved", "a header\n1\n");
  EXPECT_THAT(run_on({}, totals(events()) | flow::write_lines("moved"),
                     {.renamed = {{"write out", "write moved"}}}),
              StatusIs(kFailedPrecondition, "would be emptied"));
}

TEST_F(Upgrades, AnOutputThatComesBackStartsAfreshIfItIsDiscarded) {
  EXPECT_OK(run_on({{"in", "1 0 1\n"}}, totals(events()) | out));
  EXPECT_OK(run_on({{"in", "1 0 1\n"}}, totals(events()) | flow::write_lines("other")));
  std::filesystem::remove("out");
  EXPECT_OK(run_on({{"in", "1 0 1\n"}}, totals(events()) | out, {.discard = {"write out"}}));
  EXPECT_EQ(text_of("out"), "3\n");
}

TEST_F(Upgrades, TheSidesOfAJoinAndTheCountOfATopMayNotChange) {
  const auto joined = [this](const char* left, const char* right) {
    return flow::interval_join(keyed(events(left)), keyed(events(right)), {5ms, 5ms},
                               [](const Event& a, const Event& /*b*/) { return a; }) |
           chips::sink<Event>();
  };
  const flow::CheckpointOptions other = {.folder = "other"};
  EXPECT_OK(run_on({{"#1", "3 0 1\n"}, {"#2", "4 0 1\n"}}, joined("#1", "#2"), other));
  EXPECT_OK(run_on({{"e", ""}, {"f", ""}}, joined("e", "f"), other));
  EXPECT_THAT(run_on({}, joined("#2", "#1"), other),
              StatusIs(kFailedPrecondition, "have changed places"));
  EXPECT_OK(run_on({{"a", "1 0 1\n"}, {"b", "2 0 1\n"}}, joined("a", "b")));

  EXPECT_THAT(run_on({}, joined("b", "a")), StatusIs(kFailedPrecondition, "have changed places"));
  EXPECT_OK(run_on({{"c", ""}, {"d", ""}}, joined("c", "d")));
  EXPECT_THAT(run_on({}, joined("b", "a")), StatusIs(kFailedPrecondition, "have changed places"));
  const auto best = [this](int count) {
    return keyed(events("a")) | flow::aggregate(flow::tumbling(10ms), flow::all(flow::top(count))) |
           chips::procedure([](const auto& /*window*/) {});
  };
  EXPECT_OK(run_on({{"a", "1 1 1\n"}}, best(5), {.discard = {"interval_join"}}));
  EXPECT_THAT(run_on({}, best(2)), StatusIs(kFailedPrecondition, "top 5"));
}

TEST_F(Upgrades, DiscardingAnOperatorsStateKeepsTheValuesThatWaitForIt) {
  const auto two = [this] { return flow::merge(events(), events("b")); };
  EXPECT_OK(run_on({{"in", "1 1 1\n"}, {"b", "1 2 10\n1 3 100\n1 4 1000\n"}},
                   totals(two()) | flow::named("sums") | out));
  const flow::Job without = two() | flow::map([](const Event&) { return std::string(); }) | out;
  EXPECT_THAT(run_on({}, without, {.discard = {"sums"}}),
              StatusIs(kFailedPrecondition, "lose those 2 values, put \"sums/waiting\""));
  EXPECT_OK(
      run_on({{"in", "1 10 0\n"}, {"b", "1 10 0\n"}}, sums(two()) | out, {.discard = {"sums"}}));
  EXPECT_EQ(text_of("out"), "1\n11\n0:1100\n");
}

TEST_F(Upgrades, ANameAfterAJoinIsThatOfItsState) {
  const auto joined = [this](const char* name) {
    const auto in = keyed(events());
    return flow::join(
               in, in, flow::tumbling(10ms),
               [](const Event& a, const Event& b) { return std::to_string(a.value * b.value); }) |
           flow::named(name) | out;
  };
  EXPECT_OK(run_on({{"in", "1 0 2\n"}}, joined("products")));
  EXPECT_THAT(run_on({}, joined("other")), StatusIs(kFailedPrecondition, "\"products\""));
  EXPECT_OK(run_on({{"in", "1 1 3\n2 10 0\n"}}, joined("products")));
  EXPECT_EQ(text_of("out"), "4\n6\n6\n9\n");
}

TEST_F(Upgrades, NoWindowIsWrittenTwiceForMoreLatenessOrANewInput) {
  EXPECT_OK(run_on({{"in", "1 5 1\n1 12 2\n"}}, sums(events()) | out));
  EXPECT_OK(run_on({{"in", "1 9 100\n1 13 4\n"}}, sums(events(), 50ms) | out));
  EXPECT_OK(run_on({{"in", "1 18 8\n1 14 16\n"}}, sums(events(), 5ms) | out));
  EXPECT_OK(run_on({{"in", "1 30 0\n"}, {"more", "1 3 100\n1 15 32\n1 30 0\n"}},
                   sums(flow::merge(events("more"), events()), 5ms) | out));
  EXPECT_EQ(text_of("out"), "0:1\n10:62\n");
  EXPECT_THAT(run_on({}, sums(events(), 5ms, 20ms) | out),
              StatusIs(kFailedPrecondition,
                       "windows of 10ms) and is now aggregate (sum in windows of 20ms"));
}

TEST_F(Upgrades, AnInputThatIsBehindMayNotJoinAnOperatorThatIsAhead) {
  const Flow<Event> slow = events("slow");
  const auto other = totals(slow) | flow::write_lines("totals");
  EXPECT_OK(run_on({{"in", "1 50 1\n"}, {"slow", "1 5 1\n"}},
                   flow::together(sums(events()) | out, other)));
  EXPECT_THAT(run_on({}, sums(flow::merge(events(), slow)) | out, {.discard = {"process"}}),
              StatusIs(kFailedPrecondition, "whose watermark is ahead"));
}

TEST_F(Upgrades, ValuesThatWaitOutliveTheirInputAndItGoesOnWhenItIsBack) {
  const auto two = [this] { return totals(flow::merge(events(), events("b"))) | out; };
  EXPECT_OK(run_on({{"in", "1 1 1\n"}, {"b", "1 10 10\n1 20 100\n1 30 1000\n"}}, two()));
  EXPECT_EQ(text_of("out"), "1\n11\n");
  EXPECT_OK(run_on({{"in", "1 15 2\n"}}, totals(events()) | out));
  EXPECT_OK(run_on({{"in", "1 30 4\n"}}, totals(events()) | out));
  EXPECT_OK(run_on({{"in", "1 40 0\n"}, {"b", "1 35 10000\n1 40 0\n"}}, two()));
  EXPECT_EQ(text_of("out"), "1\n11\n13\n113\n117\n1117\n1117\n11117\n11117\n");
}

TEST_F(Upgrades, ValuesThatWaitForASinkGoToTheOneThatTakesItsPlace) {
  const auto merged = [this] {
    return flow::merge(events(), events("b")) | flow::timed(&Event::time) |
           flow::map([](const Event& it) { return std::to_string(it.value); });
  };
  EXPECT_OK(run_on({{"in", "1 1 1\n"}, {"b", "1 10 2\n1 20 3\n"}}, merged() | out));
  EXPECT_THAT(run_on({{"in", "1 30 4\n"}},
                     merged() | flow::fork(flow::write_lines("x"), flow::write_lines("y"))),
              StatusIs(kFailedPrecondition, "values were waiting for \"write out\""));
  const auto other = flow::map([](const Event&) { return std::string(); });
  EXPECT_THAT(run_on({}, keyed(events("b")) | other | flow::write_lines("x")),
              StatusIs(kFailedPrecondition, "values were waiting for \"write out\""));
  EXPECT_OK(run_on({}, merged() | flow::write_lines("x")));
  EXPECT_THAT(warnings.take(), ElementsAre(HasSubstr("takes the place of \"write out\"")));
  EXPECT_EQ(text_of("out") + '|' + text_of("x"), "1\n2\n|4\n3\n");
}

TEST_F(Upgrades, ValuesThatWaitForASinkAreNeverGuessedAtOrDroppedInSilence) {
  const auto merged = [this](const char* first, const char* second) {
    return flow::merge(events(first), events(second)) | flow::timed(&Event::time) |
           flow::map([](const Event& it) { return std::to_string(it.value); });
  };
  const auto to = [&](const char* one, const char* other) {
    return merged("a", "b") | flow::fork(flow::write_lines(one), flow::write_lines(other));
  };
  EXPECT_OK(
      run_on({{"a", "1 1 1\n"}, {"b", "1 10 2\n1 20 3\n"}, {"c", ""}, {"d", ""}}, to("x", "y")));
  EXPECT_THAT(run_on({}, to("y2", "x2")),
              StatusIs(kFailedPrecondition, "nothing shows which sink"));
  EXPECT_OK(
      run_on({}, to("y2", "x2"), {.renamed = {{"write x", "write x2"}, {"write y", "write y2"}}}));
  EXPECT_THAT(warnings.take(), IsEmpty());
  EXPECT_OK(run_on({{"c", "1 30 4\n"}, {"d", "1 30 5\n"}}, merged("c", "d") | out));
  EXPECT_EQ(text_of("out"), "4\n5\n");
  EXPECT_THAT(warnings.take(),
              testing::Contains(HasSubstr("\"write x2\" has gone, with the 1 values")));
  EXPECT_THAT(run_on({}, to("x", "x2")), StatusIs(kFailedPrecondition, "\"write x2\" would lack"));
}

TEST_F(Upgrades, ReadersOfOneFileAreToldApartByANamedTimed) {
  const auto reader = [this](const char* name) { return keyed(events()) | flow::named(name); };
  const auto in_order = [&](const char* first, const char* second) {
    return flow::merge(reader(first), reader(second)) | chips::sink<Event>();
  };
  EXPECT_OK(run_on({{"in", "1 0 5\n"}}, Flow<Event>(reader("old")) | chips::sink<Event>()));
  expect_more(1);
  EXPECT_OK(run_on({}, in_order("new", "old")));
  EXPECT_THAT(io::prometheus_text({}),
              HasSubstr(R"(values_in_total{flow="flow",operator="new"} 1)"));
}

TEST_F(Upgrades, NothingMovesPastAnOperatorForWhichValuesWait) {
  const auto job = [this](bool is_behind) {
    const auto merged = keyed(flow::merge(events(), events("b")));
    const Flow<Event> audited = merged | flow::deduplicate() | flow::named("audit");
    const Flow<Event> lines = is_behind ? audited : Flow<Event>(merged);
    return flow::together(audited | chips::sink<Event>(), lines | flow::map([](const Event& it) {
                                                            return std::to_string(it.key);
                                                          }) | out);
  };
  for (const bool is_behind : {true, false}) {
    std::filesystem::remove_all("state");
    std::filesystem::remove("in");
    std::filesystem::remove("b");
    EXPECT_OK(run_on({{"in", "1 1 1\n"}, {"b", "2 10 1\n3 20 1\n"}}, job(is_behind)));
    EXPECT_THAT(
        run_on({}, job(!is_behind)),
        StatusIs(kFailedPrecondition, is_behind ? "would miss them" : "would get them twice"));
  }
}

TEST_F(Upgrades, ARenamingWaitsUntilTheJobHasTheNewName) {
  EXPECT_OK(run_on({{"in", "1 0 1\n"}}, totals(events()) | out));
  std::filesystem::rename("out", "moved");
  const flow::CheckpointOptions options = {.renamed = {{"write out", "write moved"}}};
  EXPECT_OK(run_on({{"in", "1 0 1\n"}}, totals(events()) | flow::write_lines("other"), options));
  append("other", "from a run that crashed\n");
  EXPECT_OK(run_on({{"in", "1 0 1\n"}}, totals(events()) | flow::write_lines("moved"), options));
  EXPECT_EQ(text_of("moved"), "1\n3\n");
  EXPECT_THAT(warnings.take(), ElementsAre(HasSubstr("other is no longer written")));
}

TEST_F(Upgrades, TheFilesOfANamedReaderMayComeAndGoInAnyOrder) {
  const auto job = [this](const std::vector<std::string>& paths) {
    return counted(flow::read_lines(paths, {.follow = true}) | flow::named("in")) | out;
  };
  EXPECT_OK(run_on({{"a", ""}, {"b", "b\n"}}, job({"a", "b"})));
  EXPECT_OK(run_on({{"a", "a\n"}}, job({"a"})));
  EXPECT_OK(run_on({{"c", ""}, {"b", "B\n"}}, job({"c", "b", "a"})));
  EXPECT_EQ(text_of("out"), "b\na\nB\n");
}

TEST_F(Upgrades, ARenamingIsFollowedAlongAChainAndMayBeUndoneAndDoneAgain) {
  const auto job = [this](const char* name) { return totals(events()) | flow::named(name) | out; };
  const flow::CheckpointOptions options = {.renamed = {{"x", "y"}, {"y", "z"}, {"z", "x"}}};
  for (const char* name : {"x", "z", "z", "x", "y"})
    EXPECT_OK(run_on({{"in", "1 0 1\n"}}, job(name), options));
  EXPECT_EQ(text_of("out"), "1\n2\n3\n4\n5\n");
}

TEST_F(Upgrades, AFileIsFoundIfItMovedWhileOutOfUseOrWasRotatedToo) {
  std::filesystem::create_directory("d");
  EXPECT_OK(run_on({{"d/in", "1 0 1\n"}}, totals(events("d/in")) | flow::write_lines("d/out")));
  EXPECT_OK(run_on({}, totals(events("d/in")) | chips::sink<std::string>()));
  append("d/in", "1 0 2\n");
  expect_more(1);
  std::filesystem::rename("d/in", "d/in.1");
  std::filesystem::rename("d", "e");
  EXPECT_OK(run_on({{"e/in", "1 0 4\n"}}, totals(events("e/in")) | flow::write_lines("e/out")));
  EXPECT_EQ(text_of("e/out"), "1\n3\n7\n");
}

TEST_F(Upgrades, AFileThatHasMovedIsNotReadAgain) {
  EXPECT_OK(run_on({{"in", "1 0 1\n"}}, totals(events()) | out));
  std::filesystem::create_directory("new");
  std::filesystem::rename("in", "new/in");
  std::filesystem::rename("out", "new/out");
  EXPECT_OK(
      run_on({{"new/in", "1 1 2\n"}}, totals(events("new/in")) | flow::write_lines("new/out")));
  EXPECT_EQ(warnings.take().size(), 2U);
  std::filesystem::rename("new/in", "other");
  const flow::Job job = totals(events("other")) | flow::write_lines("new/out");
  EXPECT_THAT(run_on({{"other", "1 2 4\n"}}, job),
              StatusIs(kFailedPrecondition, "If it is the same"));
  EXPECT_OK(run_on({}, job, {.renamed = {{"read new/in", "read other"}}}));
  EXPECT_EQ(text_of("new/out"), "1\n3\n7\n");
}

TEST_F(Upgrades, WhatHasEndedCannotGainAnInput) {
  const auto some = [](int count) {
    return flow::generate(count, [](std::int64_t /*index*/) { return Event{1, 0ms, 1}; });
  };
  const auto resume = [](const flow::Job& job) { return run(flow::checkpointed(job, {"state"})); };
  append("in", "");
  EXPECT_OK(resume(totals(some(2)) | out));
  EXPECT_THAT(resume(totals(some(3)) | out), StatusIs(kFailedPrecondition, "but it has ended"));
  EXPECT_THAT(resume(totals(flow::merge(some(2), events())) | out),
              StatusIs(kFailedPrecondition, "has finished"));
  EXPECT_THAT(resume(totals(some(2)) | flow::fork(out, flow::write_lines("copy"))),
              StatusIs(kFailedPrecondition, "has finished"));

  std::filesystem::remove_all("state");
  const flow::Job other = sums(events()) | flow::write_lines("sums");
  EXPECT_OK(run_on({}, flow::together(totals(some(0)) | out, other)));
  EXPECT_THAT(run_on({}, flow::together(totals(flow::merge(some(0), events())) | out, other)),
              StatusIs(kFailedPrecondition, "had reached the end of its inputs"));
}

TEST_F(Upgrades, OneThatIsCutShortLeavesTheCheckpointToTheOldProgram) {
  EXPECT_OK(run_on({{"in", "1 0 1\n"}}, totals(events()) | out));
  append("more", "1 1 1000\n");
  const auto crash = flow::map([](const std::string& /*line*/) -> std::string {
    throw StatusError(absl::InternalError("a crash"));
  });
  const auto more =
      flow::read_lines("more") | flow::map([](const std::string&) { return Event(); });
  const flow::Job upgraded =
      keyed(flow::merge(
          flow::read_lines("in") | flow::map([](const std::string&) { return Event(); }), more)) |
      flow::deduplicate() | flow::map([](const Event&) { return std::string(); }) | crash | out;
  EXPECT_THAT(
      run(flow::checkpointed(upgraded, {.folder = "state", .every = 1h, .discard = {"process"}})),
      StatusIs(kInternal, "a crash"));
  EXPECT_OK(run_on({{"in", "1 1 2\n"}}, totals(events()) | out));
  EXPECT_EQ(text_of("out"), "1\n3\n");
}

TEST_F(Upgrades, ASavepointStartsACopyOrTakesTheJobBack) {
  const auto to = [this](const char* path) { return totals(events()) | flow::write_lines(path); };
  EXPECT_THAT(sync_wait(flow::keep_savepoint("state", "kept")), StatusIs(kNotFound, "state"));
  EXPECT_OK(run_on({{"in", "1 0 1\n"}}, to("out")));
  EXPECT_OK(sync_wait(flow::keep_savepoint("state", "kept")));
  EXPECT_THAT(sync_wait(flow::keep_savepoint("state", "kept")), StatusIs(kAlreadyExists, "kept"));
  EXPECT_THAT(run_on({}, to("out"), {.folder = "kept"}),
              StatusIs(kFailedPrecondition, "is a savepoint"));
  EXPECT_OK(run_on({}, to("copy"), {.folder = "copy-state", .start_from = "kept"}));
  EXPECT_OK(
      run_on({{"in", "1 1 2\n"}}, to("copy"), {.folder = "copy-state", .start_from = "kept"}));
  EXPECT_EQ(text_of("out") + '|' + text_of("copy"), "1\n|3\n");

  EXPECT_THAT(run_on({}, to("out"), {.start_from = "kept"}),
              StatusIs(kFailedPrecondition, "did not come from the savepoint"));
  append("out", "a line of a bad release\n");
  EXPECT_THAT(run_on({}, to("out"), {.folder = "copy-state"}),
              StatusIs(kFailedPrecondition, "has been written since the savepoint"));
  EXPECT_OK(run_on({}, to("out"), {.folder = "again", .start_from = "kept"}));
  EXPECT_EQ(text_of("out"), "1\n");
  std::filesystem::remove_all("kept");
  EXPECT_OK(run_on({}, to("out"), {.folder = "again", .start_from = "kept"}));
  EXPECT_THAT(run_on({}, to("out"), {.folder = "new", .start_from = "kept"}),
              StatusIs(kNotFound, "kept"));
}

}  // namespace
}  // namespace weft::test
