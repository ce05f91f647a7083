// TLS between two fibres, over loopback.
#include "weft/tls/tls.h"

#include <sys/socket.h>

#include <stdexcept>

#include "tests/support.h"
#include "tests/tls/reading.h"
#include "weft/weft.h"

namespace weft::test {
namespace {

using enum absl::StatusCode;
using io::Stream;
using Ends = std::tuple<absl::StatusOr<Stream>, absl::StatusOr<Stream>>;  // Client and server.

constexpr const char* kAuthority = "tests/tls/authority.pem";

tls::Options as(const std::string& name, const std::string& authority = "") {
  return {"tests/tls/" + name + ".pem", "tests/tls/" + name + ".key", authority};
}

Task<Ends> meet(tls::Options client = {.authority_file = kAuthority},
                tls::Options server = as("server"), std::string host = "localhost") {
  const io::Listener listener = *io::listen_tcp("127.0.0.1", 0);
  auto [near, far] =
      co_await when_all(io::connect_tcp("127.0.0.1", listener.port()), listener.accept());
  co_return co_await when_all(tls::Client::make(client).value().handshake(*std::move(near), host),
                              tls::Server::make(server).value().handshake(*std::move(far)));
}

Task<absl::Status> send_and_end(Stream stream, std::string_view bytes) {
  const std::array<std::string_view, 3> parts = {bytes.substr(0, 3), bytes.substr(3, 40'000),
                                                 bytes.substr(40'003)};
  const absl::Status status = co_await stream.write_parts(parts);
  co_return status.ok() ? stream.close_write() : status;
}

TEST(Tls, ChipsEchoALargeStreamWhileItIsStillBeingSent) {
  std::string text;
  for (int i = 0; text.size() < 8'000'000; ++i) text += std::string(1000, static_cast<char>(i));
  for (const int threads : {1, 2}) {
    Pool pool({.threads = threads, .strict = true});
    pool.spawn([&]() -> Task<> {
      auto [client, server] = co_await meet();
      spawn(chips::read_chunks(*server) | chips::write_chunks(*server));
      *server = {};
      const auto [sent, back] =
          co_await when_all(send_and_end(*client, text), read_to_end(*client));
      EXPECT_OK(sent);
      EXPECT_OK(back.status());
      EXPECT_TRUE(back == Text(text));
    });
    EXPECT_OK(pool.wait());
  }
}

absl::Status client_status(Task<Ends> ends) {
  return std::get<0>(*sync_wait(std::move(ends))).status();
}

TEST(Tls, VerifiesTheChainAndTheHostByDefault) {
  const tls::Options trusting = {.authority_file = kAuthority};
  EXPECT_OK(client_status(meet(trusting, as("server"), "127.0.0.1")));
  EXPECT_OK(client_status(meet(trusting, as("server"), "localhost.")));
  EXPECT_THAT(client_status(meet({})), StatusIs(kUnauthenticated, "issuer"));
  EXPECT_THAT(client_status(meet(trusting, as("stranger"))),
              StatusIs(kUnauthenticated, "self-signed"));
  EXPECT_THAT(client_status(meet(trusting, as("expired"))), StatusIs(kUnauthenticated, "expired"));
  EXPECT_THAT(client_status(meet({.authority_file = "tests/tls/rekeyed.pem"})),
              StatusIs(kUnauthenticated, "signature"));
  for (const char* host : {"elsewhere", "127.0.0.2"}) {
    EXPECT_THAT(client_status(meet(trusting, as("server"), host)),
                StatusIs(kUnauthenticated, "mismatch"));
  }
  EXPECT_THAT(client_status(meet(trusting, as("server"), "")), StatusIs(kInvalidArgument, "host"));
  EXPECT_OK(client_status(meet({.insecure = true}, as("stranger"), "elsewhere")));
}

TEST(Tls, AServerCanAskForCertificatesAndAgreeOnAProtocol) {
  tls::Options client = as("client", kAuthority);
  tls::Options server = as("server", kAuthority);
  client.protocols = {"old", "new"};
  server.protocols = {"newest", "new", "old"};
  const tls::Session session =
      tls::session_of(std::get<1>(*sync_wait(meet(client, server))).value());
  EXPECT_EQ(std::tuple(session.version, session.protocol, session.peer),
            std::tuple("TLSv1.3", "new", "CN=client"));
  for (const tls::Options& other :
       {tls::Options{.authority_file = kAuthority}, as("stranger", kAuthority)}) {
    EXPECT_EQ(std::get<1>(*sync_wait(meet(other, server))).status().code(), kUnauthenticated);
  }
  client.protocols = {"other"};
  EXPECT_THAT(client_status(meet(client, server)),
              StatusIs(kFailedPrecondition, "no application protocol"));
}

Task<> write_then_fail(Out<std::string> out) {
  co_await out.write("half");
  co_await yield();
  throw std::runtime_error("midway");
}

// What the client reads, if the server does that with its stream.
template <typename Serve>
Text served(Serve serve) {
  return *sync_wait([&]() -> Task<Text> {
    auto [client, server] = co_await meet();
    const auto ignored = co_await scope(serve(*std::move(server)));
    ignored.IgnoreError();
    co_return co_await read_to_end(*client);
  });
}

TEST(Tls, TellsTruncationFromACleanEnd) {
  EXPECT_EQ(served([](Stream it) -> Task<> { EXPECT_OK(co_await it.write("all")); }), Text("all"));
  EXPECT_EQ(served([](Stream it) -> Task<> { EXPECT_OK(co_await it.close()); }), Text(""));
  const auto cut = StatusIs(kDataLoss, "cut short");
  EXPECT_THAT(
      served([](Stream it) -> Task<> { co_return void(shutdown(it.fd(), SHUT_WR)); }).status(),
      cut);
  EXPECT_THAT(served([](Stream /*it*/) -> Task<> { co_await fail("thrown"); }).status(), cut);
  EXPECT_THAT(
      served([](Stream it) -> Task<> {
        EXPECT_FALSE((co_await scope(chip(write_then_fail) | chips::write_chunks(it))).ok());
      }).status(),
      cut);
}

TEST(Tls, AWriteThatDidNotFinishIsNoCleanEnd) {
  const std::string large(20'000'000, 'x');  // NOLINT(bugprone-string-constructor)
  const auto give_up = [&](Stream it) -> Task<> {
    EXPECT_FALSE((co_await attempt(it.write(large), {.timeout = 20ms})).ok());
  };
  EXPECT_EQ(served(give_up).status().code(), kDataLoss);
}

TEST(Tls, CloseReportsARefusalButNotAPeerThatEndedFirst) {
  EXPECT_OK(sync_wait([]() -> Task<> {
    auto [refused, strict] = co_await meet(as("stranger", kAuthority), as("server", kAuthority));
    absl::Status status = co_await refused->write("unheard");
    status.Update(co_await refused->close());
    EXPECT_FALSE(status.ok());

    auto [client, server] = co_await meet();
    *server = {};
    EXPECT_EQ(co_await read_to_end(*client), Text(""));
    EXPECT_OK(co_await client->close());
  }));
}

TEST(Tls, TheEndFollowsWhatIsUnsentAndReadinessIsOfWholeRecords) {
  EXPECT_OK(sync_wait([]() -> Task<> {
    auto [client, server] = co_await meet();
    EXPECT_EQ((co_await select(client->readable(), timeout(1ms))).index(), 1U);
    const std::string large(20'000'000, 'x');  // NOLINT(bugprone-string-constructor)
    std::size_t taken = 0;
    EXPECT_EQ((co_await server->write_for(large, 20ms, &taken)).code(), kDeadlineExceeded);
    EXPECT_OK(server->close_write());
    *server = {};
    std::array<char, 1> first{};
    EXPECT_EQ((co_await client->read(first)).value(), 1U);
    co_await client->readable();
    EXPECT_EQ((co_await read_to_end(*client)).value().size(), taken - 1);
  }));
}

TEST(Tls, BadFilesAndPeersAreNamed) {
  EXPECT_THAT(tls::Server::make({}).status(), StatusIs(kInvalidArgument, "certificate_file"));
  EXPECT_THAT(tls::Server::make(as("absent")).status(), StatusIs(kNotFound, "absent.pem"));
  EXPECT_THAT(tls::Server::make({"tests/tls/server.pem", "tests/tls/client.key"}).status(),
              StatusIs(kInvalidArgument, "client.key: key values mismatch"));
  EXPECT_THAT(tls::Client::make({.authority_file = "tests/tls/server.key"}).status(),
              StatusIs(kInvalidArgument, "server.key"));
  EXPECT_OK(sync_wait([]() -> Task<> {
    tls::Options options = as("server");
    options.handshake_timeout = 20ms;
    const tls::Server server = *tls::Server::make(options);
    const io::Listener listener = *io::listen_tcp("127.0.0.1", 0);
    for (const std::string_view sent : {"", "GET / HTTP/1.1\r\n\r\n"}) {
      const Stream plain = *co_await io::connect_tcp("127.0.0.1", listener.port());
      EXPECT_OK(co_await plain.write(sent));
      const Stream accepted = *co_await listener.accept();
      if (!sent.empty()) co_await accepted.readable();
      EXPECT_THAT((co_await server.handshake(accepted)).status(),
                  StatusIs(sent.empty() ? kDeadlineExceeded : kFailedPrecondition,
                           sent.empty() ? "handshake_timeout" : "http request"));
      EXPECT_FALSE((co_await accepted.write("secret")).ok());
    }
  }));
}

}  // namespace
}  // namespace weft::test
