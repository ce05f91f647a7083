// Making streams: from descriptors, pipes and paths.
#include <fcntl.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <string>
#include <utility>

#include "runtime/io/descriptor.h"
#include "runtime/io/file_use.h"
#include "runtime/io/quiet_offload.h"
#include "weft/io/stream.h"

namespace weft {
namespace internal {
namespace {

using Kind = Descriptor::Kind;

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
  const auto descriptor = std::make_shared<Descriptor>(own, kind, std::move(name));
  descriptor->borrowed = true;
  return StreamAccess::stream(descriptor);
}

// Opening a FIFO waits for its other side, and nothing can end that call. So it is opened without
// waiting, and each attempt is short.
class Opening {
 public:
  Opening(std::string path, io::FileMode mode)
      : path_(std::move(path)),
        flags_(mode == io::FileMode::kRead       ? O_RDONLY
               : mode == io::FileMode::kTruncate ? O_WRONLY | O_CREAT | O_TRUNC
                                                 : O_WRONLY | O_CREAT | O_APPEND) {}

  // Returns true once there is a result.
  bool attempt() {
    constexpr int kPauseMilliseconds = 20;
    if (!result.ok()) {
      struct stat status{};
      const bool exists = stat(path_.c_str(), &status) == 0;
      if (exists && (flags_ & O_TRUNC) != 0 && FileClaim::is_owned(inode_of(status))) {
        result = absl::InvalidArgumentError("cannot empty " + path_ +
                                            ": flow::write_lines is writing it");
        return true;
      }
      const bool fifo = exists && S_ISFIFO(status.st_mode);
      const int fd =
          open(path_.c_str(), flags_ | O_CLOEXEC | O_NOCTTY | (fifo ? O_NONBLOCK : 0), 0666);
      if (fd < 0 && errno == ENXIO && fifo) return poll(nullptr, 0, kPauseMilliseconds) > 0;
      result = fd >= 0 ? adopt(fd, path_) : system_error(errno, "open", path_);
      if (!result.ok() || !fifo || flags_ != O_RDONLY) return true;
    }
    pollfd written{result->fd(), POLLIN, 0};
    return has_writer() || poll(&written, 1, kPauseMilliseconds) != 0;
  }

  absl::StatusOr<io::Stream> result;

 private:
  // `tee` takes nothing from the FIFO, and gives 0 only if that is empty and has no writer.
  bool has_writer() {
    const absl::StatusOr<io::Pipe> bin = io::make_pipe();
    if (!bin.ok()) result = bin.status();
    return !bin.ok() || tee(result->fd(), bin->writer.fd(), 1, SPLICE_F_NONBLOCK) != 0;
  }

  const std::string path_;
  const int flags_;
};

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
  if (path.find('\0') != std::string::npos) co_return internal::system_error(EINVAL, "open", path);
  internal::Opening opening(path, mode);
  const std::string name = "open " + path;
  for (bool done = false; !done;) {
    done = co_await internal::offload_quietly([&opening] { return opening.attempt(); }, name);
  }
  co_return std::move(opening.result);
}

}  // namespace io
}  // namespace weft
