#include "weft/io/stream.h"

#include <fcntl.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <vector>

#include "runtime/core/scheduler/park.h"
#include "runtime/io/descriptor.h"
#include "weft/io/offload.h"

namespace weft {
namespace internal {
namespace {

using Kind = Descriptor::Kind;

// These give a count of bytes, or minus an error number. -EAGAIN means wait, or else offload.

long read_now(Descriptor& descriptor, std::span<char> buffer, std::uint32_t seen) {
  const int fd = descriptor.fd();
  if (descriptor.kind() == Kind::kBlocking || descriptor.drained(seen)) return -EAGAIN;
  if (descriptor.kind() == Kind::kFile) {
    // Some kernels give 0 here before the end, so only data is believed.
    const iovec part{buffer.data(), buffer.size()};
    const long count = preadv2(fd, &part, 1, -1, RWF_NOWAIT);
    return count > 0 ? count : -EAGAIN;
  }
  const long count =
      result_or_errno(descriptor.is_socket() ? recv(fd, buffer.data(), buffer.size(), MSG_DONTWAIT)
                                             : ::read(fd, buffer.data(), buffer.size()));
  if (count > 0 && static_cast<std::size_t>(count) < buffer.size()) descriptor.note_drained(seen);
  return count;
}

// There is no MSG_NOSIGNAL for a pipe: block the signal, and swallow it if this write raised it.
long write_without_sigpipe(int fd, std::string_view bytes) {
  sigset_t sigpipe;
  sigset_t before;
  sigset_t pending;
  sigemptyset(&sigpipe);
  sigemptyset(&pending);
  sigaddset(&sigpipe, SIGPIPE);
  pthread_sigmask(SIG_BLOCK, &sigpipe, &before);
  if (sigismember(&before, SIGPIPE) != 0) sigpending(&pending);
  const long count = result_or_errno(::write(fd, bytes.data(), bytes.size()));
  if (count != static_cast<long>(bytes.size()) && sigismember(&pending, SIGPIPE) == 0) {
    const timespec at_once{};
    sigtimedwait(&sigpipe, nullptr, &at_once);
  }
  pthread_sigmask(SIG_SETMASK, &before, nullptr);
  return count;
}

long write_now(const Descriptor& descriptor, std::string_view bytes) {
  if (descriptor.kind() == Kind::kPipe) return write_without_sigpipe(descriptor.fd(), bytes);
  if (!descriptor.is_socket()) return -EAGAIN;
  return result_or_errno(
      send(descriptor.fd(), bytes.data(), bytes.size(), MSG_DONTWAIT | MSG_NOSIGNAL));
}

bool offloaded(const Descriptor& descriptor) { return descriptor.kind() >= Kind::kFile; }

// Offload threads take no signals, so these are never interrupted.
Task<long> read_offloaded(const Descriptor& descriptor, std::span<char> buffer) {
  return offload(
      [&descriptor, buffer] {
        return result_or_errno(::read(descriptor.fd(), buffer.data(), buffer.size()));
      },
      "read " + descriptor.name());
}

Task<long> write_offloaded(const Descriptor& descriptor, std::string_view bytes) {
  return offload(
      [&descriptor, bytes] {
        return result_or_errno(::write(descriptor.fd(), bytes.data(), bytes.size()));
      },
      "write " + descriptor.name());
}

// Where `read_some` puts the bytes. `now` and `later` give a count, which `result` is given next.
struct IntoBuffer {
  using Result = std::size_t;

  long now(Descriptor& descriptor, std::uint32_t seen) const {
    return read_now(descriptor, buffer, seen);
  }
  Task<long> later(const Descriptor& descriptor) const {
    return read_offloaded(descriptor, buffer);
  }
  static Result result(long count) { return static_cast<Result>(count); }

  std::span<char> buffer;
};

// Reads through a buffer of the thread's, so that the chunk is allocated only at its true size.
struct IntoChunk {
  using Result = std::string;

