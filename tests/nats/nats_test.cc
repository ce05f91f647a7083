// The JetStream source and sinks, against a real server.
#include "weft/nats/nats.h"

#include <netinet/in.h>
#include <sys/socket.h>
#include <unistd.h>

#include <csignal>
#include <string>

#include "tests/chips/support.h"
#include "tests/nats/server.h"

namespace weft::test {
namespace {

using nats::Connection;
using nats::Delivery;
using nats::Publication;
using enum absl::StatusCode;

class JetStream : public testing::Test {
 protected:
  JetStream() { EXPECT_OK(connection.ensure_stream("jobs", {"jobs.>"})); }

  absl::Status publish(std::vector<Publication> publications,
                       const std::string& stream = "jobs") const {
    return run(chips::source_from_list(std::move(publications)) | nats::sink(connection, {stream}));
  }

  Source<Delivery> jobs(Duration ack_wait = 1h, Duration idle_limit = Duration::infinite()) const {
    return nats::source(connection, {.stream = "jobs",
                                     .consumer = "workers",
                                     .ack_wait = ack_wait,
                                     .batch = 100,
                                     .idle_limit = idle_limit});
  }

  NatsServer server;
  Connection connection = Connection::connect({.url = server.url(), .timeout = 30s}).value();
};

TEST_F(JetStream, CarriesAnyBytesInOrderAndStoresEachIdOnce) {
  std::vector<std::string> sent = {"", std::string("\r\nPUB x 0\r\n\0\xff", 13)};
  for (const int i : iota(1000)) sent.push_back(std::to_string(i));
  std::vector<Publication> publications;
  publications.reserve(sent.size());
  for (const std::string& data : sent) {
    publications.push_back({"jobs.a", data, std::to_string(publications.size())});
  }
  EXPECT_OK(publish(publications));
  EXPECT_OK(publish(publications));
  EXPECT_OK(publish({{"jobs.a", "last"}, {"jobs.a", "last"}}));
  sent.resize(sent.size() + 2, "last");

  std::vector<std::string> got;
  const auto note = [&](Delivery job) {
    got.emplace_back(job.data());
    EXPECT_EQ(std::tuple(job.subject(), job.sequence(), job.attempt()),
              std::tuple("jobs.a", got.size(), 1U));
    return job;
  };
  EXPECT_OK(
      run(jobs() | chips::take(std::ssize(sent)) | chips::function(note) | nats::acknowledge()));
  EXPECT_OK(run(jobs(1h, 0s) | chips::function(note) | nats::acknowledge()));
  EXPECT_EQ(got, sent);
}

TEST_F(JetStream, AMessageWhoseResultWasNotStoredComesAgain) {
  EXPECT_OK(publish({{"jobs.a", "work"}}));
  const auto astray = chips::function([](const Delivery& job) {
    return Publication{.subject = "elsewhere", .data = "", .cause = job};
  });
  EXPECT_THAT(run(jobs(100ms) | chips::take(1) | astray | nats::sink(connection, {"jobs"})),
              StatusIs(kNotFound, "does not take that subject"));
  std::vector<Delivery> again;
  EXPECT_OK(run(jobs() | chips::take(1) | chips::sink_to_list(&again)));
  EXPECT_EQ(again.at(0).data(), "work");
  EXPECT_GT(again.at(0).attempt(), 1U);
}

TEST_F(JetStream, ASlowReaderLeavesAllButOneBatchForOthers) {
  EXPECT_OK(publish(std::vector<Publication>(500, {"jobs.a", "work"})));
  for (const Delivery& first : as_range(jobs())) {
    std::vector<Delivery> others;
    EXPECT_OK(run(jobs() | chips::take(400) | chips::sink_to_list(&others)));
    EXPECT_EQ(first.sequence(), 1U);
    EXPECT_EQ(others.at(399).sequence(), 500U);
    break;
  }
}

TEST_F(JetStream, AnIdleSourceEndsAtItsStopToken) {
  Pool pool({.threads = 1});
  pool.spawn(nats::source(connection,
                          {.stream = "jobs", .consumer = "idle", .stop_token = pool.stop_token()}) |
             nats::acknowledge());
  EXPECT_OK(pool.shutdown(60s));
}

TEST_F(JetStream, EveryMistakeIsAClearStatus) {
  EXPECT_THAT(publish({{"jobs.a", ""}}, "absent"), StatusIs(kNotFound, "stream \"absent\""));
  EXPECT_THAT(run(nats::source(connection, {"absent", "workers"}) | nats::acknowledge()),
              StatusIs(kNotFound, "stream \"absent\""));
  EXPECT_THAT(publish({{"jobs.a", std::string(2 << 20, 'x')}}),
              StatusIs(kResourceExhausted, "maximum payload"));
  EXPECT_THAT(publish({{"jobs.a", std::string(1 << 20, 'x')}}),
              StatusIs(kResourceExhausted, "1048576 bytes"));
  EXPECT_THAT(publish({{"jobs.a 0\r\n\r\nPUB jobs.b", ""}}), StatusIs(kInvalidArgument, "subject"));
  EXPECT_THAT(publish({{"jobs.a", "", "id\r\nNats-Rollup: all"}}),
              StatusIs(kInvalidArgument, "control character"));
  EXPECT_THAT(run(nats::source(connection, {"jobs", "a b\r\n"}) | nats::acknowledge()),
              StatusIs(kInvalidArgument, "consumer's name"));
  EXPECT_THAT(connection.ensure_stream("a.b", {}), StatusIs(kInvalidArgument, "stream's name"));
  EXPECT_THAT([] { Delivery().data(); }, throws("empty"));
}

TEST(Connection, AServerThatStaysAwayIsUnavailable) {
  NatsServer server;
  const Connection connection =
      Connection::connect({.url = server.url(), .timeout = 100ms, .patience = 0s}).value();
  server.stop();
  EXPECT_THAT(run(nats::source(connection, {"jobs", "workers"}) | nats::acknowledge()),
              StatusIs(kUnavailable, "jobs"));
}

TEST(Connection, AStopEndsASourceWhoseServerIsAway) {
  NatsServer server;
  const Connection connection =
      Connection::connect({.url = server.url(), .timeout = 100ms, .patience = 1h}).value();
  server.stop();
  const std::stop_source stop;
  stop.request_stop();
  EXPECT_OK(
      run(nats::source(connection,
                       {.stream = "jobs", .consumer = "workers", .stop_token = stop.get_token()}) |
          nats::acknowledge()));
}

// The client starts once in a process, so this comes before any test.
void on_broken_pipe(int /*signal*/) {}
[[maybe_unused]] const auto kDefaultAction = std::signal(SIGPIPE, on_broken_pipe);

TEST_F(JetStream, LeavesTheHostsSignalHandler) {
  EXPECT_EQ(std::signal(SIGPIPE, on_broken_pipe), on_broken_pipe);
}

TEST(Connection, AWrongAddressIsNamedWithoutItsPassword) {
  // A port of our own, on which nothing listens.
  const int fd = socket(AF_INET, SOCK_STREAM, 0);
  sockaddr_in address{AF_INET, 0, {htonl(INADDR_LOOPBACK)}, {}};
  socklen_t size = sizeof(address);
  ASSERT_EQ(bind(fd, reinterpret_cast<sockaddr*>(&address), size), 0);
  getsockname(fd, reinterpret_cast<sockaddr*>(&address), &size);
  const std::string place = "127.0.0.1:" + std::to_string(ntohs(address.sin_port));
  const absl::Status status = Connection::connect({.url = "nats://me:secret@" + place}).status();
  close(fd);
  EXPECT_THAT(status, StatusIs(kUnavailable, place));
  EXPECT_THAT(status.ToString(), Not(HasSubstr("secret")));
}

TEST(Connection, PassesCredentialsAndTlsOptions) {
  const NatsServer server(
      "-js --user me --pass secret --tlsverify --tlscert cert --tlskey key --tlscacert cert",
      "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key -out cert "
      "-subj /CN=localhost -addext subjectAltName=DNS:localhost,IP:127.0.0.1");
  nats::ConnectOptions options{.url = server.url(),
                               .user = "me",
                               .password = "secret",
                               .ca_file = server.folder() + "/cert",
                               .certificate_file = server.folder() + "/cert",
                               .key_file = server.folder() + "/key",
                               .timeout = 30s};
  // Closing one can race with what it last sent, which only some tries would show.
  for (int i = 0; i < 40; ++i) {
    EXPECT_OK(Connection::connect(options).value().ensure_stream("jobs", {"jobs"}));
  }
  options.password = "wrong";
  EXPECT_THAT(Connection::connect(options).status(), StatusIs(kPermissionDenied, "Authorization"));
  options.password = "secret";
  options.ca_file.clear();
  EXPECT_THAT(Connection::connect(options).status(), StatusIs(kFailedPrecondition, "SSL"));
}

}  // namespace
}  // namespace weft::test
