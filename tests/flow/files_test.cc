// No two users of a file destroy each other's lines.
#include <fcntl.h>
#include <unistd.h>

#include "tests/flow/folder.h"
#include "tests/flow/support.h"
#include "weft/chips/io.h"

namespace weft::test {
namespace {

using enum absl::StatusCode;

class FilesInUse : public InFolder {
 protected:
  static Flow<std::string> numbers(int count) {
    return flow::generate(count, [](std::int64_t i) { return std::to_string(i); });
  }

  // Calls `check` while `sink` has written its first line to `path`, and waits for more.
  static void while_writing(const Sink<std::string>& sink, const std::string& path,
                            const std::function<void()>& check) {
    auto [in, out] = channel<std::string>();
    Pool pool({.threads = 1});
    pool.spawn(chips::source_from_channel(std::move(in)) | sink);
    pool.spawn([out = out]() -> Task<> { co_await out.write("first"); });
    EXPECT_TRUE(eventually([&] { return text_of(path) == "first\n"; }));
    check();
    out.reset();
    EXPECT_OK(pool.wait());
  }

  static Sink<std::string> appending(const std::string& path) {
    return chips::write_lines(**sync_wait(io::open_file(path, io::FileMode::kAppend)));
  }
};

TEST_F(FilesInUse, TwoSinksOnOneAreRefusedByAnyOfItsNames) {
  std::filesystem::create_symlink("out", "link");
  for (const char* name : {"link", "out", "./out"}) {
    const flow::Job job =
        numbers(6000) | flow::fork(flow::write_lines("out"), flow::write_lines(name));
    EXPECT_THAT(on_workers(2, flow::checkpointed(job, {"state"})),
                StatusIs(kInvalidArgument, "two sinks"));
    EXPECT_THAT(on_workers(2, job), StatusIs(kInvalidArgument, "two sinks"));
  }
  EXPECT_OK(on_workers(
      2, numbers(5) | flow::fork(flow::write_lines("/dev/null"), flow::write_lines("/dev/null"))));
}

// The first may have ended before the second has opened the file.
TEST_F(FilesInUse, TwoSinksOnOneAreRefusedThoughTheyDoNotOverlap) {
  const Sink<std::string> out = flow::write_lines("out");
  const Sink<std::string> later = chips::buffer<std::string>() | out;
  for (const flow::Job& job :
       {numbers(1) | flow::fork(out, later), numbers(1) | chips::broadcast(out, later),
        numbers(1) | flow::fork(appending("out"), later)}) {
    for (std::uint64_t seed = 0; seed < 10; ++seed) {
      EXPECT_THAT(run(job, {.seed = seed}), StatusIs(kInvalidArgument, "two sinks"));
    }
  }
  EXPECT_OK(on_workers(2, numbers(1) | flow::fork(appending("out"), appending("out"))));
  EXPECT_EQ(text_of("out"), "0\n0\n");
}

TEST_F(FilesInUse, AnOutputIsKeptIfAnInputCannotBeRead) {
  append("out", "yesterday's\n");
  append("good", "line\n");
  append("packed", "\x1f\x8b");
  for (const char* input : {"missing", "packed", "."}) {
    const flow::Job job = flow::read_lines({"good", input}) | flow::write_lines("out");
    EXPECT_FALSE(on_workers(2, job).ok());
    EXPECT_FALSE(on_workers(2, flow::checkpointed(job, {"state"})).ok());
    EXPECT_EQ(text_of("out"), "yesterday's\n") << input;
  }
}

TEST_F(FilesInUse, ASinkOnTheJobsOwnInputIsRefused) {
  append("log", "kept\n");
  const Flow<std::string> in = flow::read_lines("log");
  const Sink<std::string> out = flow::write_lines("./log");
  const auto expect_refusal = [](const Pipeline& job) {
    EXPECT_THAT(on_workers(2, job), StatusIs(kInvalidArgument, "the same job reads"));
    EXPECT_EQ(text_of("log"), "kept\n");
  };
  expect_refusal(in | out);
  expect_refusal(in | chips::broadcast(out, chips::sink<std::string>()));
  expect_refusal(in | chips::take(1) | out);
  expect_refusal(in | chips::buffer() | flow::map(std::identity()) | out);
  expect_refusal(flow::read_lines("log", {.follow = true}) | chips::buffer() | out);

  EXPECT_THAT(on_workers(2, in | appending("log")), StatusIs(kInvalidArgument, "its own results"));

  const int before = dup(STDIN_FILENO);
  const int file = open("log", O_RDONLY | O_CLOEXEC);
  ASSERT_EQ(dup2(file, STDIN_FILENO), STDIN_FILENO);
  expect_refusal(flow::read_lines("-") | out);
  dup2(before, STDIN_FILENO);
  ::close(before);
  ::close(file);
}

TEST_F(FilesInUse, ASinkOnOneThatAChipIsReadingIsRefused) {
  constexpr int kLines = 100'000;  // More than the channels hold.
  const std::string text(kLines, '\n');
  append("log", text);
  const auto opened = [] { return **sync_wait(io::open_file("log")); };
  const Sink<std::string> out = flow::write_lines("./log");
  const auto same = flow::map(std::identity());
  for (const int threads : {1, 2}) {
    const auto expect_refusal = [&](const Pipeline& job) {
      EXPECT_THAT(on_workers(threads, job), StatusIs(kInvalidArgument, "would empty log"));
      EXPECT_EQ(text_of("log"), text);
    };
    expect_refusal(chips::read_lines(opened()) | out);
    expect_refusal(chips::read_lines(opened()) | same | out);
    expect_refusal(chips::read_chunks(opened()) | chips::buffer() | same | out);
    expect_refusal(chips::read_lines(opened()) | same | chips::buffer() | out);
  }

  // It is free once the chip has ended, though it is still open.
  const Source<std::string> lines = chips::read_lines(opened());
  EXPECT_OK(on_workers(2, lines | chips::take(1) | chips::sink<std::string>()));
  EXPECT_OK(on_workers(2, numbers(1) | out));
  EXPECT_EQ(text_of("log"), "0\n");
}

TEST_F(FilesInUse, AWriterKeepsItsFileThroughARenameAndFreesTheName) {
  while_writing(flow::write_lines("out"), "out", [] {
    std::filesystem::rename("out", "moved");
    for (const Sink<std::string>& sink : {flow::write_lines("moved"), appending("moved")}) {
      EXPECT_THAT(on_workers(2, numbers(1) | sink), StatusIs(kInvalidArgument, "two sinks"));
    }
    EXPECT_THAT(sync_wait(io::open_file("moved", io::FileMode::kTruncate))->status(),
                StatusIs(kInvalidArgument, "is writing it"));
    EXPECT_OK(on_workers(2, numbers(1) | flow::write_lines("out")));
  });
  while_writing(appending("log"), "log", [] {
    EXPECT_THAT(on_workers(2, numbers(1) | flow::write_lines("log")),
                StatusIs(kInvalidArgument, "two sinks"));
  });
  EXPECT_EQ(text_of("moved") + text_of("log") + text_of("out"), "first\nfirst\n0\n");
}

TEST_F(FilesInUse, AReaderKeepsItsFileThroughARename) {
  append("log", "first\n");
  std::stop_source stop;
  Pool pool({.threads = 1});
  pool.spawn(flow::read_lines("log", {.follow = true, .stop_token = stop.get_token()}) |
             flow::write_lines("copy"));
  EXPECT_TRUE(eventually([] { return text_of("copy") == "first\n"; }));
  std::filesystem::rename("log", "moved");
  EXPECT_THAT(on_workers(2, numbers(1) | flow::write_lines("moved")),
              StatusIs(kInvalidArgument, "would empty"));
  stop.request_stop();
  EXPECT_OK(pool.wait());
}

TEST_F(FilesInUse, StandardOutputCountsAsTheFileThatItGoesTo) {
  const int before = dup(STDOUT_FILENO);
  const int file = open("out", O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
  ASSERT_EQ(dup2(file, STDOUT_FILENO), STDOUT_FILENO);
  const auto with = [](const char* other) {
    return on_workers(2, numbers(1) | flow::fork(flow::write_lines("-"), flow::write_lines(other)));
  };
  const absl::Status by_name = with("out");
  const absl::Status twice = with("-");
  dup2(before, STDOUT_FILENO);
  ::close(before);
  ::close(file);
  EXPECT_THAT(by_name, StatusIs(kInvalidArgument, "two sinks"));
  EXPECT_OK(twice);
  EXPECT_EQ(text_of("out"), "0\n0\n");
}

TEST_F(FilesInUse, ReadingOneThatIsBeingWrittenDrawsOneWarning) {
  while_writing(flow::write_lines("out"), "out", [] {
    const flow::Job job = flow::read_lines("out") | chips::sink<std::string>();
    for (const bool first : {true, false}) {
      testing::internal::CaptureStderr();
      EXPECT_OK(on_workers(2, job));
      EXPECT_EQ(testing::internal::GetCapturedStderr().find("so far") != std::string::npos, first);
    }
  });
}

// The test copies a job's lock, and so stands for a process that is running that job.
TEST_F(FilesInUse, ASinkOfAnotherProcessIsRefusedUnlessItIsTheSameJob) {
  append("out", "");
  const int file = open("out", O_WRONLY | O_CLOEXEC);
  struct flock seen{};
  seen.l_type = F_WRLCK;
  const auto look = [&](const flow::Saved& /*saved*/) {
    EXPECT_EQ(fcntl(file, F_OFD_GETLK, &seen), 0);
    throw StatusError(absl::InternalError("a crash"));
  };
  const flow::Job job = numbers(100'000) | flow::write_lines("out");
  EXPECT_THAT(
      on_workers(2, flow::checkpointed(job, {.folder = "state", .every = 1ns, .on_saved = look})),
      StatusIs(kInternal, "a crash"));
  ASSERT_EQ(seen.l_type, F_WRLCK);
  seen.l_pid = 0;
  ASSERT_EQ(fcntl(file, F_OFD_SETLK, &seen), 0);

  const std::string before = text_of("out");
  for (const flow::Job& other : {job, flow::checkpointed(job, {"other"})}) {
    EXPECT_THAT(on_workers(2, other), StatusIs(kInvalidArgument, "another process"));
    EXPECT_EQ(text_of("out"), before);
  }
  EXPECT_OK(on_workers(2, flow::checkpointed(job, {"state"})));
  EXPECT_EQ(sorted_lines("out").size(), 100'000);

  seen.l_start = seen.l_len = 0;  // A program's own lock on the whole file.
  ASSERT_EQ(fcntl(file, F_OFD_SETLK, &seen), 0);
  EXPECT_OK(on_workers(2, job));
  ::close(file);
}

TEST_F(FilesInUse, ACheckpointedJobFailsIfItsOutputIsCutOrRemoved) {
  for (const bool removes : {false, true}) {
    std::filesystem::remove_all("state");
    bool spoilt = false;
    const auto spoil = [&](const flow::Saved& /*saved*/) {
      if (text_of("out").empty() || std::exchange(spoilt, true)) return;
      removes ? void(std::filesystem::remove("out")) : std::filesystem::resize_file("out", 0);
    };
    EXPECT_THAT(run(flow::checkpointed(numbers(300'000) | flow::write_lines("out"),
                                       {.folder = "state", .every = 1ns, .on_saved = spoil}),
                    {.seed = 1}),
                StatusIs(kDataLoss, removes ? "removed" : "cut short"));
  }
}

// A copy of each of the job's descriptors stands for the child of a fork.
TEST_F(FilesInUse, AJobLeavesNoLockThoughItsDescriptorsLiveOn) {
  constexpr int kMostOpen = 100;
  std::vector<int> copies;
  const auto copy = [&](const flow::Saved& /*saved*/) {
    for (int fd = 0; fd < kMostOpen; ++fd) copies.push_back(fcntl(fd, F_DUPFD_CLOEXEC, kMostOpen));
    throw StatusError(absl::InternalError("a crash"));
  };
  const flow::Job job = numbers(2) | flow::write_lines("out");
  EXPECT_THAT(run(flow::checkpointed(job, {.folder = "state", .on_saved = copy}), {.seed = 1}),
              StatusIs(kInternal, "a crash"));
  EXPECT_OK(on_workers(2, flow::checkpointed(job, {"state"})));
  EXPECT_OK(on_workers(2, job));
  for (const int fd : copies) {
    if (fd >= 0) ::close(fd);
  }
}

TEST_F(FilesInUse, AJobThatHasFinishedLeavesItsOutputToReaders) {
  const flow::Job job = flow::checkpointed(numbers(2) | flow::write_lines("out"), {"state"});
  EXPECT_OK(on_workers(2, job));
  const auto again = [&](const std::string& /*line*/) { EXPECT_OK(on_workers(1, job)); };
  EXPECT_OK(on_workers(2, flow::read_lines("out") | chips::procedure(again)));
}

}  // namespace
}  // namespace weft::test
