// How ends and failures travel through pipelines.
#include <cstdlib>
#include <string>

#include "tests/chips/support.h"

namespace weft::test {
namespace {

using enum absl::StatusCode;
using Stage = Transducer<int, int>;

int parse(int x) { return x == 4 ? throw std::runtime_error("bad record") : x; }
Stage same() {
  return chips::function([](int x) { return x; });
}
Task<> copy(In<int> in, Out<int> out) {
  while (const auto x = co_await in.next()) co_await out.write(*x);
}

TEST(Failure, InAnAwaitedPipelineIsNeverTakenForTheEnd) {
  Pool other({.threads = 1});
  const Stage bad = chips::function(parse);
  for (const Stage& stage : {bad, bad | chips::buffer(4), Stage(chips::parallel(2, parse)),
                             chips::on(other, bad), chip(copy) | bad | chips::take(9)}) {
    const auto produce = [&](Out<int> out) -> Task<> {
      co_await (numbers({1, 2, 3, 4, 5}) | stage | chips::sink_to_channel(std::move(out)));
    };
    const auto top = [&]() -> Task<> {
      auto [in, out] = channel<int>();
      spawn(produce, std::move(out));
      while (co_await in.next()) {
      }
      ADD_FAILURE() << "a failed stream looked whole";
    };
    every_way([&] { return top(); },
              [](const absl::Status& it) { EXPECT_EQ(it.message(), "bad record"); });
  }
}

TEST(Failure, OfAChannelFailsThePipelineThatReadsIt) {
  for (const Stage& stage :
       {Stage(chips::fold(0, std::plus<int>())), chip(copy) | chips::drop(1)}) {
    auto [in, out] = channel<int>(1);
    EXPECT_TRUE(out.try_write(1));
    out.fail(absl::DataLossError("torn"));
    std::vector<int> got;
    EXPECT_EQ(run(chips::source_from_channel(in) | stage | chips::sink_to_list(&got)),
              absl::DataLossError("torn"));
    EXPECT_THAT(got, IsEmpty());
  }
}

Task<> read_two(In<int> in, Out<int> out) {
  for (int i = 0; i < 2; ++i) co_await out.write(co_await in.read());
}

TEST(SourceFromChannel, TakesOnlyWhatIsWanted) {
  for (const Stage& stage :
       {Stage(chips::take(2)), same() | same() | chips::take(2), chip(read_two)}) {
    const auto jobs = channel<int>(16);
    std::vector<int> got;
    every_way(
        [&] {
          for (const int job : iota(5)) EXPECT_TRUE(jobs.out.try_write(job));
          return chips::source_from_channel(jobs.in) | stage | chips::sink_to_list(&got);
        },
        [&](const absl::Status& status) {
          EXPECT_OK(status);
          got.push_back(-1);
          while (const auto job = jobs.in.try_read()) got.push_back(*job);
          EXPECT_THAT(std::exchange(got, {}), ElementsAre(0, 1, -1, 2, 3, 4));
        },
        /*strict=*/true);
  }
}

TEST(SourceFromChannel, ServesAReaderThatOnlyPolls) {
  const auto jobs = channel<int>(1);
  EXPECT_TRUE(jobs.out.try_write(1));
  const auto poll = [](In<int> in) -> Task<> {
    while (!in.try_read()) co_await yield();
  };
  EXPECT_OK(sync_wait(chips::source_from_channel(jobs.in) | chip(poll)));
}

TEST(End, ReachesAnIdleSourceAtOnceAndShowsNoStageAnEnd) {
  const auto watchful = [](In<int> in, Out<int> out) -> Task<> {
    co_await copy(std::move(in), out);
    ADD_FAILURE() << "an unwanted stream looked whole";
  };
  const auto idle = channel<int>(1);
  const io::Pipe pipe = io::make_pipe().value();
  const Source<int> lines =
      chips::read_lines(pipe.reader) | chips::function([](const std::string&) { return 5; });
  for (const Stage& between : {same(), chip(watchful) | chip(watchful), Stage(chips::buffer(8)),
                               Stage(chips::parallel(2, parse))}) {
    for (const bool from_pipe : {false, true}) {
      std::vector<int> got;
      every_way(
          [&] {
            EXPECT_TRUE(from_pipe ? sync_wait(pipe.writer.write("x\n")).ok()
                                  : idle.out.try_write(5));
            return (from_pipe ? lines : chips::source_from_channel(idle.in)) | between |
                   chips::take(1) | chips::fold(1, std::plus<int>()) | chips::sink_to_list(&got);
          },
          [&](const absl::Status& status) {
            EXPECT_OK(status);
            EXPECT_THAT(std::exchange(got, {}), ElementsAre(6));
          },
          /*strict=*/true);
    }
  }
}

TEST(End, StopsAtAStageThatOffers) {
  int saved = 0;
  const auto archive = [&](In<int> in, Out<int> out) -> Task<> {
    while (const auto x = co_await in.next()) {
      co_await out.offer(*x);
      ++saved;
    }
  };
  auto [in, out] = channel<int>(100);
  for (const int x : iota(100)) EXPECT_TRUE(out.try_write(x));
  out.reset();
  EXPECT_OK(
      sync_wait(chips::source_from_channel(in) | chip(archive) | chips::take(2) | chips::sink()));
  EXPECT_EQ(saved, 100);
}

TEST(End, IsNoFailureToThoseWhoFeedTheSource) {
  auto jobs = channel<int>();
  auto log = channel<int>();
  Pool pool({.threads = 2, .strict = true});
  pool.spawn([out = std::move(jobs.out), log = std::move(log.out)]() -> Task<> {
    for (;;) co_await out.write(1);
  });
  pool.spawn(chips::source_from_channel(std::move(jobs.in)) | chips::take(2) | chips::sink());
  EXPECT_OK(pool.wait());
  EXPECT_OK(log.in.status());
}

TEST(End, ALockUpThroughASourceIsFound) {
  const auto top = []() -> Task<> {
    const auto spare = channel<int>();
    co_await (chips::source_from_channel(spare.in) | chips::take(1) | chips::sink());
  };
  every_way([&] { return top(); }, [](const absl::Status& it) { EXPECT_EQ(it.code(), kAborted); },
            /*strict=*/true);
}

TEST(Fusion, ACircuitThatPassesItsCheckRuns) {
  const auto writer = [](int count, Out<int> a, Out<int> b) -> Task<> {
    for (int i = 0; i < count; ++i) co_await a.write(i);
    co_await b.write(0);
  };
  const auto reader = [](int count, In<int> a, In<int> b) -> Task<> {
    co_await b.read();
    for (int i = 0; i < count; ++i) co_await a.read();
  };
  Stage middle = same();
  for (int stages = 1; stages <= 3; ++stages, middle = middle | same()) {
    std::string order;
    for (int count = 1; count <= 3; ++count) {
      order += " a ";
      Circuit circuit;
      const auto [wa, wb] =
          circuit.add(chip(writer, count).named("w", "a", "b").with_control(order + "b"));
      const auto [ra, rb] =
          circuit.add(chip(reader, count).named("r", "a", "b").with_control("b" + order));
      const auto [in, out] = circuit.add(middle);
      circuit.connect(wa, in);
      circuit.connect(out, ra);
      circuit.connect(wb, rb);
      EXPECT_EQ(circuit.check().status.ok(), count <= stages);
      EXPECT_EQ(sync_wait(std::move(circuit)).code(), count <= stages ? kOk : kAborted);
    }
  }
}

TEST(Partition, SaysWhenItDropsAValueOrStartsAfresh) {
  using enum chips::PartitionOptions::Ended;
  const auto with = [](chips::PartitionOptions::Ended ended) {
    return numbers({7, 7, 7, 7, 7}) |
           chips::partition([](int key) { return key; }, chips::take(2), {.ended = ended});
  };
  testing::internal::CaptureStderr();
  EXPECT_EQ(output_of(with(kDrop)).size(), 2U);
  EXPECT_EQ(output_of(with(kRestart)).size(), 5U);
  EXPECT_EQ(testing::internal::GetCapturedStderr(), "");
  testing::internal::CaptureStderr();
  EXPECT_EQ(output_of(with(kWarn)).size(), 2U);
  EXPECT_THAT(testing::internal::GetCapturedStderr(), HasSubstr("dropped a value"));
  EXPECT_EQ(sync_wait(with(kFail) | chips::sink()).code(), kDataLoss);
}

TEST(ExitDeathTest, FromAnOffloadedCallGivesItsCode) {
  const auto program = [] {
    static Pool pool({.threads = 2});
    pool.spawn(offload([] { std::exit(3); }));
    pool.wait().IgnoreError();
  };
  EXPECT_EXIT(program(), testing::ExitedWithCode(3), "");
}

Task<> write_for_ever(Out<int> out) {
  for (;;) co_await out.write(1);
}

TEST(Ends, APipelineFedByTheLoserOfARaceFails) {
  const auto work = []() -> Task<> {
    auto [in, out] = channel<int>();
    std::vector<int> got;
    co_await when_all(
        chips::source_from_channel(std::move(in)) | same() | chips::sink_to_list(&got),
        when_any(write_for_ever(std::move(out)), sleep_for(1ms)));
  };
  EXPECT_THAT(sync_wait(work), StatusIs(absl::StatusCode::kCancelled, "when_any"));
}

}  // namespace
}  // namespace weft::test
