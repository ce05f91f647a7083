// Frames, datagrams, deadlines, readiness, closing and retries.
#include <netinet/in.h>
#include <poll.h>
#include <pty.h>
#include <sys/socket.h>
#include <unistd.h>

#include <array>
#include <fstream>
#include <set>
#include <stdexcept>

#include "tests/support.h"
#include "weft/io/io.h"

namespace weft::test {
namespace {

using enum absl::StatusCode;
using io::Stream;
using Text = absl::StatusOr<std::string>;

std::pair<Stream, Stream> socket_pair() {
  std::array<int, 2> fds{};
  EXPECT_EQ(socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, fds.data()), 0);
  return {*Stream::adopt(fds[0]), *Stream::adopt(fds[1])};
}

Task<> trickle(Stream stream, std::string bytes, std::size_t step) {
  for (std::size_t i = 0; i < bytes.size(); i += step) {
    EXPECT_OK(co_await stream.write(std::string_view(bytes).substr(i, step)));
    co_await sleep_for(50us);
  }
}

io::Reader reader_of(std::string bytes, std::size_t step) {
  auto [near, far] = socket_pair();
  spawn(trickle(std::move(far), std::move(bytes), step));
  return io::Reader(std::move(near));
}

TEST(Reader, GivesTheSameMessagesHoweverTheBytesAreSplit) {
  using namespace std::string_literals;
  for (const std::size_t step : {1, 2, 3, 100}) {
    EXPECT_OK(sync_wait([step]() -> Task<> {
      io::Reader reader = reader_of("a\r\rb\r\n\r\nxyz\0\0\0\2hi\0\0\0\0\3\0abc"s, step);
      EXPECT_EQ(co_await reader.read_until("\r\n\r\n", 4), Text("a\r\rb"));
      EXPECT_EQ(co_await reader.read_exactly(3), Text("xyz"));
      EXPECT_EQ(co_await reader.read_frame(2), Text("hi"));
      EXPECT_EQ(co_await reader.read_frame(0), Text(""));
      EXPECT_EQ(co_await reader.read_frame(9, {2, std::endian::little}), Text("abc"));
      EXPECT_EQ((co_await reader.read_frame(9)).status().code(), kOutOfRange);

      reader = reader_of("\xff\xff\xff\xff\xff\xff\xff\xff;", step);
      EXPECT_THAT((co_await reader.read_frame(~0UL, {8})).status(),
                  StatusIs(kResourceExhausted, "frame"));
      EXPECT_THAT((co_await reader.read_until(";", 7)).status(),
                  StatusIs(kResourceExhausted, "7 bytes"));
      EXPECT_THAT((co_await reader.read_exactly(10)).status(), StatusIs(kDataLoss, "9 bytes into"));
      EXPECT_EQ((co_await reader.read_chunk())->size(), 9U);
    }));
  }
}

TEST(Reader, LosesNothingToADeadlineAndReadsWhatWriteFrameWrote) {
  EXPECT_OK(sync_wait([]() -> Task<> {
    const auto [near, far] = socket_pair();
    io::Reader reader(near);
    EXPECT_OK(co_await far.write("par"));
    EXPECT_EQ((co_await reader.read_until("\n", 99, 1ms)).status().code(), kDeadlineExceeded);
    EXPECT_OK(co_await far.write("ts\n"));
    EXPECT_EQ(co_await reader.read_until("\n", 99), Text("parts"));
    const std::string large(3'000'000, 'x');
    EXPECT_EQ((co_await io::write_frame(far, large, {2})).code(), kInvalidArgument);
    const auto [written, read] =
        co_await when_all(io::write_frame(far, large), reader.read_frame(large.size()));
    EXPECT_OK(written);
    EXPECT_TRUE(read == Text(large));
  }));
}

Task<int> use(int value) { co_return value; }

// The reader has them all in its buffer, and the channel has too, so neither ever waits.
TEST(Reader, ACancelledTaskGetsToUseWhatItWasGiven) {
  constexpr int kValues = 5000;
  for (const bool from_channel : {false, true}) {
    EXPECT_OK(sync_wait([&]() -> Task<> {
      const io::Pipe pipe = *io::make_pipe();
      EXPECT_OK(co_await pipe.writer.write(std::string(kValues, '\n')));
      EXPECT_OK(co_await pipe.writer.close());
      io::Reader reader(pipe.reader);
      const auto ends = channel<int>(kValues);
      while (ends.out.try_write(1)) {
      }
      int used = 0;
      const auto drain = [&](std::stop_source stop, int until) -> Task<> {
        for (;;) {
          if (used >= until) stop.request_stop();
          bool got = from_channel && ends.in.try_read();
          if (!from_channel) got = (co_await reader.read_until("\n", 9)).ok();
          if (!got) co_return;
          for (int i = 0; i < 6; ++i) co_await use(i);
          ++used;
        }
      };
      for (absl::Status status = absl::CancelledError(); !status.ok();) {
        const std::stop_source stop;
        status = co_await attempt(drain(stop, used + 50), {.stop_token = stop.get_token()});
      }
      EXPECT_EQ(used, kValues);
    }));
  }
}

TEST(Stream, AWriteThatTimesOutSaysHowMuchItTookAndPartsArriveInOrder) {
  EXPECT_OK(sync_wait([]() -> Task<> {
    const io::Pipe pipe = *io::make_pipe();
    EXPECT_THAT((co_await pipe.reader.read_chunk_for(0s)).status(),
                StatusIs(kDeadlineExceeded, "read"));
    std::string text;
    for (int i = 0; i < 100'000; ++i) text += std::to_string(i);
    std::size_t written = 0;
    EXPECT_EQ((co_await pipe.writer.write_for(text, 1ms, &written)).code(), kDeadlineExceeded);
    std::vector<std::string_view> parts = {""};
    for (; written < text.size(); written += 99)
      parts.push_back(std::string_view(text).substr(written, 99));
    io::Reader reader(pipe.reader);
    const auto [rest, all] =
        co_await when_all(pipe.writer.write_parts(parts), reader.read_exactly(text.size()));
    EXPECT_OK(rest);
    EXPECT_TRUE(all == Text(text));
  }));
}

TEST(Stream, NothingJoinsAPartWhoseLengthIsNotKnown) {
  EXPECT_OK(sync_wait([]() -> Task<> {
    const io::Pipe pipe = *io::make_pipe();
    EXPECT_EQ((co_await pipe.writer.write_for(std::string(1 << 20, 'a'), 1ms)).code(),
              kDeadlineExceeded);
    EXPECT_OK((co_await pipe.reader.read_chunk()).status());
    EXPECT_THAT(co_await pipe.writer.write("b"), StatusIs(kDataLoss, "cut off"));
  }));
}

// A terminal's master is read on another thread, so a stop can come between a read and its fibre.
TEST(Stream, APoolThatIsStoppedLeavesNoGapForTheNextReader) {
  std::array<int, 2> fds{};
  ASSERT_EQ(openpty(fds.data(), &fds[1], nullptr, nullptr, nullptr), 0);
  const std::string sent(1000, 'a');
  ASSERT_EQ(write(fds[1], sent.data(), sent.size()), std::ssize(sent));
  close(fds[1]);
  const Stream stream = *Stream::borrow(fds[0]);
  std::atomic<std::size_t> got = 0;
  for (std::atomic<bool> ended = false; !ended;) {
    const std::size_t before = got;
    Pool pool({.threads = 1});
    pool.spawn([&]() -> Task<> {
      for (std::array<char, 1> byte{}; *co_await stream.read(byte) == 1;) ++got;
      ended = true;
    });
    while (got == before && !ended) std::this_thread::yield();
  }
  EXPECT_EQ(got, sent.size());
  close(fds[0]);
}

TEST(Stream, ReadinessIsAnArmOfSelectAndTakesNothing) {
  const auto work = []() -> Task<> {
    const auto [near, far] = socket_pair();
    auto [in, out] = channel<int>();
    spawn(write_all({1}, out));
    EXPECT_EQ((co_await select(near.readable(), in.read())).index(), 1U);
    EXPECT_EQ((co_await select(near.readable(), near.writable())).index(), 1U);
    spawn(trickle(far, "ab", 2));
    EXPECT_EQ((co_await select(near.readable(), in.read())).index(), 0U);
    co_await near.readable();
    EXPECT_EQ(co_await near.read_chunk(), Text("ab"));
    EXPECT_EQ((co_await select(near.readable(), timeout(100us))).index(), 1U);
  };
  every_way([&] { return work; }, expect_ok, /*strict=*/true);
}

Task<absl::Status> close_soon(Stream stream) {
  co_await sleep_for(1ms);
  co_return co_await stream.close();
}

TEST(Stream, CloseEndsEveryCopyAndReportsItsError) {
  EXPECT_OK(sync_wait([]() -> Task<> {
    const auto [near, far] = socket_pair();
    const auto [read, closed] = co_await when_all(near.read_chunk(), close_soon(near));
    EXPECT_THAT(read.status(), StatusIs(kFailedPrecondition, "has been closed"));
    EXPECT_OK(closed);
    EXPECT_OK(co_await near.close());
    EXPECT_EQ((co_await near.write("x")).code(), kFailedPrecondition);
    EXPECT_EQ(co_await far.read_chunk(), Text(""));

    const auto [sender, deaf] = socket_pair();
    EXPECT_OK(co_await sender.write("unread"));
    EXPECT_OK(co_await deaf.close());
    EXPECT_THAT(co_await sender.close(), StatusIs(kUnavailable, "reset"));

    const std::string path = testing::TempDir() + "/synced";
    const Stream file = *co_await io::open_file(path, io::FileMode::kTruncate);
    const std::array<std::string_view, 2> parts = {"on ", "disk"};
    EXPECT_OK(co_await file.write_parts(parts));
    EXPECT_OK(co_await file.sync());
    EXPECT_OK(co_await file.close());
    EXPECT_EQ((co_await file.sync()).code(), kFailedPrecondition);
    EXPECT_EQ(co_await (co_await io::open_file(path))->read_chunk(), Text("on disk"));
  }));
}

TEST(Stream, AReadThatMayNotWaitSeesWhatHasCome) {
  EXPECT_OK(sync_wait([]() -> Task<> {
    const io::Listener listener = *io::listen_tcp("127.0.0.1", 0);
    const Stream client = *co_await io::connect_tcp("127.0.0.1", listener.port());
    const Stream server = *co_await listener.accept();
    for (const char* word : {"one", "two"}) {
      EXPECT_OK(co_await client.write(word));
      pollfd watched{server.fd(), POLLIN, 0};
      EXPECT_EQ(poll(&watched, 1, 60'000), 1);
      EXPECT_EQ(co_await server.read_chunk_for(0s), Text(word));
    }
  }));
}

// A terminal's master side is always read on another thread.
TEST(Stream, ACancelledOffloadedReadTakesNothing) {
  int master = -1;
  int slave = -1;
  ASSERT_EQ(openpty(&master, &slave, nullptr, nullptr, nullptr), 0);
  EXPECT_OK(sync_wait([&]() -> Task<> {
    const Stream terminal = *Stream::borrow(master);
    std::string got;
    const auto read = [&]() -> Task<> { got += *co_await terminal.read_chunk(); };
    for (int i = 0; i < 300; ++i) {
      EXPECT_EQ(write(slave, "x", 1), 1);
      (co_await scope(read, {.timeout = i * 1us})).IgnoreError();
    }
    close(slave);
    for (Text rest; !rest.ok() || !rest->empty(); got += rest.value())
      rest = co_await terminal.read_chunk();
    EXPECT_EQ(got.size(), 300U);
  }));
  close(master);
}

std::vector<std::string> loopbacks() {
  if (io::listen_tcp("::1", 0).ok()) return {"127.0.0.1", "::1"};
  return {"127.0.0.1"};
}

TEST(Listener, TakesBothKindsOfAddressAndCanBeAdopted) {
  EXPECT_OK(sync_wait([]() -> Task<> {
    const io::Listener first = *io::listen_tcp("*", 0);
    const io::Listener adopted = *io::Listener::adopt(dup(first.fd()));
    EXPECT_EQ(adopted.port(), first.port());
    for (const std::string& host : loopbacks()) {
      const auto client = co_await io::connect_tcp(host, first.port());
      EXPECT_OK(client.status());
      EXPECT_THAT((co_await adopted.accept())->name(),
                  testing::StartsWith(host == "::1" ? "[::1]:" : host));
    }
    EXPECT_THAT(io::Listener::adopt(socket(AF_INET, SOCK_STREAM, 0)).status(),
                StatusIs(kInvalidArgument, "not listening"));
  }));
}

TEST(Udp, DatagramsComeWholeWithTheirSender) {
  EXPECT_OK(sync_wait([]() -> Task<> {
    const io::UdpSocket server = *io::bind_udp("*", 0);
    EXPECT_FALSE(io::bind_udp("*", server.port()).ok());
    for (const std::string& host : loopbacks()) {
      const io::UdpSocket client = *io::bind_udp(host, 0);
      const io::Peer peer = *co_await io::Peer::resolve(host, server.port());
      for (const std::size_t size : {0, 65'000}) {
        const std::string bytes(size, 'u');
        const auto [got, sent] = co_await when_all(server.receive(), client.send(bytes, peer));
        EXPECT_OK(sent);
        EXPECT_EQ(got->sender.address(), client.address());
        EXPECT_OK(co_await server.send(got->bytes, got->sender));
        co_await client.readable();
        const io::Datagram back = *co_await client.receive();
        EXPECT_TRUE(back.bytes == bytes && back.sender == peer);
      }
      EXPECT_THAT(co_await client.send(std::string(70'000, 'u'), peer),
                  StatusIs(kInvalidArgument, "too many"));
    }
    // The route back would choose 127.0.0.1.
    const io::UdpSocket client = *io::bind_udp("127.0.0.1", 0);
    const io::Peer asked = *co_await io::Peer::resolve("127.0.0.2", server.port());
    EXPECT_OK(co_await client.send("who", asked));
    EXPECT_OK(co_await server.send("me", (co_await server.receive())->sender));
    EXPECT_EQ((co_await client.receive())->sender.address(), asked.address());
    EXPECT_EQ((co_await server.receive(1ms)).status().code(), kDeadlineExceeded);
  }));
}

bool becomes_readable(int fd, int milliseconds = 60'000) {
  pollfd watched{fd, POLLIN, 0};
  return poll(&watched, 1, milliseconds) == 1;
}

Task<> echo_as_text(In<int> in, Out<std::vector<int>> out) {
  for (;;) co_await out.write({co_await in.read()});
}

TEST(Pollable, AForeignLoopFeedsAndDrainsAPool) {
  for (const std::size_t capacity : {0, 3}) {
    Pool pool({.threads = 2, .strict = true});
    auto there = channel<int>(capacity);
    auto back = channel<std::vector<int>>(capacity);
    std::optional<io::Pollable<Out<int>>> out(std::move(there.out));
    io::Pollable in(std::move(back.in));
    EXPECT_FALSE(becomes_readable(in.fd(), 0));
    pool.spawn(echo_as_text(std::move(there.in), std::move(back.out)));
    std::vector<int> got;
    for (int next = 0; !in->ended(); in.rearm()) {
      std::array<pollfd, 2> fds = {pollfd{in.fd(), POLLIN, 0}, {out ? out->fd() : -1, POLLIN, 0}};
      ASSERT_GT(poll(fds.data(), fds.size(), 60'000), 0);
      while (const auto value = in->try_read()) got.push_back(value->front());
      if (!out) continue;
      while (next < 2000 && (*out)->try_write(next)) ++next;
      next == 2000 ? out.reset() : out->rearm();
    }
    EXPECT_EQ(got, iota(2000));
    EXPECT_TRUE(becomes_readable(in.fd()));
    EXPECT_OK(pool.wait());
  }
}

// The pauses between the attempts, which all fail with `code`.
std::vector<std::int64_t> pauses_of(RetryOptions options, absl::StatusCode code,
                                    std::uint64_t seed = 1) {
  std::vector<std::int64_t> pauses;
  std::optional<TimePoint> last;
  const auto once = [&]() -> Task<absl::Status> {
    if (last) pauses.push_back((now() - *last) / 1ms);
    last = now();
    co_return absl::Status(code, "try");
  };
  EXPECT_EQ(sync_wait(retry(once, std::move(options)), {.seed = seed, .virtual_time = true}).code(),
            code);
  return pauses;
}

TEST(Retry, BacksOffWithJitterUntilSuccessOrItsLimit) {
  EXPECT_THAT(pauses_of({.longest_pause = 500ms, .jitter = 0}, kUnavailable),
              ElementsAre(100, 200, 400, 500));
  EXPECT_THAT(pauses_of({}, kOk), IsEmpty());
  EXPECT_THAT(pauses_of({.when = absl::IsUnavailable}, kNotFound), IsEmpty());
  std::set<std::int64_t> firsts;
  for (std::uint64_t seed = 0; seed < 20; ++seed)
    firsts.insert(pauses_of({}, kAborted, seed).front());
  EXPECT_TRUE(firsts.size() > 5 && *firsts.begin() >= 50 && *firsts.rbegin() <= 100);
  int calls = 0;
  const auto third = [&]() -> Task<absl::StatusOr<int>> {
    if (++calls < 3) co_return absl::UnavailableError("not yet");
    co_return calls;
  };
  EXPECT_EQ(sync_wait(retry(third), {.virtual_time = true}).value().value(), 3);
  calls = 0;
  const auto timed = [&] { return attempt(third(), {.timeout = 1s}); };
  EXPECT_EQ(sync_wait(retry(timed), {.virtual_time = true}).value().value().value(), 3);
  EXPECT_THAT(sync_wait(retry(third, {.attempts = 0})).status(),
              StatusIs(kInvalidArgument, "attempts"));
}

}  // namespace
}  // namespace weft::test
