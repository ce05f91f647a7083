// A checkpoint knows what its sinks have stored.
#include <set>

#include "tests/flow/folder.h"
#include "tests/flow/support.h"
#include "weft/chips/callbacks.h"

namespace weft::test {
namespace {

using enum absl::StatusCode;
using Lines = std::set<std::string>;

class Sinks : public InFolder {
 protected:
  // Large values make small rounds, and so many places for a checkpoint.
  static Flow<std::string> numbers(int count = kCount) {
    using Padded = std::pair<std::int64_t, std::array<char, 4000>>;
    return flow::generate(count, [](std::int64_t i) { return Padded(i, {}); }) |
           flow::map([](const Padded& it) { return std::to_string(it.first); });
  }

  static constexpr int kCount = 6000;
  Reports warnings;
};

Task<> hoard(Lines* stored, In<std::string> in) {
  Lines kept;
  while (std::optional<std::string> line = co_await in.next()) kept.insert(*line);
  stored->merge(kept);
}

Task<> pass_to_helper(Lines* stored, In<std::string> in) {
  auto [theirs, out] = channel<std::string>();
  spawn(hoard(stored, std::move(theirs)));
  for (;;) co_await out.write(co_await in.read());
}

Task<> hoard_until_quiet(Lines* stored, In<std::string> in) {
  Lines kept;
  for (bool more = true; more; stored->merge(kept)) {
    for (;;) {
      const auto got = co_await select(in.next(), timeout(1h));
      more = got.index() == 1 || get<0>(got);
      if (got.index() == 1 || !more) break;
      kept.insert(*get<0>(got));
    }
  }
}

TEST_F(Sinks, ThatKeepRowsBackLoseNoneHoweverTheyAreMade) {
  Lines stored;
  std::mutex mutex;
  const auto store_later = [&](std::string line) -> Task<> {
    co_await sleep_for(1ms);
    const std::lock_guard hold(mutex);
    stored.insert(line);
  };
  const Sink<std::string> spawning =
      chips::procedure([&](std::string line) { spawn(store_later, std::move(line)); });
  for (const Sink<std::string>& sink :
       {spawning, chip(hoard, &stored), chip(pass_to_helper, &stored),
        chip(hoard_until_quiet, &stored),
        chips::broadcast(chip(hoard, &stored), chips::sink<std::string>())}) {
    stored.clear();
    std::filesystem::remove_all("state");
    EXPECT_GT(finish_through_crashes(numbers() | sink,
                                     {.folder = "state", .on_warning = warnings.handler()}),
              0);
    EXPECT_EQ(stored.size(), kCount);
  }
  EXPECT_THAT(warnings.take(), testing::Each(HasSubstr("starts a new copy")));
}

TEST_F(Sinks, ACoroutineThatIsStartedAgainIsWarnedOfOnce) {
  Lines stored;
  const auto receive_all = [](auto& receive) {
    while (receive()) {
    }
  };
  for (const Sink<std::string>& sink :
       {chip(hoard, &stored), chip(pass_to_helper, &stored), chip(hoard_until_quiet, &stored),
        chips::to_callbacks<std::string>(receive_all)}) {
    std::filesystem::remove_all("state");
    EXPECT_OK(
        run(flow::checkpointed(numbers() | sink,
                               {.folder = "state", .every = 1ns, .on_warning = warnings.handler()}),
            {.seed = 1}));
    EXPECT_THAT(warnings.take(), ElementsAre(HasSubstr("starts a new copy")));
  }
}

TEST_F(Sinks, TheLibrarysOwnAreStartedAgainInSilence) {
  const Sink<std::string> end = chips::sink<std::string>();
  EXPECT_OK(
      run(flow::checkpointed(numbers() | chips::broadcast(end, end),
                             {.folder = "state", .every = 1ns, .on_warning = warnings.handler()}),
          {.seed = 1}));
  EXPECT_THAT(warnings.take(), IsEmpty());
}

TEST_F(Sinks, AFibreThatHoldsUpACheckpointIsWarnedOf) {
  bool started = false;
  const auto start_one = [&](const std::string& /*line*/) {
    if (!std::exchange(started, true)) spawn(sleep_for(6s));
  };
  const Sink<std::string> function = chips::procedure(start_one);
  for (const Sink<std::string>& sink : {function, chips::buffer<std::string>() | function}) {
    started = false;
    std::filesystem::remove_all("state");
    const auto slowly = [](std::string line) -> Task<std::string> {
      co_await sleep_for(1ms);
      co_return line;
    };
    EXPECT_OK(run(
        flow::checkpointed(numbers() | flow::map_async(4, slowly) | sink,
                           {.folder = "state", .every = 100ms, .on_warning = warnings.handler()}),
        {.seed = 1, .virtual_time = true}));
    EXPECT_THAT(warnings.take(), ElementsAre(HasSubstr("still waiting for the fibres")));
  }
}

TEST_F(Sinks, OneCoroutineThatReadsIsNotStartedAgain) {
  int starts = 0;
  int saved = 0;
  const auto store = [&starts](In<std::string> in) -> Task<> {
    for (++starts;;) co_await in.read();
  };
  const auto count = [&](const flow::Saved& /*saved*/) { ++saved; };
  EXPECT_OK(run(flow::checkpointed(numbers() | chip(store),
                                   {.folder = "state", .every = 1ns, .on_saved = count}),
                {.seed = 1}));
  EXPECT_GT(saved, 3);
  EXPECT_EQ(starts, 1);
}

TEST_F(Sinks, AFileInsideAnotherChipIsRefusedBeforeItIsTouched) {
  append("out", "kept\n");
  const auto inside = [](In<std::string> in) -> Task<> {
    co_await (chips::source_from_channel(std::move(in)) | flow::write_lines("out"));
  };
  for (const Sink<std::string>& sink :
       {chips::broadcast(flow::write_lines("out"), chips::sink<std::string>()), chip(inside)}) {
    EXPECT_THAT(on_workers(2, flow::checkpointed(numbers(5) | sink, {"state"})),
                StatusIs(kInvalidArgument, "must follow the flow itself"));
    EXPECT_EQ(text_of("out"), "kept\n");
  }
}

TEST_F(Sinks, ThatPairValuesAreRefused) {
  using Line = std::string;
  Circuit circuit;
  const auto [first, second, pairs] = circuit.add(chips::zip<Line, Line>());
  circuit.connect(first, second);
  circuit.connect(pairs, std::get<0>(circuit.add(chips::sink<std::tuple<Line, Line>>())));
  const Sink<Line> sink = circuit.as_chip(first);
  EXPECT_THAT(on_workers(2, flow::checkpointed(numbers(4) | sink, {"state"})),
              StatusIs(kInvalidArgument, "what it remembers"));
}

TEST_F(Sinks, OneThatCannotBeStartedAgainSaysWhy) {
  const Sink<std::string> sink =
      chips::buffer<std::string>() |
      chips::procedure([held = std::make_unique<int>()](const std::string&) {});
  EXPECT_THAT(run(flow::checkpointed(numbers() | sink, {"state", 1ns}), {.seed = 1}),
              StatusIs(kFailedPrecondition, "each checkpoint ends the sink"));
}

TEST_F(Sinks, ThatHoldAChipWithMemoryAreRefused) {
  using Line = std::string;
  const auto last = [](const Line& /*before*/, const Line& line) { return line; };
  const auto any = [](const Line& /*line*/) { return true; };
  const Transducer<Line, Line> target = chips::buffer<Line>();
  Pool other({.threads = 1});
  for (const Transducer<Line, Line>& stage :
       {chips::drop<Line>(1), chips::take<Line>(9).named("first"), chips::take_while(any),
        chips::scan(Line(), last), chips::fold(Line(), last), chips::oneshot<Line>(),
        chips::deref_first_read(&target)}) {
    const Sink<Line> end = chips::sink<Line>();
    const chips::PartitionOptions quietly = {chips::PartitionOptions::Ended::kDrop};
    for (const Sink<Line>& sink : {stage | end, chips::partition(any, stage, quietly) | end,
                                   chips::broadcast(end, chips::on(other, stage | end))}) {
      EXPECT_THAT(on_workers(2, flow::checkpointed(numbers(5) | sink, {"state"})),
                  StatusIs(kInvalidArgument, "what it remembers"));
      EXPECT_OK(on_workers(2, numbers(5) | sink));
    }
  }
}

}  // namespace
}  // namespace weft::test
