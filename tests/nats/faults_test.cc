// The source and sinks, when the network, the server or the pipeline misbehaves.
#include <csignal>

#include "tests/nats/fixture.h"
#include "tests/nats/proxy.h"

namespace weft::test {
namespace {

using nats::Delivery;
using nats::Publication;
using enum absl::StatusCode;

class Faults : public TwoStreams {
 protected:
  static nats::SourceOptions reading(Duration ack_wait = 1h) {
    return {.stream = "in", .consumer = "c", .ack_wait = ack_wait, .idle_limit = 0s};
  }
  Source<Delivery> input() const { return nats::source(connection, reading()); }
  Sink<Publication> output() const { return nats::sink(connection, {"out"}); }

  Sink<Delivery> noting(std::function<void(const Delivery&)> also = nullptr) {
    return chips::function([this, also](Delivery it) {
             seen.emplace_back(it.data());
             if (also) also(it);
             return it;
           }) |
           nats::acknowledge();
  }

  int consumer(const char* field) const { return api("CONSUMER.INFO.in.c").at(field); }
  bool comes_to_owe(int count) const {
    return eventually([&] { return consumer("num_ack_pending") == count; });
  }
  void make_consumer(Json config) const {
    config.update({{"durable_name", "c"}, {"ack_policy", "explicit"}});
    api("CONSUMER.DURABLE.CREATE.in.c", {{"stream_name", "in"}, {"config", config}});
  }

