// Checkpoints: a job that is stopped anywhere gives what an unbroken one does.
#include <array>
#include <cstdio>
#include <set>
#include <stop_token>

#include "absl/strings/str_cat.h"
#include "runtime/flow/toolbox.h"
#include "tests/flow/disk_faults.h"
#include "tests/flow/folder.h"
#include "tests/flow/support.h"

namespace weft::test {
namespace {

namespace fs = std::filesystem;
using absl::StrCat;
using enum absl::StatusCode;

Event event_at(std::int64_t i, int salt) {
  const auto mixed = static_cast<std::uint32_t>((i + salt) * 2654435761U) >> 8;
  return {static_cast<int>(mixed % 23), Ms(3 * i - mixed % 60), static_cast<int>(mixed % 7)};
}

// Large values make small batches, and so many places for a checkpoint.
Flow<Event> generated(int count, int salt) {
  using Padded = std::pair<Event, std::array<char, 400>>;
  return flow::generate(count, [salt](std::int64_t i) { return Padded(event_at(i, salt), {}); }) |
         flow::map(&Padded::first);
}

auto tagged(const char* tag) {
  return flow::map([tag](const auto& it) {
    return StrCat(tag, " ", it.key, " ", it.start.count(), " ", it.end.count(), " ", it.value);
  });
}

// Every kind of state: panes, sessions, timers, expiry, watermarks, and values that wait for a
// merge.
flow::Job every_operator(const Flow<Event>& first, const Flow<Event>& second,
                         const std::string& output) {
  const auto timed = flow::timed(&Event::time, {.lateness = 50ms}).on_late([](const Event&) {});
  const auto left = first | timed | flow::key_by(&Event::key);
  const auto right = second | timed | flow::key_by(&Event::key);
  using State = std::pair<std::uint32_t, std::vector<int>>;
  const auto on_value = [](State& state, const Event& event, auto& context) {
    state.first = state.first * 31 + event.value;
    state.second.push_back(event.value);
    context.set_timer(event.time - event.time % 500 + 700ms);
  };
  const auto on_timer = [](State& state, auto& context) {
    context.emit(StrCat("timer ", context.key(), " ", context.time().count(), " ", state.first, " ",
                        std::exchange(state.second, {}).size()));
  };
  const auto pair = [](const Event& a, const Event& b) {
    return StrCat("pair ", a.key, " ", a.time.count(), " ", b.time.count());
  };
  return flow::merge(
             left | flow::aggregate(flow::sliding(900ms, 300ms), flow::sum(&Event::value)) |
                 tagged("sum"),
             right | flow::aggregate(flow::sessions(150ms), flow::count_distinct(&Event::value)) |
                 tagged("session"),
             flow::merge(left, right) | flow::key_by(&Event::key) |
                 flow::process<std::string>(State(), on_value, on_timer, {.expire_after = 120ms}),
             flow::interval_join(left, right, {.after = 8ms}, pair)) |
         flow::write_lines(output);
}

flow::Job numbers_to(Sink<std::string> sink, int count = 20'000) {
  return generated(count, 0) | flow::map([](const Event& it) { return StrCat(it.time.count()); }) |
         std::move(sink);
}

class Checkpoints : public InFolder {
 protected:
  static std::string newest() {
    int number = 0;
    for (const auto& entry : fs::directory_iterator("state")) {
      number = std::max(number, std::atoi(entry.path().filename().string().substr(11).c_str()));
    }
    return StrCat("state/checkpoint-", number);
  }

  absl::Status resume(const flow::Job& job) {
    return run(flow::checkpointed(job, {.folder = "state", .on_warning = warnings.handler()}));
  }

  static void expect_refusal(const flow::Job& job, absl::StatusCode code, const char* text,
                             const flow::CheckpointOptions& options = {"state"}) {
    const auto before = every_file();
    EXPECT_THAT(run(flow::checkpointed(job, options)), StatusIs(code, text));
    EXPECT_TRUE(every_file() == before);
  }

  // Copies "log" to "out" until that has `lines`, and then suspends.
  absl::Status follow_until(const std::string& lines) {
    const std::stop_source stop;
    const auto watch = [&](const flow::Saved& /*saved*/) {
      if (text_of("out").size() >= lines.size()) stop.request_stop();
    };
    const absl::Status status = run(flow::checkpointed(
        flow::read_lines("log", {.follow = true, .stop_token = stop.get_token()}) |
            flow::write_lines("out"),
        {.folder = "state", .every = 1ms, .on_saved = watch, .on_warning = warnings.handler()}));
    EXPECT_TRUE(!status.ok() || text_of("out") == lines) << text_of("out");
    return status;
  }

