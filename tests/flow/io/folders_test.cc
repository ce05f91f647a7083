// Folders and patterns as sources, starting points, and the sink that rolls over.
#include <sys/stat.h>

#include "tests/flow/changing.h"
#include "tests/flow/packing.h"
#include "weft/flow/connector.h"

namespace weft::test {
namespace {

namespace fs = std::filesystem;
using enum absl::StatusCode;
using Lines = std::vector<std::string>;

class Folders : public ChangingJob {
 protected:
  Folders() { fs::create_directory("in"); }

  // Runs the job until it has had `count` more lines.
  absl::Status follow(int count, const std::string& path = "in", flow::CheckpointOptions how = {}) {
    expect_more(count);
    return run_on({}, counted(flow::read_lines(path, options)) | flow::write_lines("out"), how);
  }

  // Calls `each` with every line that a running job reads, until it gives false.
  absl::Status watch(const std::string& path, const std::function<bool(const std::string&)>& each) {
    const std::stop_source stop;
    options.stop_token = stop.get_token();
    return on_workers(
        2, flow::read_lines(path, options) | chips::procedure([&](const std::string& line) {
             append("out", line + '\n');
             if (!each(line)) stop.request_stop();
           }));
  }

  static void put(const std::string& path, const std::string& text) {
    append(path, text);
    fs::last_write_time(path, fs::last_write_time(path) - 1h);
  }

  static std::string published(const std::string& folder = "rolled") {
    std::string text;
    for (const auto& [path, bytes] : every_file()) {
      if (path.starts_with("./" + folder + "/part-")) text += bytes;
    }
    return text;
  }

  static std::string numbers(int count) {
    std::string text;
    for (const int i : iota(count)) text += std::to_string(i) + '\n';
    return text;
  }
  static Flow<std::string> counting(int count) {
    return flow::generate(count, [](std::int64_t i) { return std::to_string(i); });
  }

