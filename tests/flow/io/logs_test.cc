// Followed logs and compressed files, through a whole job. stress/logs.cc tries every order of
// steps.
#include <fcntl.h>
#include <unistd.h>

#include "tests/flow/changing.h"
#include "tests/flow/packing.h"

namespace weft::test {
namespace {

namespace fs = std::filesystem;
using enum absl::StatusCode;

class Logs : public ChangingJob {
 protected:
  // Runs the job until it has had `count` more lines.
  absl::Status follow(int count, const std::string& path = "app.log") {
    expect_more(count);
    return run_on({}, counted(flow::read_lines(path, options)) | flow::write_lines("out"));
  }

  static void pack(const std::string& path, const std::string& packed) {
    append(packed, (packed.ends_with(".gz") ? gzipped : in_zstd)(text_of(path)));
    fs::last_write_time(packed, fs::last_write_time(path));
    fs::remove(path);
  }

  // Calls `each` with every line that a running job reads, until it gives false.
  absl::Status watch(const std::function<bool(const std::string&)>& each) {
    const std::stop_source stop;
    options.stop_token = stop.get_token();
    return on_workers(
        2, flow::read_lines("app.log", options) | chips::procedure([&](const std::string& line) {
             append("out", line + '\n');
             if (!each(line)) stop.request_stop();
           }));
  }