  [[gnu::noinline]] static std::span<char> scratch() {
    thread_local std::vector<char> bytes(io::Stream::kLargestChunk);
    return bytes;
  }
  long now(Descriptor& descriptor, std::uint32_t seen) {
    own.reset();
    return read_now(descriptor, scratch(), seen);
  }
  Task<long> later(const Descriptor& descriptor) {
    own = std::make_unique<std::string>(io::Stream::kLargestChunk, '\0');
    return read_offloaded(descriptor, *own);
  }
  Result result(long count) const {
    return {own != nullptr ? own->data() : scratch().data(), static_cast<std::size_t>(count)};
  }

  std::unique_ptr<std::string> own;  // For another thread to read into.
};

// An idle connection holds this frame, so it is kept small.
template <typename Into>
Task<absl::StatusOr<typename Into::Result>> read_some(DescriptorPtr descriptor, Into into,
                                                      std::stop_token stop) {
  for (;;) {
    co_await Checkpoint(kSystemCallTicks);
    if (stop.stop_requested()) co_return absl::CancelledError("weft: the read was asked to stop");
    const std::uint32_t seen = descriptor->edges(kRead);
    long count = into.now(*descriptor, seen);
    if (count == -EAGAIN && offloaded(*descriptor)) count = co_await into.later(*descriptor);
    // The writer may have been cancelled together with this fibre.
    if (count == 0) co_await Checkpoint(0);
    if (count >= 0) co_return into.result(count);
    if (count == -EINTR) continue;
    if (count != -EAGAIN) co_return descriptor->error(static_cast<int>(-count), "read");
    if (stop.stop_possible()) {
      absl::Status ready = co_await descriptor->wait(kRead, seen, stop);
      if (!ready.ok()) co_return ready;
    } else {
      absl::Status ready = co_await Descriptor::Edge(*descriptor, kRead, seen);
      if (!ready.ok()) co_return ready;
    }
  }
}

Task<absl::Status> write_all(DescriptorPtr descriptor, std::string_view bytes) {
  while (!bytes.empty()) {
    co_await Checkpoint(kSystemCallTicks);
    const std::uint32_t seen = descriptor->edges(kWrite);
    long count = write_now(*descriptor, bytes);
    if (offloaded(*descriptor)) count = co_await write_offloaded(*descriptor, bytes);
    if (count >= 0) {
      bytes.remove_prefix(static_cast<std::size_t>(count));
    } else if (count == -EAGAIN) {
      absl::Status ready = co_await Descriptor::Edge(*descriptor, kWrite, seen);
      if (!ready.ok()) co_return ready;
    } else if (count != -EINTR) {
      co_return descriptor->error(static_cast<int>(-count), "write");
    }
  }
  co_return absl::OkStatus();
}

Kind kind_of(int fd) {
  struct stat status{};
  if (fstat(fd, &status) != 0) return Kind::kBlocking;
  if (S_ISSOCK(status.st_mode)) return Kind::kSocket;
  return S_ISFIFO(status.st_mode) || S_ISCHR(status.st_mode) ? Kind::kPipe : Kind::kFile;
}

absl::StatusOr<io::Stream> adopt(int fd, std::string name) {
  const int flags = fcntl(fd, F_GETFL);
  if (flags < 0) return system_error(errno, "use", name);
  const auto descriptor = std::make_shared<Descriptor>(fd, kind_of(fd), std::move(name));
  if (descriptor->kind() == Kind::kPipe && fcntl(fd, F_SETFL, flags | O_NONBLOCK) != 0) {
    return descriptor->error(errno, "use");
  }
  return StreamAccess::stream(descriptor);
}

// O_NONBLOCK belongs to the open file, which a shell may share, so a pipe or terminal is opened
// anew.
absl::StatusOr<io::Stream> borrow(int fd, std::string name) {
  const int flags = fcntl(fd, F_GETFL);
  if (flags < 0) return system_error(errno, "use", name);
  Kind kind = kind_of(fd);
  int own = -1;
  if (kind == Kind::kPipe) {
    // Opening the master side of a terminal again would make a new terminal.
    unsigned terminal = 0;
    const bool reopens = ioctl(fd, TIOCGPTN, &terminal) != 0;
    const std::string path = "/proc/self/fd/" + std::to_string(fd);
    if (reopens) own = open(path.c_str(), (flags & O_ACCMODE) | O_NONBLOCK | O_CLOEXEC | O_NOCTTY);
    if (own < 0) kind = Kind::kBlocking;
  }
  if (own < 0) own = fcntl(fd, F_DUPFD_CLOEXEC, 3);
  if (own < 0) return system_error(errno, "use", name);
  return StreamAccess::stream(std::make_shared<Descriptor>(own, kind, std::move(name)));
}

absl::StatusOr<io::Stream> open_now(const std::string& path, io::FileMode mode) {
  if (path.find('\0') != std::string::npos) return system_error(EINVAL, "open", path);
  const int flags = mode == io::FileMode::kRead       ? O_RDONLY
                    : mode == io::FileMode::kTruncate ? O_WRONLY | O_CREAT | O_TRUNC
                                                      : O_WRONLY | O_CREAT | O_APPEND;
  const int fd = open(path.c_str(), flags | O_CLOEXEC | O_NOCTTY, 0666);
  return fd >= 0 ? adopt(fd, path) : system_error(errno, "open", path);
}

}  // namespace
}  // namespace internal

namespace io {

using internal::StreamAccess;

absl::StatusOr<Stream> Stream::adopt(int fd) {
  return internal::adopt(fd, "descriptor " + std::to_string(fd));
}

absl::StatusOr<Stream> Stream::borrow(int fd) {
  return internal::borrow(fd, "descriptor " + std::to_string(fd));
}

Task<absl::StatusOr<std::size_t>> Stream::read(std::span<char> buffer) const {
  if (buffer.empty()) throw UsageError("weft: Stream::read was given a buffer with no room");
  return internal::read_some(StreamAccess::descriptor(*this), internal::IntoBuffer{buffer}, {});
}

Task<absl::StatusOr<std::string>> Stream::read_chunk(std::stop_token stop) const {
  return internal::read_some(StreamAccess::descriptor(*this), internal::IntoChunk(),
                             std::move(stop));
}

Task<absl::Status> Stream::write(std::string_view bytes) const {
  return internal::write_all(StreamAccess::descriptor(*this), bytes);
}

absl::Status Stream::close_write() const {
  if (shutdown(fd(), SHUT_WR) == 0) return absl::OkStatus();
  return internal::system_error(errno, "half-close", name());
}

int Stream::fd() const { return StreamAccess::descriptor(*this)->fd(); }

const std::string& Stream::name() const { return StreamAccess::descriptor(*this)->name(); }

absl::StatusOr<Stream> standard_input() { return internal::borrow(STDIN_FILENO, "standard input"); }

absl::StatusOr<Stream> standard_output() {
  return internal::borrow(STDOUT_FILENO, "standard output");
}

absl::StatusOr<Pipe> make_pipe() {
  std::array<int, 2> fds{};
  if (pipe2(fds.data(), O_CLOEXEC | O_NONBLOCK) != 0) {
    return internal::system_error(errno, "make", "a pipe");
  }
  const auto end = [](int fd) {
    return StreamAccess::stream(
        std::make_shared<internal::Descriptor>(fd, internal::Kind::kPipe, "a pipe"));
  };
  return Pipe{end(fds[0]), end(fds[1])};
}

Task<absl::StatusOr<Stream>> open_file(std::string path, FileMode mode) {
  std::string name = "open " + path;
  return offload([path = std::move(path), mode] { return internal::open_now(path, mode); },
                 std::move(name));
}

}  // namespace io
}  // namespace weft