  flow::ReadOptions options = {.follow = true};
};

TEST_F(Folders, AFolderOrPatternStandsForItsFilesInTheOrderOfTheirPaths) {
  fs::create_directories("in/c.d");
  append("in/b.log", "2\n3");
  append("in/a.log.gz", gzipped("1\n"));
  append("in/c.d/e.log", "4\n");
  append("in/c.d/e.log.zst", in_zstd("4\n"));
  append("in/.hidden", "no\n");
  append("in/empty", "");
  expect_values(flow::read_lines("in"), ElementsAre("1", "2", "3", "4"));
  expect_values(flow::read_lines("in/*.log"), ElementsAre("2", "3"));
  expect_values(flow::read_lines("i?/*/*.log"), ElementsAre("4"));
  append("what?", "a name\n");
  append("whats", "no\n");
  expect_values(flow::read_lines("what?"), ElementsAre("a name"));
  const auto status_of = [](const char* path) {
    return run(flow::read_lines(path) | chips::sink<std::string>());
  };
  EXPECT_THAT(status_of("in/*.csv"), StatusIs(kNotFound, "no files in in/*.csv"));
  EXPECT_THAT(status_of("nowhere/"), StatusIs(kNotFound, "nowhere"));
}

TEST_F(Folders, ManyMoreFilesThanMayBeOpenGiveWhatAListOfThemWould) {
  Lines paths;
  for (const int file : iota(150)) {
    std::string text;
    for (const int i : iota(40)) text += std::to_string((file * 7 + i * 13) % 90 + i * 20) + '\n';
    append(paths.emplace_back("in/" + std::to_string(1000 + file)), text);
  }
  const auto in_order = [](const Flow<std::string>& lines) {
    return lines |
           flow::timed([](const std::string& it) { return Ms(std::stoi(it)); }, {.disorder = 5ms});
  };
  Lines expected;
  EXPECT_OK(run(in_order(flow::read_lines(paths)) | chips::sink_to_list(&expected)));
  EXPECT_EQ(expected.size(), 6000);
  expect_values(in_order(flow::read_lines("in")), testing::ContainerEq(expected));
}

TEST_F(Folders, NewFilesAreReadOnceThoughTheyGrowMoveAndArePacked) {
  put("in/a.tmp", "1\n");
  EXPECT_OK(follow(1));
  fs::rename("in/a.tmp", "in/a");
  put("in/b", "2\n");
  EXPECT_OK(follow(1));
  put("in/a", "3\n");
  EXPECT_OK(follow(1));
  put("in/b.gz", gzipped("2\n4\n"));
  fs::remove("in/b");
  EXPECT_OK(follow(1));
  put("in/c", "2\n");
  EXPECT_OK(follow(1));
  EXPECT_EQ(text_of("out"), "1\n2\n3\n4\n2\n");
  EXPECT_THAT(warnings.take(), IsEmpty());
}

TEST_F(Folders, AFileThatIsStillBeingWrittenGivesOnlyWholeLines) {
  options.complete_after = 1h;
  append("in/a", "the first line\nthe sec");
  EXPECT_OK(watch("in", [](const std::string& line) {
    if (line == "the first line") append("in/a", "ond\n"), append("in/b", "in another file\n");
    return line != "in another file";
  }));
  EXPECT_EQ(text_of("out"), "the first line\nthe second\nin another file\n");
}

TEST_F(Folders, ALastLineThatGrowsAfterItWasGivenIsAGap) {
  put("in/a", "1\n2");
  EXPECT_THAT(watch("in",
                    [](const std::string& line) {
                      if (line == "2") put("in/a", "\n3");
                      if (line == "3") put("in/a", "4\n");
                      return true;
                    }),
              StatusIs(kDataLoss, "its last line has grown"));
  EXPECT_EQ(text_of("out"), "1\n2\n3\n");
}

TEST_F(Folders, AFileThatGoesUnreadOrIsEditedFailsTheJob) {
  options.complete_after = 1h;
  append("in/a", numbers(2000) + "unfinished");
  EXPECT_OK(follow(2000));
  const auto status_now = [&] {
    return on_workers(1,
                      flow::checkpointed(flow::read_lines("in", options) | flow::write_lines("out"),
                                         {.folder = "state"}));
  };
  fs::resize_file("in/a", numbers(1999).size());
  put("in/a", "edited, and longer\n");
  EXPECT_THAT(status_now(), StatusIs(kFailedPrecondition, "in/a has changed"));
  fs::remove("in/a");
  EXPECT_THAT(status_now(), StatusIs(kDataLoss, "in/a was removed"));
}

TEST_F(Folders, ASmallOrPackedFileIsReadAtOnceEvenInParts) {
  options.complete_after = 1h;
  const std::string packed = gzipped(numbers(9000));
  append("in/a", "a\n");
  append("in/b.gz", packed.substr(0, packed.size() / 2));
  EXPECT_OK(watch("in", [&](const std::string& line) {
    if (line == "0") append("in/b.gz", packed.substr(packed.size() / 2));
    return line != "8999";
  }));
  EXPECT_TRUE(text_of("out") == "a\n" + numbers(9000));
}

TEST_F(Folders, ACopyTakesThePlaceOfAFileThatGoesAndNothingIsDecidedInSilence) {
  put("in/a", numbers(2000));
  EXPECT_OK(follow(2000));
  fs::remove("in/a");
  put("in/a.done.gz", gzipped(numbers(2001)));
  EXPECT_OK(follow(1));
  EXPECT_THAT(warnings.take(), IsEmpty());
  append("in/b.tmp", numbers(2002));
  options.complete_after = 10min;
  EXPECT_OK(follow(0));
  fs::remove("in/a.done.gz");
  EXPECT_OK(follow(1));
  EXPECT_THAT(warnings.take(), ElementsAre(HasSubstr("is not read again")));
  EXPECT_TRUE(text_of("out") == numbers(2002));
  append("in/c", numbers(2002));
  EXPECT_OK(follow(0));
  fs::remove("in/c");
  EXPECT_OK(follow(0));
  EXPECT_THAT(warnings.take(), ElementsAre(HasSubstr("in/c went before it was read")));
  put("in/d", numbers(2002));
  EXPECT_OK(follow(2002));
  EXPECT_THAT(warnings.take(), ElementsAre(HasSubstr("both are read")));
}

TEST_F(Folders, ALinkedFolderIsReadOnceAndGuarded) {
  fs::create_directory("real");
  append("real/a", "1\n");
  fs::create_directory_symlink("../real", "in/link");
  fs::create_directory_symlink("../in", "real/loop");
  expect_values(flow::read_lines("in"), ElementsAre("1"));
  EXPECT_THAT(run(flow::read_lines("in") | flow::write_lines("real/out")),
              StatusIs(kInvalidArgument, "its own files"));
}

TEST_F(Folders, LogsThatAreRotatedAreEachFollowed) {
  options.rotated = true;
  append("in/a.log.1", "older\n");
  append("in/a.log", "1\n");
  EXPECT_OK(follow(1));
  append("in/a.log", "2\n");
  fs::rename("in/a.log.1", "in/a.log.2");
  put("in/a.log.1.gz", gzipped(text_of("in/a.log")));
  fs::remove("in/a.log");
  append("in/a.log", "3\n");
  append("in/b.log", "4\n");
  EXPECT_OK(follow(3));
  EXPECT_THAT(sorted_lines("out"), ElementsAre("1", "2", "3", "4"));
  EXPECT_THAT(warnings.take(), IsEmpty());
  append("in/b.1.log", "4\n");
  fs::resize_file("in/b.log", 0);
  append("in/b.log", "5\n");
  EXPECT_OK(follow(1));
  EXPECT_THAT(sorted_lines("out"), ElementsAre("1", "2", "3", "4", "5"));
  EXPECT_THAT(warnings.take(), ElementsAre(HasSubstr("in/b.1.log may be a rotation")));
  options.rotated = false;
  EXPECT_THAT(follow(0), StatusIs(kFailedPrecondition, "`rotated`"));
}

TEST_F(Folders, ARotationWithNoLogIsNotTakenForOneAndALogThatHasGoneIsForgotten) {
  options.rotated = true;
  append("in/a.log.1", "old\n");
  append("in/b.log", "1\n");
  EXPECT_OK(follow(1));
  EXPECT_THAT(warnings.take(), ElementsAre(HasSubstr("a log that is not there")));
  put("in/b.log.gz", gzipped("1\n2\n"));
  fs::remove("in/b.log");
  put("in/c.log.1.gz", gzipped("missed\n"));
  EXPECT_OK(follow(1));
  EXPECT_THAT(warnings.take(), testing::Contains(HasSubstr("in/c.log.1.gz has come")));
  EXPECT_EQ(text_of("out"), "1\n2\n");

  const std::stop_source stop;
  std::size_t bytes = 0;
  const auto script = [&]() -> Task<> {
    spawn(flow::checkpointed(flow::read_lines("in", options) | flow::write_lines("out"),
                             {.folder = "state",
                              .stop_token = stop.get_token(),
                              .on_saved = [&](const flow::Saved& it) { bytes = it.bytes; },
                              .on_warning = warnings.handler()}));
    co_await sleep_for(2s);
    const std::size_t before = bytes;
    co_await sleep_for(10s);
    EXPECT_LT(bytes, before);
    fs::remove("in/b.log.gz");
    append("in/b.log", "3\n");
    co_await sleep_for(2s);
    stop.request_stop();
  };
  EXPECT_OK(run(script, {.seed = 1, .virtual_time = true}));
  EXPECT_EQ(text_of("out"), "1\n2\n3\n");
}

TEST_F(Folders, AFileIsFoundThoughItIsPackedOutOfThePatternOrKeepsItsSizeAndTime) {
  options.complete_after = 0s;
  put("in/a.log", "1\n");
  put("in/b.log", "2\n");
  put("in/c.log", "3\n");
  EXPECT_OK(follow(3, "in/*.log"));
  put("in/a.log.gz", gzipped("1\n4\n"));
  fs::remove("in/a.log");
  const auto time = fs::last_write_time("in/b.log");
  const auto touched = [] {
    struct stat status{};
    stat("in/b.log", &status);
    return std::pair(status.st_ctim.tv_sec, status.st_ctim.tv_nsec);
  };
  for (const auto before = touched(); touched() == before; fs::last_write_time("in/b.log", time))
    std::ofstream("in/b.log") << "5\n";
  EXPECT_OK(follow(2, "in/*.log"));
  EXPECT_EQ(text_of("out"), "1\n2\n3\n4\n5\n");
  EXPECT_THAT(warnings.take(), ElementsAre(HasSubstr("in/b.log has been replaced")));
  EXPECT_THROW(flow::read_lines("in/**/a"), std::invalid_argument);
}

TEST_F(Folders, AnotherPathForFilesThatWereReadIsRefusedUntilTheJobIsTold) {
  put("in/a.log", "1\n");
  EXPECT_OK(follow(1, "in/*.log"));
  EXPECT_OK(follow(0, "./in/*.log"));
  EXPECT_THAT(follow(0, "in/a.log"), StatusIs(kFailedPrecondition, "would read in/a.log again"));
  EXPECT_THAT(follow(0, "in"), StatusIs(kFailedPrecondition, "renamed"));
  put("in/b.txt", "2\n");
  EXPECT_OK(follow(1, "in", {.renamed = {{"read in/*.log", "read in/"}}}));
  EXPECT_EQ(text_of("out"), "1\n2\n");
}

TEST_F(Folders, AFinishedJobRefusesNewFilesButNotTouchedOnes) {
  append("in/a", "1\n");
  const flow::Job job =
      flow::checkpointed(flow::read_lines("in") | flow::write_lines("out"), {"state"});
  EXPECT_OK(run(job));
  put("in/a", "");
  EXPECT_OK(run(job));
  append("in/b", "2\n");
  EXPECT_THAT(run(job), StatusIs(kFailedPrecondition, "has gained values"));
}

TEST_F(Folders, AJobMayNotReadItsOwnFiles) {
  append("in/a", "1\n");
  const Flow<std::string> lines = flow::read_lines("in");
  for (const flow::Job& job :
       {lines | flow::write_lines("in/out"), lines | flow::write_files("in/more"),
        flow::checkpointed(lines | flow::write_lines("out"), {"in/state"})}) {
    EXPECT_THAT(run(job), StatusIs(kInvalidArgument, "its own files"));
  }
  EXPECT_OK(run(flow::read_lines("in/a*") | flow::write_lines("in/out")));
}

TEST_F(Folders, ANewJobStartsFromAByteOrATime) {
  put("in/old", "1\n22\n333\n");
  append("in/new", "4\n");
  expect_values(flow::read_lines("in/old", {.from_byte = 3}), ElementsAre("22", "333"));
  expect_values(flow::read_lines("in/old", {.from_byte = 5}), ElementsAre("333"));
  EXPECT_THAT(run(flow::read_lines("in/old", {.from_byte = 10}) | chips::sink<std::string>()),
              StatusIs(kOutOfRange, "10 bytes"));
  expect_values(flow::read_lines({"in/old", "in"}, {.from_end = true}), IsEmpty());
  options.from_time = absl::Now() - absl::Minutes(30);
  expect_values(flow::read_lines({"in/old", "in/new"}, {.from_time = options.from_time}),
                ElementsAre("4"));
  EXPECT_OK(follow(1));
  append("in/old", "5\n");
  EXPECT_OK(follow(1));
  EXPECT_EQ(text_of("out"), "4\n5\n");
}

TEST_F(Folders, RolledFilesAreNoLargerThanAskedAndEachHasTheHeader) {
  const flow::Job job = counting(5) | flow::write_files("rolled", {.max_bytes = 6, .header = "n"});
  EXPECT_OK(run(job));
  EXPECT_EQ(text_of("rolled/part-0000000001.txt"), "n\n0\n1\n");
  EXPECT_EQ(text_of("rolled/part-0000000003.txt"), "n\n4\n");
  EXPECT_OK(run(job));
  EXPECT_EQ(text_of("rolled/part-0000000004.txt"), "n\n0\n1\n");
  EXPECT_THAT(run(flow::checkpointed(job, {"state"})),
              StatusIs(kFailedPrecondition, "another job"));
  EXPECT_THROW(flow::write_files("rolled", {.prefix = "."}), std::invalid_argument);
}

TEST_F(Folders, ARolledFileAppearsOnceItIsOldEnoughThoughNothingMoreComes) {
  for (const bool has_checkpoints : {false, true}) {
    const std::string folder = has_checkpoints ? "saved" : "plain";
    const auto source = [folder](Out<std::string> out) -> Task<> {
      co_await out.write("1");
      while (published(folder).empty()) co_await sleep_for(100ms);
    };
    const auto sink = flow::write_files(folder, {.max_age = 1min});
    const flow::Inbox<std::string> inbox;
    const auto both = [&]() -> Task<> {
      spawn(flow::checkpointed(inbox.values() | sink, {"state"}));
      co_await (chip(source) |
                chips::procedure([&](std::string it) { EXPECT_OK(inbox.push(it)); }));
      inbox.close();
    };
    const RunOptions simulated = {.seed = 1, .virtual_time = true};
    EXPECT_OK(has_checkpoints ? run(both, simulated) : run(chip(source) | sink, simulated));
    EXPECT_EQ(published(folder), "1\n");
  }
}

TEST_F(Folders, RolledFilesHaveEachLineOnceThoughTheyAreTakenAwayAndTheJobGoesBack) {
  std::vector<std::int64_t> taken;
  const auto take_files = [&] {
    std::istringstream text(published());
    for (std::int64_t it = 0; text >> it;) taken.push_back(it);
    for (const auto& [path, bytes] : every_file()) {
      if (path.starts_with("./rolled/part-")) fs::remove(path);
    }
    return taken;
  };
  const auto to_files = [](const Flow<std::int64_t>& numbers) {
    return numbers | flow::map([](std::int64_t it) { return std::to_string(it); }) |
           flow::write_files("rolled", {.max_bytes = 900});
  };
  EXPECT_OK(
      flow::check_sink(to_files, take_files,
                       {.reset = [&] { taken.clear(), fs::remove_all("rolled"); }, .rounds = 6}));
}

TEST_F(Folders, AnUnfinishedFileThatHasGoneIsALoss) {
  const auto run_into = [](const Sink<std::string>& sink, bool crashes = false) {
    const flow::Inbox<std::string> inbox;
    const auto crash = [](const absl::Status& /*safe*/) { throw std::runtime_error("a crash"); };
    if (crashes) {
      EXPECT_OK(inbox.push("1", crash));
    } else {
      inbox.close();
    }
    return run(flow::checkpointed(inbox.values() | sink, {"state", 1ms}));
  };
  const Sink<std::string> files = flow::write_files("rolled", {.max_age = 1h});
  EXPECT_THAT(run_into(files, true), StatusIs(kUnknown, "crash"));
  EXPECT_THAT(run_into(chips::sink<std::string>()),
              StatusIs(kFailedPrecondition, "may not have delivered"));
  fs::rename("rolled/.part-0000000001.txt.unfinished", "aside");
  EXPECT_THAT(run_into(files), StatusIs(kDataLoss, "has gone"));
  fs::rename("aside", "rolled/.part-0000000001.txt.unfinished");
  EXPECT_EQ(published(), "");
  EXPECT_OK(run_into(files));
  EXPECT_EQ(published(), "1\n");
}

}  // namespace
}  // namespace weft::test