  flow::ReadOptions options = {.follow = true};
};

TEST_F(Logs, ASlowWriterIsStillReadInTheOldFileEvenOnceThatIsPackedAndGone) {
  std::ofstream slow("app.log");
  slow << "1\n" << std::flush;
  EXPECT_OK(watch([&](const std::string& line) {
    if (line == "1") fs::rename("app.log", "app.log.1"), append("app.log", "2\n");
    if (line == "2") slow << "3\n" << std::flush;
    if (line == "3") pack("app.log.1", "app.log.1.gz"), slow << "4\n" << std::flush;
    return line != "4";
  }));
  EXPECT_EQ(text_of("out"), "1\n2\n3\n4\n");
}

TEST_F(Logs, ALinkIsFollowedToWhereTheFileIsRotatedAndWhenItIsPointedElsewhere) {
  fs::create_directory("real");
  fs::create_symlink("real/c.log", "app.log");
  append("app.log", "1\n");
  EXPECT_OK(follow(1));
  append("app.log", "2\n");
  fs::rename("real/c.log", "real/c.log.1");
  append("app.log", "3\n");
  EXPECT_OK(follow(2));
  EXPECT_THAT(warnings.take(), IsEmpty());
  append("app.log", "4\n");
  fs::remove("app.log");
  fs::create_symlink("real/d.log", "app.log");
  append("app.log", "5\n");
  EXPECT_OK(follow(2));
  EXPECT_EQ(text_of("out"), "1\n2\n3\n4\n5\n");
  EXPECT_THAT(warnings.take(), ElementsAre(HasSubstr("no file shows how many times")));
}

TEST_F(Logs, RotationsThatArePackedAreReadInOrderButNotOlderOnesOrOtherLogs) {
  append("app.2025-12-31.log", "older\n");
  append("app.log", "1\n");
  append("app.log-8080", "another's\n");
  EXPECT_OK(follow(1));
  append("app.log", "2\n");
  append("app.log-8080", "another's\n");
  append("app.2026-01-02.log.zst", in_zstd("3\n"));
  pack("app.2025-12-31.log", "app.2025-12-31.log.gz");
  pack("app.log", "app.2026-01-01.log.gz");
  append("app.log", "4\n");
  EXPECT_OK(follow(3));
  EXPECT_EQ(text_of("out"), "1\n2\n3\n4\n");
  EXPECT_THAT(warnings.take(), IsEmpty());
}

TEST_F(Logs, AHoleIsSkippedAndALineThatATruncationSplitIsJoined) {
  std::ofstream writer("app.log");
  writer << "1\ntw" << std::flush;
  EXPECT_OK(follow(1));
  fs::copy("app.log", "app.log.1");
  fs::resize_file("app.log", 0);
  writer << "o\n3\n" << std::flush;
  EXPECT_OK(follow(2));
  writer << "4\n" << std::flush;
  EXPECT_OK(follow(1));
  EXPECT_EQ(text_of("out"), "1\ntwo\n3\n4\n");
}

TEST_F(Logs, AGapFailsTheJobUnlessItHasAHandler) {
  append("app.log", "1\n");
  EXPECT_OK(follow(1));
  fs::rename("app.log", "app.log.3");
  append("app.log.1", "3\n");
  append("app.log", "4\n");
  EXPECT_THAT(follow(2), StatusIs(kDataLoss, "numbered 2 is missing"));
  append("app.log.2.xz", "\xfd\x37zXZ");
  EXPECT_THAT(follow(0), StatusIs(kDataLoss, "app.log.2.xz, which cannot be read"));
  fs::remove("app.log.2.xz");
  fs::remove("app.log.3");
  EXPECT_THAT(follow(0), StatusIs(kDataLoss, "truncated or removed"));
  Reports gaps;
  options.on_gap = gaps.handler();
  EXPECT_OK(follow(0));
  EXPECT_EQ(gaps.take().size(), 1U);
  EXPECT_EQ(text_of("out"), "1\n3\n4\n");
}

TEST_F(Logs, OneThatIsEditedIsNotReadAgainUnasked) {
  const std::string first = std::string(300, 'x') + '\n';
  append("app.log", first + "1\n");
  EXPECT_OK(follow(2));
  std::ofstream("app.log") << first << "2\n";
  EXPECT_THAT(follow(0), StatusIs(kFailedPrecondition, "begins as it did"));
}

TEST_F(Logs, ATruncationAheadOfTheJobIsAGap) {
  append("app.log", std::string(8 << 20, '\n'));
  bool is_cut = false;
  const auto cut = chips::procedure([&](const std::string& /*line*/) {
    if (!std::exchange(is_cut, true)) std::ofstream("app.log") << "new\n";
  });
  EXPECT_THAT(on_workers(2, flow::read_lines("app.log", options) | cut),
              StatusIs(kDataLoss, "before the job had read all of it"));
}

TEST_F(Logs, OneThatWasEmptyIsFoundThoughItWasRotatedAndItsFolderMoved) {
  fs::create_directory("d");
  append("d/app.log", "");
  EXPECT_OK(follow(0, "d/app.log"));
  append("d/app.log", "1\n");
  fs::rename("d/app.log", "d/app.log.1");
  append("d/app.log", "2\n");
  fs::rename("d", "e");
  EXPECT_OK(follow(2, "e/app.log"));
  EXPECT_EQ(text_of("out"), "1\n2\n");
}

TEST_F(Logs, RotationsWithTheSameTextEachCountButAnEarlyCopyDoesNot) {
  append("app.log", "ok\n");
  EXPECT_OK(follow(1));
  std::ofstream keeps_inode("app.log", std::ios::app);
  pack("app.log", "app.log-20260101.gz");
  append("app.log-20260102.gz", gzipped("ok\n"));
  append("app.log", "ok\n");
  EXPECT_OK(follow(2));
  fs::copy("app.log", "app.log-20260103");
  append("app.log", "more\n");
  fs::rename("app.log", "app.log-20260104");
  append("app.log", "last\n");
  EXPECT_OK(follow(2));
  EXPECT_EQ(text_of("out"), "ok\nok\nok\nmore\nlast\n");
}

using PackedFiles = InFolder;

TEST_F(PackedFiles, GiveTheSameLinesThroughCrashes) {
  std::string text;
  for (int i = 0; i < 30'000; ++i) text += std::to_string(i) + '\n';
  append("a.gz", gzipped(text.substr(0, 1001)) + gzipped("") + gzipped(text.substr(1001)));
  append("a.zst", in_zstd(text.substr(0, 1001)) + in_zstd(text.substr(1001)));
  for (const char* path : {"a.gz", "a.zst"}) {
    fs::remove_all("state");
    EXPECT_GT(finish_through_crashes(flow::read_lines(path) | flow::write_lines("out")), 0);
    EXPECT_TRUE(text_of("out") == text) << path;
  }
}

TEST_F(PackedFiles, LinesKeepTheirNumbersThroughCrashes) {
  std::string text;
  std::string numbered;
  for (int i = 1; i <= 20'000; ++i)
    text += i % 3 == 0 ? "\n" : "x\r\n", numbered += "in:" + std::to_string(i) + '\n';
  append("in", gzipped(text));
  const auto place = [](const flow::Line& it) { return it.file + ':' + std::to_string(it.number); };
  EXPECT_GT(finish_through_crashes(flow::read_numbered_lines({"in"}) | flow::map(place) |
                                   flow::write_lines("out")),
            0);
  EXPECT_TRUE(text_of("out") == numbered);
}

TEST_F(PackedFiles, ThatAreDamagedOrOfAnotherKindFailWithTheCause) {
  const auto read = [](const std::string& bytes, bool follow = false) {
    std::ofstream("in") << bytes;
    return on_workers(1, flow::read_lines("in", {.follow = follow}) | chips::sink<std::string>());
  };
  std::string bytes = gzipped("a\nb\n");
  EXPECT_THAT(read(bytes, /*follow=*/true), StatusIs(kInvalidArgument, "cannot be followed"));
  EXPECT_THAT(read(bytes.substr(0, bytes.size() - 1)), StatusIs(kDataLoss, "cut short"));
  EXPECT_THAT(read(in_zstd("a\nb\n").substr(0, 11)), StatusIs(kDataLoss, "cut short"));
  EXPECT_THAT(read(bytes + "more"), StatusIs(kDataLoss, "damaged"));
  bytes[bytes.size() - 5] ^= 1;
  EXPECT_THAT(read(bytes), StatusIs(kDataLoss, "incorrect data check"));
  EXPECT_THAT(read("BZh91AY&SY"), StatusIs(kInvalidArgument, "bzip2"));
  EXPECT_OK(read("BZh is only text\n"));
}

}  // namespace
}  // namespace weft::test
