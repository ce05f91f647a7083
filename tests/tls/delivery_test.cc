// What a write has counted arrives, with TLS and without, however the stream is then left.
#include <sys/socket.h>

#include <cstdlib>

#include "tests/support.h"
#include "tests/tls/reading.h"
#include "weft/tls/tls.h"
#include "weft/weft.h"

namespace weft::test {
namespace {

using enum absl::StatusCode;
using io::Stream;

struct Ends {
  Stream client;
  Stream server;
};

// The server has room for little, so most of what the client writes stays with the client's kernel.
Task<Ends> meet(bool encrypted) {
  const io::Listener listener = *io::listen_tcp("127.0.0.1", 0);
  const int room = 32'768;
  setsockopt(listener.fd(), SOL_SOCKET, SO_RCVBUF, &room, sizeof(room));
  auto [near, far] =
      co_await when_all(io::connect_tcp("127.0.0.1", listener.port()), listener.accept());
  if (encrypted) {
    const auto [asked, answered] = co_await when_all(
        tls::Client::make({.insecure = true})->handshake(*near, "localhost"),
        tls::Server::make({"tests/tls/server.pem", "tests/tls/server.key"})->handshake(*far));
    EXPECT_TRUE(asked.ok() && answered.ok());
  }
  co_return Ends{*std::move(near), *std::move(far)};
}

// More than any connection has room for.
std::string too_much() {
  std::string text;
  text.resize(30'000'000, 'a');
  return text;
}

// Writes until the connection is full, and gives what it is told was written.
Task<std::string> fill(Stream stream) {
  for (std::string all;;) {
    const std::string part(10'000, static_cast<char>(all.size() / 10'000));
    std::size_t written = 0;
    const absl::Status status = co_await stream.write_for(part, 0s, &written);
    all.append(part, 0, written);
    if (!status.ok()) co_return all;
  }
}

class Delivery : public ::testing::TestWithParam<bool> {};
INSTANTIATE_TEST_SUITE_P(Encrypted, Delivery, ::testing::Bool());

TEST_P(Delivery, AStreamThatIsDroppedWithInputUnreadStillSendsAll) {
  EXPECT_OK(sync_wait([]() -> Task<> {
    Ends ends = co_await meet(GetParam());
    EXPECT_OK(co_await ends.server.write("never read"));
    const std::string sent = co_await fill(ends.client);
    ends.client = {};
    EXPECT_OK(co_await ends.server.write("nor this"));
    EXPECT_TRUE(co_await io::Reader(ends.server).read_exactly(sent.size()) == Text(sent));
  }));
}

TEST_P(Delivery, CloseIsOkOnlyOnceThePeerHasAll) {
  EXPECT_OK(sync_wait([]() -> Task<> {
    const Ends ends = co_await meet(GetParam());
    EXPECT_OK(co_await ends.server.write("never read"));
    const std::string sent = co_await fill(ends.client);
    EXPECT_EQ((co_await attempt(ends.client.close(), {.timeout = 20ms})).code(), kDeadlineExceeded);
    const auto [closed, got] = co_await when_all(ends.client.close(), read_to_end(ends.server));
    EXPECT_OK(closed);
    EXPECT_OK(got.status());
    EXPECT_TRUE(got == Text(sent));
  }));
}

TEST_P(Delivery, CloseFailsIfThePeerGoesWithoutReading) {
  EXPECT_OK(sync_wait([]() -> Task<> {
    Ends ends = co_await meet(GetParam());
    co_await fill(ends.client);
    const linger reset = {1, 0};
    setsockopt(ends.server.fd(), SOL_SOCKET, SO_LINGER, &reset, sizeof(reset));
    const auto leave = [&]() -> Task<> {
      co_await sleep_for(5ms);
      ends.server = {};
    };
    EXPECT_EQ(std::get<0>(co_await when_all(ends.client.close(), leave())).code(), kUnavailable);
    EXPECT_EQ((co_await ends.client.close()).code(), kUnavailable);
  }));
}

TEST_P(Delivery, WhatATimedWriteCountsArrivesWithNoFurtherCall) {
  EXPECT_OK(sync_wait([]() -> Task<> {
    const Ends ends = co_await meet(GetParam());
    const std::string sent = co_await fill(ends.client);
    EXPECT_TRUE(co_await io::Reader(ends.server).read_exactly(sent.size()) == Text(sent));
  }));
}

TEST_P(Delivery, NothingCanFollowHalfOfAWrite) {
  EXPECT_OK(sync_wait([]() -> Task<> {
    const Ends ends = co_await meet(GetParam());
    const std::string large = too_much();
    EXPECT_EQ((co_await attempt(ends.client.write(large), {.timeout = 5ms})).code(),
              kDeadlineExceeded);
    EXPECT_EQ((co_await ends.client.write("next")).code(), kDataLoss);
    const linger reset = {1, 0};
    setsockopt(ends.client.fd(), SOL_SOCKET, SO_LINGER, &reset, sizeof(reset));
    if (GetParam()) {
      EXPECT_EQ(ends.client.close_write().code(), kDataLoss);
      EXPECT_EQ((co_await read_to_end(ends.server)).status().code(), kDataLoss);
      EXPECT_EQ((co_await ends.client.close()).code(), kDataLoss);
    }
  }));
}

TEST_P(Delivery, AWriteKeepsATemporaryString) {
  EXPECT_OK(sync_wait([]() -> Task<> {
    const Ends ends = co_await meet(GetParam());
    std::vector<Task<absl::Status>> writes;
    writes.push_back(ends.client.write(std::string(40, 'a') + "\n"));
    writes.push_back(io::write_frame(ends.client, std::string(41, 'b')));
    for (auto& write : writes) EXPECT_OK(co_await write);
    io::Reader reader(ends.server);
    EXPECT_EQ(co_await reader.read_until("\n", 100), Text(std::string(40, 'a')));
    EXPECT_EQ(co_await reader.read_frame(100), Text(std::string(41, 'b')));
  }));
}

// A `readable` that loses its `select` must not take the bytes from under the next read.
TEST_P(Delivery, AReadAfterASelectIsWoken) {
  constexpr int kRounds = 3000;
  const auto serve = [](Stream stream, In<int> tick) -> Task<> {
    for (int round = 0; round < kRounds; ++round) {
      co_await select(stream.readable(), tick.next());
      EXPECT_EQ(co_await stream.read_chunk(), Text("ping"));
      EXPECT_OK(co_await stream.write("pong"));
    }
  };
  const auto ask = [](Stream stream, Out<int> tick) -> Task<> {
    for (int round = 0; round < kRounds; ++round) {
      EXPECT_OK(co_await stream.write("ping"));
      for (int turn = 0; turn < round % 40; ++turn) co_await yield();
      (void)tick.try_write(1);
      EXPECT_EQ(co_await stream.read_chunk(), Text("pong"));
    }
  };
  Pool pool({.threads = 2, .strict = true});
  for (int pair = 0; pair < 4; ++pair) {
    Ends ends = *sync_wait(meet(GetParam()));
    auto [in, out] = channel<int>();
    pool.spawn(serve, std::move(ends.server), std::move(in));
    pool.spawn(ask, std::move(ends.client), std::move(out));
  }
  EXPECT_OK(pool.wait());
}

TEST_P(Delivery, TwoClosesAtOnceAgree) {
  EXPECT_OK(sync_wait([]() -> Task<> {
    const Ends ends = co_await meet(GetParam());
    EXPECT_OK(co_await ends.client.write("last"));
    const auto finish = [&]() -> Task<> {
      EXPECT_EQ(co_await read_to_end(ends.server), Text("last"));
      EXPECT_OK(ends.server.close_write());
    };
    const auto [first, second, nothing] =
        co_await when_all(ends.client.close(), ends.client.close(), finish());
    EXPECT_OK(first);
    EXPECT_OK(second);
  }));
}

TEST(Tls, ACloseInTheMiddleOfAWriteIsNoCleanEnd) {
  EXPECT_OK(sync_wait([]() -> Task<> {
    const Ends ends = co_await meet(/*encrypted=*/true);
    const auto interrupt = [&]() -> Task<> {
      co_await ends.server.readable();
      EXPECT_EQ((co_await ends.client.close()).code(), kDataLoss);
      EXPECT_EQ((co_await read_to_end(ends.server)).status().code(), kDataLoss);
    };
    const auto [written, nothing] = co_await when_all(ends.client.write(too_much()), interrupt());
    EXPECT_EQ(written.code(), kFailedPrecondition);
  }));
}

TEST_P(Delivery, CloseEndsUnderAVirtualClock) {
  const Ends ends = *sync_wait(meet(GetParam()));
  EXPECT_OK(sync_wait(ends.client.write("last")));
  EXPECT_OK(sync_wait(ends.client.close(), {.virtual_time = true}));
  EXPECT_EQ(*sync_wait(read_to_end(ends.server)), Text("last"));
}

// The child is this program again. It is told the port through the environment.
TEST(DeliveryDeathTest, AFibreThatCallsExitLosesNothing) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  constexpr std::size_t kBytes = 300'000;
  const io::Listener listener = *io::listen_tcp("127.0.0.1", 0);
  const int room = 4096;
  setsockopt(listener.fd(), SOL_SOCKET, SO_RCVBUF, &room, sizeof(room));
  // NOLINTBEGIN(concurrency-mt-unsafe)
  setenv("PARENTS_PORT", std::to_string(listener.port()).c_str(), /*replace=*/0);
  const auto upload = []() -> Task<> {
    const Stream stream = *co_await io::connect_tcp("127.0.0.1", std::stoi(getenv("PARENTS_PORT")));
    co_await stream.readable();
    std::exit((co_await stream.write(std::string(kBytes, 'a'))).ok() ? 0 : 1);
  };
  const auto receive = [&]() -> Task<Text> {
    const Stream stream = *co_await listener.accept();
    EXPECT_OK(co_await stream.write("never read"));
    co_await sleep_for(100ms);
    co_return co_await read_to_end(stream);
  };
  Pool pool({.threads = 1});
  std::future<Text> got = pool.submit(receive());
  EXPECT_EXIT(run(upload).IgnoreError(), ::testing::ExitedWithCode(0), "");
  unsetenv("PARENTS_PORT");
  // NOLINTEND(concurrency-mt-unsafe)
  EXPECT_TRUE(got.get() == Text(std::string(kBytes, 'a')));
}

[[noreturn]] void exit_amid_handshakes() {
  static std::atomic<int> meetings = 0;
  static Pool pool({.threads = 2});  // Made before OpenSSL is first used, so destroyed after it.
  for (int i = 0; i < 2; ++i) {
    pool.spawn([]() -> Task<> {
      for (;; ++meetings) co_await meet(/*encrypted=*/true);
    });
  }
  std::exit(eventually([] { return meetings > 10; }) ? 0 : 1);  // NOLINT(concurrency-mt-unsafe)
}

TEST(TlsDeathTest, AGlobalPoolMayBeBusyWhenMainReturns) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  EXPECT_EXIT(exit_amid_handshakes(), ::testing::ExitedWithCode(0), "");
}

}  // namespace
}  // namespace weft::test