  std::vector<std::string> seen;
};

TEST_F(Faults, MessagesThatComeAfterTheirFetchHasExpiredAreNeitherLostNorTooMany) {
  fill(numbers(300, 10'000));
  const Proxy slow(server.url(), 5e6);
  nats::SourceOptions options = reading();
  options.batch = 100;
  EXPECT_OK(run(nats::source(connect(slow.url()), options) | noting()));
  EXPECT_TRUE(seen == numbers(300, 10'000));
}

TEST_F(Faults, AServerThatIsTooSlowForShortFetchesIsGivenLongerOnes) {
  fill(numbers(30));
  const Proxy proxy(server.url(), 0, [](std::string& bytes) {
    const std::size_t found = bytes.find("MSG.NEXT.in.c");
    if (found != std::string::npos && bytes.find("\"expires\":20000000,") != std::string::npos) {
      bytes[found] = 'X';
    }
  });
  EXPECT_OK(run(nats::source(connect(proxy.url(), 3s), reading()) | noting()));
  EXPECT_EQ(seen, numbers(30));
}

TEST_F(Faults, AFetchIsBoundedByBytes) {
  fill(numbers(30, 400'000));
  // An idle limit would bound the fetch by time too.
  for (const Delivery& first : as_range(nats::source(connection, {"in", "c"}))) {
    EXPECT_OK(run(input() | noting()));
    EXPECT_EQ(first.sequence(), 1U);
    break;
  }
  EXPECT_EQ(seen.size(), 20U);
}

TEST_F(Faults, WhatTheSinkWritesCanBeMirroredAndSourced) {
  api("STREAM.CREATE.mirror", {{"name", "mirror"}, {"mirror", {{"name", "out"}}}});
  api("STREAM.CREATE.sourced", {{"name", "sourced"}, {"sources", {{{"name", "out"}}}}});
  fill(numbers(10), "out");
  for (const char* copy : {"mirror", "sourced"})
    EXPECT_TRUE(eventually([&] { return stored(copy) == numbers(10); }));
}

TEST_F(Faults, TheResultsOfARecreatedStreamAreNotTakenForDuplicates) {
  const auto copy = chips::flat_map([](const Delivery& it) {
    return std::vector<Publication>{{"out", "id", it.id(), it},
                                    {"out", "sequence", std::to_string(it.sequence()), it}};
  });
  for (int round = 0; round < 2; ++round) {
    fill({"x"});
    EXPECT_OK(run(input() | copy | output()));
    api("CONSUMER.DELETE.in.c");
    EXPECT_OK(run(input() | copy | output()));
    api("STREAM.DELETE.in");
    EXPECT_OK(connection.ensure_stream("in", {"in"}));
  }
  EXPECT_THAT(stored(), ElementsAre("id", "sequence", "id", "sequence"));
}

TEST_F(Faults, AResultAcknowledgesAllItsCauses) {
  fill(numbers(100));
  const auto count = [](const std::vector<Delivery>& window) {
    return Publication{.subject = "out",
                       .data = std::to_string(window.size()),
                       .causes = {window.begin(), window.end()}};
  };
  EXPECT_OK(run(input() | chips::batch(10) | chips::function(count) | output()));
  EXPECT_EQ(stored(), std::vector<std::string>(10, "10"));
  EXPECT_TRUE(comes_to_owe(0));
}

TEST_F(Faults, ACauseIsAcknowledgedOnlyWhenAllItsResultsAreStored) {
  fill({"x"});
  const auto results_of = [&](std::uint64_t attempt) {
    std::vector<Delivery> got;
    EXPECT_OK(
        run(nats::source(connection, {"in", "c"}) | chips::take(1) | chips::sink_to_list(&got)));
    const Delivery& it = got.at(0);
    EXPECT_EQ(it.attempt(), attempt);
    return std::vector<Publication>{{"out", "0", it.id() + ".0", it},
                                    {"out", "1", it.id() + ".1", it}};
  };
  EXPECT_OK(run(chips::source_from_list({results_of(1).back()}) | output()));
  EXPECT_OK(run(chips::source_from_list(results_of(2)) | output()));
  EXPECT_THAT(stored(), ElementsAre("1", "0"));
  EXPECT_TRUE(comes_to_owe(0));
}

TEST_F(Faults, AFrozenServerFailsTheSinkAndDoesNotHoldUpCancellation) {
  for (const bool cancels : {false, true}) {
    const auto hasty = nats::Connection::connect(
                           {.url = server.url(), .timeout = 1s, .patience = cancels ? 1h : 0h})
                           .value();
    const std::stop_source stop;
    const auto make = [&](int i) {
      if (i == 300) kill(server.pid(), SIGSTOP);
      if (i == 301 && cancels) stop.request_stop();
      return Publication{"out", std::string(100'000, 'x')};
    };
    const Pipeline sending =
        chips::source_from_list(iota(2000)) | chips::function(make) | nats::sink(hasty, {"out"});
    const absl::Status status = sync_wait([&]() -> Task<absl::Status> {
      co_return co_await scope(sending, {.stop_token = stop.get_token()});
    });
    kill(server.pid(), SIGCONT);
    EXPECT_EQ(status.code(), cancels ? kCancelled : kUnavailable) << status;
  }
}

TEST_F(Faults, ASilentConnectionIsReplaced) {
  Proxy proxy(server.url());
  fill({"before"});
  bool silenced = false;
  const auto silence = [&](Delivery it) {
    if (std::exchange(silenced, true)) return it;
    proxy.silence();
    fill({"after"});
    return it;
  };
  const auto is_after = [](const Delivery& it) { return it.data() == "after"; };
  EXPECT_OK(run(
      nats::source(connect(proxy.url(), 500ms), {.stream = "in", .consumer = "c", .ack_wait = 1s}) |
      chips::function(silence) | chips::filter(is_after) | chips::take(1) | noting()));
  EXPECT_THAT(seen, ElementsAre("after"));
}

TEST_F(Faults, ALostConnectionNeitherReordersNorRepeats) {
  Proxy proxy(server.url(), 4e6);
  Pool pool({.threads = 1});
  pool.spawn(publishing(connect(proxy.url()), numbers(1500, 1000), "out"));
  for (const int count : {100, 600, 1100}) {
    EXPECT_TRUE(
        eventually([&] { return api("STREAM.INFO.out").at("state").at("messages") >= count; }));
    proxy.cut();
  }
  EXPECT_OK(pool.wait());
  EXPECT_TRUE(stored() == numbers(1500, 1000));
}

TEST_F(Faults, AConsumersOwnLimitsAndFilterAreRespected) {
  make_consumer({{"max_batch", 7}, {"max_ack_pending", 10}, {"max_expires", 10'000'000}});
  fill(numbers(60));
  EXPECT_OK(run(input() | noting()));
  EXPECT_EQ(seen, numbers(60));
  EXPECT_THAT(run(nats::source(connection, {"in", "c", "in.a"}) | noting()),
              StatusIs(kFailedPrecondition, "every subject, not \"in.a\""));

  fill({"x"});
  const auto delete_it = [&](const Delivery& /*it*/) { api("CONSUMER.DELETE.in.c"); };
  EXPECT_THAT(run(nats::source(connection, {"in", "c"}) | noting(delete_it)),
              StatusIs(kNotFound, "consumer \"c\""));
}

TEST_F(Faults, AServersLimitsAndPermissionsAreRespected) {
  const NatsServer strict("-js -c conf",
                          "echo 'jetstream { limits { max_ack_pending: 500 } }\n"
                          "authorization { users: [{user: u, password: u, permissions: {publish: "
                          "{deny: [\"out\"]}}}] }' >conf");
  connection =
      nats::Connection::connect({.url = strict.url(), .user = "u", .password = "u", .timeout = 1h})
          .value();
  for (const std::string name : {"in", "out"}) EXPECT_OK(connection.ensure_stream(name, {name}));
  fill(numbers(3));
  EXPECT_OK(run(input() | noting()));
  EXPECT_EQ(seen, numbers(3));
  EXPECT_THAT(run(publishing(connection, {"x"}, "out")),
              StatusIs(kPermissionDenied, "Permissions Violation"));
}

TEST_F(Faults, AStreamsLimitsRefuseAMessageAndNothingIsStoredBeyondIt) {
  EXPECT_OK(
      connection.ensure_stream("small", {"small"}, {.max_messages = 3, .max_message_bytes = 200}));
  EXPECT_THAT(run(publishing(connection, {"0", std::string(200, 'x'), "2"}, "small")),
              StatusIs(kResourceExhausted, "maximum of 200"));
  EXPECT_THAT(run(publishing(connection, numbers(5), "small")),
              StatusIs(kResourceExhausted, "maximum messages"));
  EXPECT_THAT(stored("small"), ElementsAre("0", "0", "1"));
  EXPECT_THAT(connection.ensure_stream("small", {"small"}, {.replicas = 3}),
              StatusIs(kFailedPrecondition, "num_replicas is 1"));
  EXPECT_THAT(run(chips::source_from_list({Publication{"in", "astray"}}) | output()),
              StatusIs(kFailedPrecondition, "stream"));
  EXPECT_THAT(stored("in"), IsEmpty());
}

TEST_F(Faults, HeadersAreCarriedAndNoneIsTakenForAStatus) {
  const nats::Headers headers = {{"Status", "503"}, {"Tag", "a: b"}, {"Tag", "é"}};
  const auto publish = [&](const nats::Headers& given) {
    return run(
        chips::source_from_list({Publication{.subject = "in", .data = "", .headers = given}}) |
        nats::sink(connection, {"in"}));
  };
  EXPECT_OK(publish(headers));
  EXPECT_OK(run(input() | noting([&](const Delivery& it) { EXPECT_EQ(it.headers(), headers); })));
  EXPECT_EQ(seen.size(), 1U);
  for (const nats::Headers& bad : {nats::Headers{{"a", "b\r\nc: d"}},
                                   {{"a b", "c"}},
                                   {{"a", ""}},
                                   {{"Nats-Rollup", "all"}},
                                   {{"A", "Nats-Msg-Id"}}}) {
    EXPECT_THAT(publish(bad), StatusIs(kInvalidArgument, "header"));
  }
}

TEST_F(Faults, IdleSourcesLeaveTheOffloadThreadsFree) {
  Pool pool({.threads = 1});
  for (const int i : iota(5))
    pool.spawn(nats::source(connection, {"in", "c" + std::to_string(i)}) | nats::acknowledge());
  EXPECT_TRUE(
      eventually([&] { return api("STREAM.INFO.in").at("state").at("consumer_count") == 5; }));
  EXPECT_THAT(dump(), Not(HasSubstr("offloaded")));
  pool.stop();
}

TEST_F(Faults, FetchedMessagesAreKeptAliveWhileTheyQueue) {
  fill(numbers(5));
  for (const Delivery& first : as_range(nats::source(connection, reading(2s)))) {
    nats::SourceOptions rival = reading();
    rival.idle_limit = 3s;
    EXPECT_OK(run(nats::source(connection, rival) | noting()));
    EXPECT_EQ(first.attempt(), 1U);
    break;
  }
  EXPECT_THAT(seen, IsEmpty());
}

TEST_F(Faults, WhatNobodyReadIsGivenBack) {
  fill(numbers(100));
  for (const int count : {1, 99})
    EXPECT_OK(run(nats::source(connection, {"in", "c", "", 1h}) | chips::take(count) | noting()));
  EXPECT_THAT(seen, testing::UnorderedElementsAreArray(numbers(100)));
}

TEST_F(Faults, NakBringsAMessageAgainUntilItIsPoisonAndTermNever) {
  fill({"poison", "refused", "good"});
  const std::stop_source stop;
  nats::SourceOptions options{
      .stream = "in", .consumer = "c", .stop_token = stop.get_token(), .max_attempts = 3};
  options.on_poison = [&](const Delivery& it) {
    seen.push_back("set aside " + std::string(it.data()));
    stop.request_stop();
  };
  const auto answer = [](const Delivery& it) {
    if (it.data() == "poison") it.nak(it.attempt() == 1 ? 0ms : 20ms);
    if (it.data() == "refused") it.term();
  };
  EXPECT_OK(run(nats::source(connection, options) | noting(answer)));
  EXPECT_THAT(seen, UnorderedElementsAre("poison", "refused", "good", "poison", "poison",
                                         "set aside poison"));
  EXPECT_TRUE(comes_to_owe(0));
}

}  // namespace
}  // namespace weft::test
