// Descriptors, over loopback, and the text that comes from them.
#include <fcntl.h>
#include <sys/socket.h>
#include <unistd.h>

#include <filesystem>
#include <fstream>
#include <sstream>
#include <string>

#include "tests/support.h"
#include "weft/io/io.h"

namespace weft::test {
namespace {

using Code = absl::StatusCode;
using io::Stream;

Task<std::string> read_to_end(Stream stream) {
  for (std::string all;;) {
    const absl::StatusOr<std::string> chunk = co_await stream.read_chunk();
    EXPECT_OK(chunk.status());
    if (!chunk.ok() || chunk->empty()) co_return all;
    all += *chunk;
  }
}

// Far more than a socket's buffers, so that writes are partial.
std::string large_text() {
  std::string text;
  for (int i = 0; text.size() < 8'000'000; ++i) text += std::string(1000, static_cast<char>(i));
  return text;
}

void expect_echo_after_half_close(absl::StatusOr<io::Listener> listener, bool unix_socket,
                                  const char* host) {
  ASSERT_EQ(listener.status(), absl::OkStatus());
  const std::string text = large_text();
  Pool server({.threads = 2});
  server.spawn([&]() -> Task<> {
    const Stream client = *co_await listener->accept();
    EXPECT_OK(co_await client.write(co_await read_to_end(client)));
  });
  EXPECT_OK(run([&]() -> Task<> {
    const Stream stream = *co_await (unix_socket ? io::connect_unix(listener->address())
                                                 : io::connect_tcp(host, listener->port()));
    EXPECT_OK(co_await stream.write(text));
    EXPECT_OK(stream.close_write());
    EXPECT_TRUE(co_await read_to_end(stream) == text);
  }));
  EXPECT_OK(server.wait());
}

TEST(Socket, EchoesOverIpv4ByName) {
  expect_echo_after_half_close(io::listen_tcp("127.0.0.1", 0), false, "localhost");
}

TEST(Socket, EchoesOverIpv6OrSaysThatTheMachineHasNone) {
  auto listener = io::listen_tcp("::1", 0);
  if (listener.ok()) return expect_echo_after_half_close(std::move(listener), false, "::1");
  EXPECT_THAT(listener.status().ToString(), HasSubstr("cannot listen on [::1]:0"));
}

TEST(Socket, EchoesOverAUnixSocketAndRemovesItsPath) {
  const std::string path = "/tmp/weft-test-" + std::to_string(getpid());
  expect_echo_after_half_close(io::listen_unix(path), true, "");
  EXPECT_FALSE(std::filesystem::exists(path));
}

TEST(Socket, ErrorsAreStatusesThatNameTheCause) {
  auto listener = io::listen_tcp("127.0.0.1", 0);
  const int port = listener->port();
  EXPECT_THAT(io::listen_tcp("127.0.0.1", port).status().ToString(), HasSubstr("already in use"));
  EXPECT_THAT(io::listen_tcp("127.0.0.1", 70000).status(),
              StatusIs(Code::kInvalidArgument, "70000"));
  EXPECT_THAT(io::listen_unix(std::string(200, 'x')).status(),
              StatusIs(Code::kInvalidArgument, "107"));
  EXPECT_THAT([] { return Stream().fd(); }, throws("empty"));
  *listener = {};
  EXPECT_OK(run([&]() -> Task<> {
    EXPECT_THAT((co_await io::connect_tcp("127.0.0.1", port)).status(),
                StatusIs(Code::kUnavailable, "refused"));
    EXPECT_THAT((co_await io::open_file("/no/such")).status(),
                StatusIs(Code::kNotFound, "/no/such"));
    const Stream folder = *co_await io::open_file("/");
    EXPECT_THAT((co_await folder.read_chunk()).status().ToString(), HasSubstr("directory"));
  }));
}

TEST(Socket, ResetsAndBrokenPipesAreStatusesAndRaiseNoSignal) {
  EXPECT_OK(run([]() -> Task<> {
    const io::Listener listener = *io::listen_tcp("127.0.0.1", 0);
    Stream client = *co_await io::connect_tcp("127.0.0.1", listener.port());
    const Stream server = *co_await listener.accept();
    const linger abort{1, 0};
    setsockopt(client.fd(), SOL_SOCKET, SO_LINGER, &abort, sizeof(abort));
    spawn([](Stream /*closes*/) -> Task<> { co_return; }(std::move(client)));
    EXPECT_THAT((co_await server.read_chunk()).status(), StatusIs(Code::kUnavailable, "reset"));
    EXPECT_THAT(co_await server.write("x"), StatusIs(Code::kUnavailable, "Broken pipe"));

    io::Pipe pipe = *io::make_pipe();
    spawn([](Stream /*closes*/) -> Task<> { co_return; }(std::move(pipe.reader)));
    EXPECT_THAT(co_await pipe.writer.write(large_text()),
                StatusIs(Code::kUnavailable, "Broken pipe"));
  }));
}

// The lines of /proc/self/fdinfo that stand for registrations with epoll; or -1 if there is no
// epoll.
int registrations() {
  int count = -1;
  for (const auto& entry : std::filesystem::directory_iterator("/proc/self/fd")) {
    std::error_code closed;
    if (std::filesystem::read_symlink(entry, closed) != "anon_inode:[eventpoll]") continue;
    count = std::max(count, 0);
    std::ifstream info("/proc/self/fdinfo" / entry.path().filename());
    for (std::string line; std::getline(info, line);) count += line.starts_with("tfd:") ? 1 : 0;
  }
  return count;
}

TEST(Descriptor, CancellationLeavesNoRegistrationAndLosesNoData) {
  const io::Pipe pipe = *io::make_pipe();
  EXPECT_OK(run([&]() -> Task<> {
    co_await sleep_for(1ms);
    EXPECT_EQ(registrations(), -1);
    const absl::Status status = co_await scope([&]() -> Task<> {
      spawn(pipe.reader.read_chunk());
      co_await sleep_for(1ms);
      EXPECT_EQ(registrations(), 1);
      co_await fail("cancel");
    });
    EXPECT_FALSE(status.ok());
    EXPECT_EQ(registrations(), 0);
    spawn(pipe.writer.write("later"));
    EXPECT_EQ(*co_await pipe.reader.read_chunk(), "later");
  }));
  EXPECT_EQ(registrations(), -1);
}

TEST(Descriptor, SignalsDoNotDisturbAWait) {
  struct sigaction action{};
  struct sigaction before{};
  action.sa_handler = [](int) {};
  sigaction(SIGUSR2, &action, &before);
  const io::Pipe pipe = *io::make_pipe();
  const std::jthread pest([&, victim = pthread_self()] {
    for (int i = 0; i < 200; ++i) {
      pthread_kill(victim, SIGUSR2);
      std::this_thread::yield();
    }
    EXPECT_OK(run(pipe.writer.write("done")));
  });
  EXPECT_OK(run([&]() -> Task<> { EXPECT_EQ(*co_await pipe.reader.read_chunk(), "done"); }));
  sigaction(SIGUSR2, &before, nullptr);
}

TEST(Descriptor, BorrowingLeavesThePipeAsItWas) {
  std::array<int, 2> fds{};
  ASSERT_EQ(pipe(fds.data()), 0);
  EXPECT_OK(run([&]() -> Task<> {
    spawn(Stream::adopt(fds[1])->write("hello"));
    EXPECT_EQ(co_await read_to_end(*Stream::borrow(fds[0])), "hello");
  }));
  EXPECT_EQ(fcntl(fds[0], F_GETFL) & O_NONBLOCK, 0);
  EXPECT_EQ(close(fds[0]), 0);
  EXPECT_FALSE(Stream::borrow(fds[0]).ok());
}

TEST(Descriptor, FilesAreWrittenAppendedAndRead) {
  const std::string path = testing::TempDir() + "/file";
  const std::string text = large_text();
  EXPECT_OK(run([&]() -> Task<> {
    for (const io::FileMode mode :
         {io::FileMode::kTruncate, io::FileMode::kTruncate, io::FileMode::kAppend}) {
      EXPECT_OK(co_await (co_await io::open_file(path, mode))->write(text));
    }
    EXPECT_TRUE(co_await read_to_end(*co_await io::open_file(path)) == text + text);
  }));
}

// Feeds `text` in pieces of every size, which must all give the same.
template <typename F>
auto in_any_pieces(const std::string& text, F consume) {
  const auto with_size = [&](std::size_t size) {
    std::vector<std::string> pieces;
    for (std::size_t at = 0; at < text.size(); at += size) pieces.push_back(text.substr(at, size));
    pieces.emplace_back();
    return consume(pieces);
  };
  for (std::size_t size = 1; size < text.size(); ++size) {
    EXPECT_EQ(with_size(size), with_size(1000));
  }
  return with_size(1000);
}

std::vector<std::string> split(const std::vector<std::string>& pieces) {
  io::LineSplitter splitter(3);
  std::vector<std::string> lines;
  for (const std::string& piece : pieces) {
    splitter.feed(piece);
    while (const auto line = splitter.next()) {
      lines.push_back(std::string(line->text) + (line->too_long ? "!" : ""));
    }
  }
  return lines;
}

TEST(Lines, EndingsAndTheLimitDoNotDependOnTheChunks) {
  EXPECT_THAT(in_any_pieces("a\nabc\r\n\n\r\nabcd\nabc\rx\nabcdefghij\r\nz", split),
              ElementsAre("a", "abc", "", "", "abc!", "abc!", "abc!", "z"));
  EXPECT_THAT(in_any_pieces("a\nabcdefgh", split), ElementsAre("a", "abc!"));
  EXPECT_THAT(in_any_pieces("", split), IsEmpty());
}

std::string decode(const std::vector<std::string>& pieces) {
  io::TextDecoder decoder;
  std::string text;
  for (const std::string& piece : pieces) text += decoder.decode(piece);
  return text;
}

TEST(TextDecoder, FollowsTheByteOrderMark) {
  using namespace std::string_literals;
  const std::string text = "a\xc3\xa9\xf0\x9f\x98\x80";
  EXPECT_EQ(in_any_pieces("\xef\xbb\xbf" + text, decode), text);
  EXPECT_EQ(in_any_pieces("\xff\xfe\x61\0\xe9\0\x3d\xd8\0\xde"s, decode), text);
  EXPECT_EQ(in_any_pieces("\xfe\xff\0\x61\0\xe9\xd8\x3d\xde\0"s, decode), text);
  EXPECT_EQ(in_any_pieces("\xef\xbb", decode), "\xef\xbb");
  EXPECT_EQ(in_any_pieces("\xff\xfe\x3d\xd8\x61", decode), "\xed\xa0\xbd\xff");
}

}  // namespace
}  // namespace weft::test
