// Signals, FIFOs, terminals and paths, and system calls that fail in rare ways. This program's own
// `getaddrinfo` and `accept4` stand in for the system's.
#include <fcntl.h>
#include <netdb.h>
#include <pty.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <csignal>
#include <filesystem>
#include <fstream>

#include "tests/support.h"
#include "weft/io/io.h"

namespace {

std::atomic<int> accept_error = 0;
std::atomic<int> accept_failures = 0;

}  // namespace

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name)
extern "C" int getaddrinfo(const char* /*host*/, const char* /*port*/, const addrinfo* hints,
                           addrinfo** /*found*/) {
  return (hints->ai_flags & AI_NUMERICHOST) != 0 ? EAI_NONAME : EAI_AGAIN;
}

extern "C" int accept4(int fd, sockaddr* peer, socklen_t* length, int flags) {
  if (accept_failures-- <= 0)
    return static_cast<int>(syscall(SYS_accept4, fd, peer, length, flags));
  errno = accept_error;
  return -1;
}
// NOLINTEND(readability-inconsistent-declaration-parameter-name)

namespace weft::test {
namespace {

using enum absl::StatusCode;
using io::Stream;
using Text = absl::StatusOr<std::string>;
namespace fs = std::filesystem;

std::string fresh(const std::string& name) {
  const std::string path =
      "/tmp/weft-" + std::to_string(getpid()) + name;  // A socket's must be short.
  fs::remove_all(path);
  return path;
}

bool is_blocked(int number) {
  sigset_t mask;
  pthread_sigmask(SIG_BLOCK, nullptr, &mask);
  return sigismember(&mask, number) == 1;
}

TEST(Offload, RunsWithTheSignalMaskOfItsFibresThread) {
  const auto blocked = [] { return std::pair(is_blocked(SIGTERM), is_blocked(SIGUSR2)); };
  EXPECT_EQ(sync_wait(offload(blocked)).value(), std::pair(false, false));
  std::jthread([&] {
    sigset_t one;
    sigemptyset(&one);
    sigaddset(&one, SIGUSR2);
    pthread_sigmask(SIG_BLOCK, &one, nullptr);
    EXPECT_EQ(sync_wait(offload(blocked)).value(), std::pair(false, true));
  }).join();
}

TEST(Offload, AWritePastTheSizeLimitLeavesNoSignalForALaterCall) {
  const std::string path = fresh("large");
  rlimit before{};
  getrlimit(RLIMIT_FSIZE, &before);
  EXPECT_OK(sync_wait([&]() -> Task<> {
    const Stream file = *co_await io::open_file(path, io::FileMode::kTruncate);
    const rlimit small{1000, before.rlim_max};
    setrlimit(RLIMIT_FSIZE, &small);
    const absl::Status status = co_await file.write(std::string(5000, 'x'));
    setrlimit(RLIMIT_FSIZE, &before);
    EXPECT_THAT(status, StatusIs(kOutOfRange, "too large"));
    EXPECT_FALSE(co_await offload([] { return is_blocked(SIGXFSZ); }));
  }));
  fs::remove(path);
}

TEST(Signals, AFloodOfOneCannotCrowdOutAnother) {
  const io::Signals signals = *io::Signals::watch({SIGHUP, SIGTERM});
  for (int i = 0; i < 70'000; ++i) raise(SIGHUP);
  ASSERT_TRUE(eventually([&] { return signals.in().size() == 64; }));
  raise(SIGTERM);
  ASSERT_TRUE(eventually([&] { return signals.in().size() == 65; }));
  for (int i = 0; i < 64; ++i) EXPECT_EQ(signals.in().try_read(), SIGHUP);
  EXPECT_EQ(signals.in().try_read(), SIGTERM);
}

TEST(Listener, RemovesOnlyItsOwnPath) {
  const fs::path folder = fresh("sockets");
  const fs::path home = fs::current_path();
  fs::create_directories(folder / "other");
  fs::current_path(folder);
  io::Listener old = *io::listen_unix("s");
  fs::remove("s");
  io::Listener successor = *io::listen_unix("s");
  old = {};
  EXPECT_TRUE(fs::exists("s"));
  fs::current_path("other");
  std::ofstream("s") << "data";
  successor = {};
  fs::current_path(home);
  EXPECT_FALSE(fs::exists(folder / "s"));
  EXPECT_TRUE(fs::exists(folder / "other/s"));
  fs::remove_all(folder);
}

TEST(Listener, PassesOverAConnectionThatIsRefusedOrTimedOut) {
  const io::Listener listener = *io::listen_unix(fresh("refusing"));
  for (const int error : {EPERM, ETIMEDOUT}) {
    accept_error = error;
    accept_failures = 66;
    const auto [client, server] =
        *sync_wait(when_all(io::connect_unix(listener.address()), listener.accept()));
    EXPECT_OK(server.status());
  }
}

TEST(Connect, ALookupThatMayWorkLaterIsUnavailable) {
  EXPECT_THAT(sync_wait(io::connect_tcp("name", 1))->status(), StatusIs(kUnavailable, "resolve"));
}

TEST(OpenFile, AFifoWaitsForItsOtherSideAndCanBeCancelled) {
  const std::string path = fresh("fifo");
  ASSERT_EQ(mkfifo(path.c_str(), 0600), 0);
  EXPECT_OK(sync_wait([&]() -> Task<> {
    for (const auto mode : {io::FileMode::kRead, io::FileMode::kAppend}) {
      const auto alone = co_await attempt(io::open_file(path, mode), {.timeout = 30ms});
      EXPECT_EQ(alone.status().code(), kDeadlineExceeded);
    }
    auto [reader, writer] =
        co_await when_all(io::open_file(path), io::open_file(path, io::FileMode::kAppend));
    EXPECT_OK(co_await writer->write("through"));
    *writer = {};
    EXPECT_EQ(co_await reader->read_chunk(), Text("through"));
    EXPECT_EQ(co_await reader->read_chunk(), Text(""));
  }));
  fs::remove(path);
}

// A terminal's master side cannot be opened again, just as a pipe cannot after `setuid`.
TEST(Stream, OneThatMustStayBlockingCanTimeOutAndATerminalsHangUpIsAnEnd) {
  int master = -1;
  int slave = -1;
  ASSERT_EQ(openpty(&master, &slave, nullptr, nullptr, nullptr), 0);
  EXPECT_OK(sync_wait([&]() -> Task<> {
    const Stream terminal = *Stream::borrow(master);
    EXPECT_EQ((co_await attempt(terminal.read_chunk(), {.timeout = 10ms})).status().code(),
              kDeadlineExceeded);
    EXPECT_EQ(write(slave, "bye", 3), 3);
    close(slave);
    EXPECT_EQ(co_await terminal.read_chunk(), Text("bye"));
    EXPECT_EQ(co_await terminal.read_chunk(), Text(""));
  }));
  EXPECT_EQ(fcntl(master, F_GETFL) & O_NONBLOCK, 0);
  close(master);
}

}  // namespace
}  // namespace weft::test
