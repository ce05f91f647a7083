// Checkpointed flows from one stream to another.
#include <list>
#include <stop_token>

#include "tests/nats/fixture.h"
#include "tests/nats/proxy.h"

namespace weft::test {
namespace {

using enum absl::StatusCode;

class Streams : public TwoStreams {
 protected:
  // Each result comes twice, so a true repeat must not be taken for a false one.
  static flow::Job halve(const nats::Connection& through, const Flow<nats::Message>& messages) {
    return messages | flow::map([](const nats::Message& it) {
             return nats::Publication{"out", std::to_string(std::stoi(it.data) / 2)};
           }) |
           nats::sink(through, {"out"});
  }
  flow::Job job(bool follow = false) const {
    return halve(connection, nats::read_stream(connection, {.stream = "in", .follow = follow}));
  }
  static std::vector<std::string> halves(int count) {
    std::vector<std::string> texts;
    for (const int i : iota(count)) texts.push_back(std::to_string(i / 2));
    return texts;
  }

  absl::Status follow_until(std::size_t count) const {
    const std::stop_source stop;
    Pool pool({.threads = 2});
    pool.spawn(flow::checkpointed(
        job(true), {.folder = "state", .every = 10ms, .stop_token = stop.get_token()}));
    absl::Status status;
    while (absl::IsDeadlineExceeded(status = pool.wait_for(10ms))) {
      if (stored().size() >= count) stop.request_stop();
    }
    return status;
  }
};

TEST_F(Streams, EachResultIsStoredOnceThroughCrashesWhateverTheDuplicateWindow) {
  api("STREAM.UPDATE.out",
      {{"name", "out"}, {"subjects", {"out"}}, {"duplicate_window", 100'000'000}});
  fill(numbers(1500, 4000));
  const flow::CheckpointOptions in_bucket = {.store = nats::checkpoint_store(connection, "state")};
  EXPECT_GT(finish_through_crashes(job(), in_bucket), 0);
  fill({"9"});
  EXPECT_OK(run(flow::checkpointed(job(), in_bucket)));
  EXPECT_EQ(stored(), halves(1500));
}

TEST_F(Streams, GoingBackPastDamagedCheckpointsRepeatsNothing) {
  fill(numbers(11));
  EXPECT_OK(follow_until(11));
  std::filesystem::copy("state", "earlier");
  fill({"11", "12"});
  EXPECT_OK(follow_until(13));
  std::filesystem::remove_all("state");
  std::filesystem::rename("earlier", "state");
  fill({"13", "14"});
  EXPECT_OK(follow_until(15));
  EXPECT_EQ(stored(), halves(15));
}

TEST_F(Streams, StateInABucketIsUpgradedAndTakenBackToASavepointAndNothingIsRepeated) {
  // It writes how long the texts are that its key has had.
  const auto lengths = [this](auto state) {
    const auto add = [](auto& texts, const nats::Message& it, auto& context) {
      texts.push_back(it.data);
      context.emit(nats::Publication{"out", std::to_string(texts.size() * texts.front().size())});
    };
    return nats::read_stream(connection, {"in"}) |
           flow::key_by([](const nats::Message& it) { return std::stoi(it.data); }) |
           flow::process<nats::Publication>(state, add);
  };
  const flow::Job old = lengths(std::vector<std::string>()) | nats::sink(connection, {"out"});
  const flow::Job upgraded =
      lengths(std::list<std::string>()) | flow::named("lengths") | nats::sink(connection, {"out"});
  const auto in = [this](const char* bucket) {
    return flow::CheckpointOptions{.store = nats::checkpoint_store(connection, bucket)};
  };
  std::vector<std::string> expected;
  const auto add_to_each = [&](std::size_t times) {
    fill(numbers(9, 99'999));
    expected.insert(expected.end(), 9, std::to_string(times * 100'000));
  };
  const auto catch_up = [&](const flow::Job& job, flow::CheckpointOptions options) {
    Pool pool({.threads = 2});
    options.every = 10ms;
    options.stop_token = pool.stop_token();
    pool.spawn(flow::checkpointed(job, options));
    while (absl::IsDeadlineExceeded(pool.wait_for(10ms)) && stored().size() < expected.size()) {
    }
    EXPECT_OK(pool.shutdown(60s));
    EXPECT_EQ(stored(), expected);
  };
  add_to_each(1);
  catch_up(old, in("state"));
  EXPECT_OK(sync_wait(flow::keep_savepoint(in("state").store, "kept")));
  add_to_each(2);
  catch_up(upgraded, in("state"));
  add_to_each(3);
  flow::CheckpointOptions again = in("again");
  again.start_from = "kept";
  catch_up(old, again);
}

TEST_F(Streams, ATableIsLoadedUpToItsLastMessageEvenIfThatWasDeleted) {
  fill(numbers(5000));
  api("STREAM.MSG.DELETE.in", {{"seq", 5000}});
  const std::stop_source stop;
  const auto one_key = flow::key_by([](const auto& /*any*/) { return 0; });
  const auto table =
      nats::read_stream(connection, {.stream = "in", .stop_token = stop.get_token()});
  const auto data = [](std::int64_t /*index*/, const nats::Message* row) {
    return row != nullptr ? row->data : "";
  };
  std::string found;
  EXPECT_OK(
      run(flow::latest_join(flow::generate(1, std::identity()) | one_key, table | one_key, data) |
          chips::procedure([&](const std::string& row) { found = row, stop.request_stop(); })));
  EXPECT_EQ(found, "4998");
}

TEST_F(Streams, ASinkWithResultsToPublishIsNotRemoved) {
  fill(numbers(4));
  const auto crash = [](const flow::Saved& saved) {
    if (saved.finished) throw StatusError(absl::InternalError("a crash"));
  };
  const auto messages = nats::read_stream(connection, {.stream = "in", .follow = false});
  const auto publish =
      flow::map([](const nats::Message& it) { return nats::Publication{"out", it.data}; }) |
      nats::sink(connection, {"out"});
  const flow::Job both = messages | flow::fork(chips::sink<nats::Message>(), publish);
  EXPECT_THAT(run(flow::checkpointed(both, {.folder = "state", .every = 1h, .on_saved = crash})),
              StatusIs(kInternal, "a crash"));
  EXPECT_THAT(run(flow::checkpointed(messages | chips::sink<nats::Message>(), {"state"})),
              StatusIs(kFailedPrecondition, "may not have delivered"));
  EXPECT_OK(run(flow::checkpointed(both, {"state"})));
  EXPECT_EQ(stored(), numbers(4));
}

// The sample was stored by the first release that had checkpoints, and may never be changed. It
// holds two results that were not yet published.
TEST_F(Streams, TheSampleOfFormat1Opens) {
  const auto made =
      flow::generate(2, [](std::int64_t i) { return nats::Message{"", std::to_string(i)}; });
  const flow::Job both =
      halve(connection, flow::merge(made, nats::read_stream(connection, {"in"})));
  std::filesystem::copy(top / "tests/nats/format-1", "state");
  fill({"2"});
  Pool pool({.threads = 1});
  pool.spawn(flow::checkpointed(both, {"state", 10ms}));
  EXPECT_TRUE(eventually([&] { return stored().size() >= 3; }));
  EXPECT_EQ(stored(), halves(3));
  pool.stop();
}

TEST_F(Streams, AStreamThatHasDroppedUnreadMessagesOrWasReplacedIsRefused) {
  fill(numbers(4));
  EXPECT_OK(follow_until(4));
  api("STREAM.DELETE.in");
  EXPECT_OK(connection.ensure_stream("in", {"in"}));
  fill(numbers(6));
  EXPECT_THAT(follow_until(5), StatusIs(kFailedPrecondition, "made again"));
  api("STREAM.PURGE.in");
  EXPECT_THAT(follow_until(5), StatusIs(kDataLoss, "had not read from 5"));
}

TEST_F(Streams, TwoSinksOnOneStreamDoNotTakeEachOthersResultsForTheirOwn) {
  const auto twice = [&] {
    const auto one =
        flow::map([](const nats::Message& it) { return nats::Publication{"out", it.data}; }) |
        nats::sink(connection, {"out"});
    return flow::checkpointed(nats::read_stream(connection, {"in"}) | flow::fork(one, one),
                              {.folder = "state", .every = 10ms});
  };
  for (const std::size_t count : {2, 4}) {
    fill({"x"});
    Pool pool({.threads = 1});
    pool.spawn(twice());
    EXPECT_TRUE(eventually([&] { return stored().size() == count; }));
    pool.stop();
  }
  EXPECT_THAT(
      run(flow::checkpointed(flow::generate(1, [](std::int64_t) { return nats::Publication(); }) |
                                 (chips::take(1) | nats::sink(connection, {"out"})),
                             {"other"})),
      StatusIs(kInvalidArgument, "must follow the flow itself"));
}

// The messages are under 4 kB, since nats.c itself leaks a larger one that is cut off in the
// middle.
TEST_F(Streams, ACutConnectionLosesAndRepeatsNothing) {
  fill(numbers(1000, 3000));
  Proxy proxy(server.url(), 2e7);
  std::vector<std::string> read;
  EXPECT_OK(run(nats::read_stream(connect(proxy.url()), {.stream = "in", .follow = false}) |
                chips::procedure([&](const nats::Message& it) {
                  read.push_back(it.data);
                  if (read.size() % 250 == 1) proxy.cut();
                })));
  EXPECT_TRUE(read == numbers(1000, 3000));
}

// As when the server that was given the consumer has a copy of the stream that stops short.
TEST_F(Streams, AConsumerThatNeverGivesWhatTheStreamHasIsReplaced) {
  fill(numbers(10));
  const Json config = {
      {"durable_name", "dry"}, {"ack_policy", "explicit"}, {"deliver_policy", "new"}};
  api("CONSUMER.DURABLE.CREATE.in.dry", {{"stream_name", "in"}, {"config", config}});
  std::string first;
  const Proxy proxy(server.url(), 0, [&first](std::string& bytes) {
    constexpr std::string_view kPull = "MSG.NEXT.in.";
    const std::size_t found = bytes.find(kPull);
    if (found == std::string::npos) return;
    const std::size_t at = found + kPull.size();
    const std::string name = bytes.substr(at, bytes.find(' ', at) - at);
    if (first.empty()) first = name;
    if (name == first) bytes.replace(at, name.size(), "dry");
  });
  std::vector<std::string> read;
  EXPECT_OK(run(nats::read_stream(connect(proxy.url()), {.stream = "in", .follow = false}) |
                chips::procedure([&](const nats::Message& it) { read.push_back(it.data); })));
  EXPECT_EQ(read, numbers(10));
}

TEST_F(Streams, AProcessThatHasLostItsJobIsFencedOffAndPublishesNothing) {
  // After twenty checkpoints by its rival, the number that it would take next is free again.
  for (const int rivals : {1, 20}) {
    fill({"0"});
    flow::CheckpointOptions options = {
        .every = 1ms, .store = nats::checkpoint_store(connection, "b" + std::to_string(rivals))};
    flow::CheckpointOptions paused = options;
    paused.on_saved = [&, first = true](const flow::Saved& /*saved*/) mutable {
      if (!std::exchange(first, false)) return;
      for (int i = 0; i < rivals; ++i)
        EXPECT_THAT(run(flow::checkpointed(job(true), crashing(1, options))),
                    StatusIs(kInternal, "crash"));
    };
    EXPECT_THAT(run(flow::checkpointed(job(true), paused)), StatusIs(kAborted, "another process"));
    EXPECT_THAT(stored(), IsEmpty());
  }
}

TEST_F(Streams, ANewJobStartsFromASequenceOrATime) {
  fill(numbers(9));
  api("STREAM.MSG.DELETE.in", {{"seq", 5}});
  std::vector<nats::Message> all;
  const auto read = [&](nats::ReadOptions options) {
    options.follow = false;
    all.clear();
    return run(nats::read_stream(connection, options) | chips::sink_to_list(&all));
  };
  EXPECT_OK(read({.stream = "in"}));
  for (const nats::Message& it : std::vector(all)) {
    EXPECT_OK(read({.stream = "in", .from_sequence = it.sequence}));
    EXPECT_EQ(all.at(0).data, it.data);
    EXPECT_OK(read(
        {.stream = "in", .from_time = absl::FromUnixNanos(it.time.time_since_epoch().count())}));
    EXPECT_EQ(all.at(0).data, it.data);
  }
  EXPECT_OK(read({.stream = "in", .from_time = absl::Now()}));
  EXPECT_THAT(all, IsEmpty());
  EXPECT_THAT(read({.stream = "in", .from_sequence = 11}), StatusIs(kOutOfRange, "from 1 to 10"));
}

TEST_F(Streams, ABucketKeepsFewKeys) {
  fill({"0"});
  const flow::CheckpointOptions options = {.store = nats::checkpoint_store(connection, "b")};
  for (int i = 0; i < 60; ++i) {
    EXPECT_THAT(run(flow::checkpointed(job(true), crashing(1, options))),
                StatusIs(kInternal, "crash"));
    EXPECT_LE(api("STREAM.INFO.KV_b").at("state").value("messages", 0), 40);
  }
}

TEST_F(Streams, ASharedJobWhoseCheckpointsWereEmptiedSaysSoAndDoesNotTakeThatForARival) {
  fill(numbers(4), nats::group_subject("in", "key", 1));
  EXPECT_OK(connection.ensure_stream("KV_job", {"$KV.job.>"}));
  send({"$KV.job.group.0.7", ""});
  EXPECT_THAT(run(nats::shared(
                  connection,
                  {.name = "job", .stream = "in", .subject = "in", .groups = 1, .follow = false},
                  [&](const Flow<nats::Message>& it) { return halve(connection, it); })),
              StatusIs(kDataLoss, "checkpoint 7"));
  EXPECT_THAT(stored(), IsEmpty());
}

TEST_F(Streams, ASharedJobWhoseBucketWasPurgedRepeatsNothing) {
  fill(numbers(4), nats::group_subject("in", "key", 1));
  const auto share = [&](const std::string& name) {
    return run(nats::shared(
        connection, {.name = name, .stream = "in", .subject = "in", .groups = 1, .follow = false},
        [&](const Flow<nats::Message>& it) { return halve(connection, it); }));
  };
  EXPECT_OK(share("whole"));
  api("STREAM.PURGE.KV_whole");
  EXPECT_THAT(share("whole"), StatusIs(kDataLoss, "has lost the checkpoints"));
  EXPECT_EQ(stored(), halves(4));

  EXPECT_OK(share("part"));
  for (const char* keys : {"$KV.part.group.>", "$KV.part.lease.>"})
    api("STREAM.PURGE.KV_part", {{"filter", keys}});
  EXPECT_THAT(share("part"), StatusIs(kDataLoss, "has lost the checkpoints"));
  EXPECT_EQ(stored().size(), 8);

  api("STREAM.DELETE.KV_whole");
  EXPECT_OK(share("whole"));
}

TEST_F(Streams, ASharedJobWhoseKeysCrossItsGroupsSaysSo) {
  fill({"10", "11"}, "in.2.0");
  fill({"20", "21"}, "in.2.1");
  const auto said = [&](int digit) {
    const auto make = [&](const Flow<nats::Message>& messages) {
      return halve(connection, messages | flow::key_by([digit](const nats::Message& it) {
                                 return it.data[digit];
                               }) | flow::deduplicate());
    };
    testing::internal::CaptureStderr();
    EXPECT_OK(run(nats::shared(connection,
                               {.name = "job" + std::to_string(digit),
                                .stream = "in",
                                .subject = "in",
                                .groups = 2,
                                .follow = false},
                               make)));
    return testing::internal::GetCapturedStderr();
  };
  EXPECT_EQ(said(0), "");
  EXPECT_THAT(said(1), HasSubstr("has one key in groups 0 and 1"));
}

TEST_F(Streams, ASharedJobRefusesEventsInNoGroupAndAChangeOfGroups) {
  const auto share = [&](int groups) {
    return run(nats::shared(
        connection,
        {.name = "job", .stream = "in", .subject = "in", .groups = groups, .follow = false},
        [&](const Flow<nats::Message>& it) { return halve(connection, it); }));
  };
  // The hash of a key is a promise to publishers in other languages.
  EXPECT_EQ(nats::group_subject("in", "", 256),
            "in.256." + std::to_string(0x2d06800538d394c2 % 256));
  fill(numbers(4), nats::group_subject("in", "key", 2));
  EXPECT_THAT(share(3), StatusIs(kFailedPrecondition, "none of this job's 3 groups"));
  for (int round = 0; round < 2; ++round) EXPECT_OK(share(2));
  EXPECT_EQ(stored(), halves(4));
  api("STREAM.PURGE.in");
  EXPECT_THAT(share(3), StatusIs(kFailedPrecondition, "different job"));
}

}  // namespace
}  // namespace weft::test