  Reports warnings;
};

TEST_F(Checkpoints, WatermarksTimersAndAllStateSurviveCrashesOnAnyWorkers) {
  const Flow<Event> first = generated(24'000, 0);
  const Flow<Event> second = generated(14'000, 1'000'000);
  EXPECT_OK(run(every_operator(first, second, "unbroken")));
  EXPECT_GT(finish_through_crashes(every_operator(first, second, "out")), 0);
  EXPECT_TRUE(text_of("out") == text_of("unbroken"));
  // As a plain loop counts them. The join's inputs also feed an operator that needs them in order.
  EXPECT_EQ(std::ranges::count_if(sorted_lines("out"),
                                  [](const std::string& it) { return it.starts_with("pair"); }),
            6781);

  append("out", "somebody else's line\n");
  const auto finished = every_file();
  EXPECT_OK(resume(every_operator(first, second, "out")));
  EXPECT_TRUE(every_file() == finished);
}

TEST_F(Checkpoints, InputsThatGoIdleLoseNothingThroughCrashes) {
  constexpr int kEach = 12'000;
  const auto input = [](int salt, const char* late) {
    const auto one = flow::map([](const Event& /*late*/) { return std::string("1"); });
    return generated(kEach, salt) | flow::timed(&Event::time, {.lateness = 60ms, .idle_after = 1us})
                                        .late_to(one | flow::write_lines(late));
  };
  EXPECT_GT(
      finish_through_crashes(flow::merge(input(0, "late a"), input(99, "late b")) |
                             flow::aggregate(flow::tumbling(300ms), flow::count()) |
                             flow::map([](const auto& window) { return StrCat(window.value); }) |
                             flow::write_lines("out")),
      0);
  int total = 0;
  for (const char* file : {"out", "late a", "late b"}) {
    for (const std::string& line : sorted_lines(file)) total += std::stoi(line);
  }
  EXPECT_EQ(total, 2 * kEach);
}

// The sample was stored by the first release that had checkpoints, and may never be changed.
TEST_F(Checkpoints, TheSampleOfFormat1Opens) {
  const auto from = [](const char* path) {
    return flow::read_lines(path) | flow::map([](const std::string& line) {
             return event_at(std::stoi(line.substr(1)), line[0]);
           });
  };
  const Flow<Event> second = flow::merge(from("b"), generated(50, 7));
  fs::copy(top / "tests/flow/format-1", ".", fs::copy_options::recursive);
  for (int i = 500; i < 900; ++i) {
    append("a", StrCat("a", i, "\n"));
    append("b", StrCat("b", i - 100, "\n"));
  }
  EXPECT_OK(run(every_operator(from("a"), second, "unbroken")));
  EXPECT_OK(on_workers(3, flow::checkpointed(every_operator(from("a"), second, "out"), {"state"})));
  EXPECT_EQ(sorted_lines("out"), sorted_lines("unbroken"));
  EXPECT_FALSE(fs::exists("state/checkpoint-1"));
}

TEST_F(Checkpoints, AFailureOfAnyFileOperationIsReportedAndLosesNothing) {
  append("log", "one\ntwo\n");
  const flow::Job job = flow::merge(flow::read_lines("log"),
                                    flow::generate(64, [](std::int64_t i) { return StrCat(i); })) |
                        flow::write_lines("out");
  EXPECT_OK(run(job));
  const std::vector<std::string> expected = sorted_lines("out");
  const auto run_through_two_crashes = [&] {
    for (int crash = 0; crash < 2; ++crash) {
      absl::Status status = run(flow::checkpointed(job, crashing(1)));
      if (!absl::IsInternal(status) || disk_has_failed()) return status;
      append("state/checkpoint-0", "");  // So that there is one to remove, however soon it ends.
    }
    return run(flow::checkpointed(job, crashing(0)));
  };
  // Each is counted apart, since the source, the sink and the store make theirs in any order.
  for (const char* operation :
       {"lock", "open", "read", "remove", "rename", "sync", "truncate", "write"}) {
    for (int count = 0;; ++count) {
      fs::remove_all("state");
      fail_disk_after(count, operation);
      const absl::Status status = run_through_two_crashes();
      const bool reached = mend_disk();
      EXPECT_OK(resume(job));
      ASSERT_EQ(sorted_lines("out"), expected) << operation;
      if (!reached) {
        EXPECT_OK(status);
        EXPECT_GT(count, 0) << operation;
        break;
      }
      // The source or sink may be at work at the moment of a crash. The job then reports its first
      // failure.
      if (absl::IsInternal(status)) continue;
      EXPECT_THAT(status, StatusIs(kResourceExhausted, operation));
    }
  }
  EXPECT_THAT(warnings.take(), IsEmpty());
}

TEST_F(Checkpoints, ANewFolderIsSyncedAllTheWayUp) {
  for (const int earlier : {0, 1, 2}) {
    fail_disk_after(earlier, "sync");
    const absl::Status status =
        run(flow::checkpointed(numbers_to(chips::sink<std::string>(), 1), {"a/b/c"}));
    EXPECT_TRUE(mend_disk());
    const fs::path synced = fs::current_path() / std::array{"a/b", "a", "."}[earlier];
    EXPECT_THAT(status, StatusIs(kResourceExhausted, fs::canonical(synced).string() + ":"));
  }
}

TEST_F(Checkpoints, ADamagedOneFallsBackAndSaysSo) {
  const flow::Job job = numbers_to(flow::write_lines("out"));
  EXPECT_OK(run(numbers_to(flow::write_lines("unbroken"))));
  for (const bool torn : {true, false}) {
    fs::remove_all("state");
    EXPECT_THAT(run(flow::checkpointed(job, crashing(2))), StatusIs(kInternal, "crash"));
    if (torn) {
      fs::resize_file(newest(), fs::file_size(newest()) / 2);
    } else {
      std::fstream(newest()).seekp(60).put('!');
    }
    EXPECT_OK(resume(job));
    EXPECT_THAT(warnings.take(), ElementsAre(HasSubstr("checkpoint 2 in state is damaged")));
    EXPECT_TRUE(text_of("out") == text_of("unbroken"));
  }
  for (const auto& entry : fs::directory_iterator("state")) fs::resize_file(entry, 0);
  expect_refusal(job, kDataLoss, "There is no other");
}

TEST_F(Checkpoints, ALaterFormatIsNotTakenForDamage) {
  const flow::Job job = numbers_to(flow::write_lines("out"), 10);
  EXPECT_OK(resume(job));
  const std::string later = "WEFTCKPT" + internal::to_bytes(std::uint32_t{99});
  append("state/checkpoint-99", later + internal::to_bytes(internal::digest_of(later)));
  expect_refusal(job, kFailedPrecondition, "format 99");
}

TEST_F(Checkpoints, AChangedJobInputOrOutputIsRefusedAndNothingIsTouched) {
  const auto windows = [](Ms length, auto aggregator) {
    return keyed(flow::read_lines("log") | flow::map([](const std::string& line) {
                   return Event{0, Ms(std::stoi(line)), 1};
                 })) |
           flow::aggregate(flow::tumbling(length), aggregator) | tagged("") |
           flow::write_lines("out");
  };
  const flow::Job job = windows(10ms, flow::count());
  append("log", "1\n2\n30\n");
  EXPECT_OK(resume(job));
  expect_refusal(windows(20ms, flow::count()), kFailedPrecondition, "different job");
  expect_refusal(windows(10ms, flow::sum(&Event::value)), kFailedPrecondition, "different job");
  expect_refusal(job, kFailedPrecondition, "version 2", {.folder = "state", .version = "2"});
  append("log", "31\n");
  expect_refusal(job, kFailedPrecondition, "log has grown");
  std::ofstream("log") << "1\n3\n30\n";
  expect_refusal(job, kFailedPrecondition, "log has changed");
  std::ofstream("log") << "1\n2\n30\n";
  std::ofstream("out") << "somebody else's file, which is longer than the job's";
  expect_refusal(job, kFailedPrecondition, "out does not begin");
}

TEST_F(Checkpoints, ASecondJobOnTheFolderIsRefused) {
  const flow::Job job = numbers_to(flow::write_lines("out"), 10);
  const auto intrude = [&](const flow::Saved& /*saved*/) {
    expect_refusal(job, kAborted, "another job");
  };
  EXPECT_OK(run(flow::checkpointed(job, {.folder = "state", .on_saved = intrude})));
  EXPECT_EQ(sorted_lines("out").size(), 10U);
}

struct Unsavable {
  int count = 0;
};

TEST_F(Checkpoints, WhatCannotBeSavedOrReplayedIsRefusedBeforeAnythingRuns) {
  const Sink<std::string> out = flow::write_lines("out");
  const Source<std::string> list = chips::source_from_list({std::string("a")});
  const auto keep = flow::process<std::string>(std::map<int, Unsavable>(),
                                               [](auto&, const std::string&, auto&) {});
  expect_refusal(flow::read_lines("log") | keep | out, kInvalidArgument,
                 "Unsavable, which cannot be saved");
  expect_refusal(Flow<std::string>(list) | out, kInvalidArgument, "cannot be replayed");
  expect_refusal(flow::read_lines("-") | out, kInvalidArgument, "standard input");
  expect_refusal(numbers_to(chips::take(1) | out), kInvalidArgument, "must follow the flow itself");
  expect_refusal(numbers_to(out), kInvalidArgument, "a folder or a store", {});
  EXPECT_THAT(run(flow::checkpointed(list | out, {"state"})),
              StatusIs(kInvalidArgument, "needs a flow"));
}

TEST_F(Checkpoints, AFollowedFileIsFoundAgainAfterRotationAndTruncation) {
  append("log", "one\ntw");
  EXPECT_OK(follow_until("one\n"));
  append("log", "o\n");
  fs::rename("log", "log.2");
  append("log.1", "three\n");
  append("log", "four\n");
  EXPECT_OK(follow_until("one\ntwo\nthree\nfour\n"));

  append("log", "five\n");
  fs::copy("log", "log-20260131");
  std::ofstream("log") << "six, which is longer\n";
  const std::string six = "one\ntwo\nthree\nfour\nfive\nsix, which is longer\n";
  EXPECT_OK(follow_until(six));
  EXPECT_THAT(warnings.take(), IsEmpty());

  std::ofstream("log") << "seven\n";
  EXPECT_OK(follow_until(six + "seven\n"));
  EXPECT_THAT(warnings.take(), ElementsAre(HasSubstr("log was truncated")));

  fs::rename("log", "elsewhere");
  append("log", "eight\n");
  EXPECT_THAT(follow_until(six + "seven\neight\n"),
              StatusIs(kFailedPrecondition, "put the old file beside it"));
}

TEST_F(Checkpoints, AFileThatIsCopiedAndTruncatedBeforeAnyOfItIsReadIsFoundToo) {
  append("log.2", "older\n");
  fs::last_write_time("log.2", fs::file_time_type::clock::now() - 1h);
  append("log", "");
  EXPECT_OK(follow_until(""));
  append("log.1", "one\n");
  append("log", "two\n");
  EXPECT_OK(follow_until("one\ntwo\n"));
}

TEST_F(Checkpoints, Utf16GoesOnFromTheMiddleOfACharacter) {
  append("log", std::string("\xff\xfe"
                            "a\0\n\0b\0\xac",
                            9));
  EXPECT_OK(follow_until("a\n"));
  append("log", std::string("\x20\n\0", 3));
  EXPECT_OK(follow_until("a\nb€\n"));
}

Task<> note_slowly(std::set<std::string>* seen, In<std::string> in) {
  for (int count = 0;; ++count) {
    const std::string value = co_await in.read();
    if (count % 1000 == 0) co_await sleep_for(1ms);
    seen->insert(value);
  }
}

TEST_F(Checkpoints, AnyOtherSinkGetsEveryValueAtLeastOnce) {
  std::set<std::string> seen;
  const Sink<std::string> plain = chips::procedure([&](const std::string& it) { seen.insert(it); });
  EXPECT_OK(run(numbers_to(plain)));
  const std::set<std::string> all = seen;
  const Sink<std::string> network =
      chips::batch<std::string>(777) | chips::procedure([&](const std::vector<std::string>& some) {
        seen.insert(some.begin(), some.end());
      });
  for (const Sink<std::string>& sink : {plain, chip(note_slowly, &seen), network}) {
    seen.clear();
    fs::remove_all("state");
    EXPECT_GT(finish_through_crashes(numbers_to(sink)), 0);
    EXPECT_TRUE(seen == all);
  }
}

TEST_F(Checkpoints, ASinkThatWantsNoMoreFinishesTheJob) {
  int taken = 0;
  const auto take_one = [](int* count, In<std::string> in) -> Task<> {
    co_await in.read();
    ++*count;
  };
  for (int round = 0; round < 2; ++round)
    EXPECT_OK(resume(numbers_to(chip(take_one, &taken), 1 << 30)));
  EXPECT_EQ(taken, 1);
}

}  // namespace
}  // namespace weft::test
