#include "runtime/io/calls.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <climits>
#include <string>
#include <utility>

#include "runtime/core/base/per_thread.h"
#include "runtime/io/quiet_offload.h"
#include "weft/io/offload.h"

namespace weft::internal {
namespace {

// The master side of a terminal gives EIO for the end of its input.
long read_file(int fd, std::span<char> buffer) {
  const long count = result_or_errno(::read(fd, buffer.data(), buffer.size()));
  unsigned terminal = 0;
  return count == -EIO && ioctl(fd, TIOCGPTN, &terminal) == 0 ? 0 : count;
}

// A pipe that is ready takes this much without waiting.
long write_while_ready(const Descriptor& descriptor, iovec part) {
  long done = 0;
  while (static_cast<std::size_t>(done) < part.iov_len && is_ready(descriptor, kWrite)) {
    const long count =
        result_or_errno(::write(descriptor.fd(), static_cast<const char*>(part.iov_base) + done,
                                std::min<std::size_t>(part.iov_len - done, PIPE_BUF)));
    if (count < 0) return done > 0 ? done : count;
    done += count;
  }
  return done > 0 ? done : -EAGAIN;
}

template <typename F>
Task<long> transfer_offloaded(F transfer, std::string name) {
  long count = 0;
  const auto call = [&] {
    const QuietCalls quiet;
    count = transfer();
  };
  co_await offload_call(call, std::move(name), std::source_location::current(),
                        /*moves_bytes=*/true);
  co_return count;
}

}  // namespace

[[gnu::noinline]] std::span<char> thread_buffer() {
  const Unseen unseen;
  struct ReadBuffer {
    char* bytes;
  };
  char*& bytes = per_thread<ReadBuffer>().bytes;
  if (bytes == nullptr) {
    bytes = new char[io::Stream::kLargestChunk];
    excuse_races(bytes, io::Stream::kLargestChunk);
    at_thread_exit(
        [](void* /*unused*/) { delete[] std::exchange(per_thread<ReadBuffer>().bytes, nullptr); });
  }
  return {bytes, io::Stream::kLargestChunk};
}

long read_plainly(Descriptor& descriptor, std::span<char> buffer, std::uint32_t seen) {
  const int fd = descriptor.fd();
  if (descriptor.kind() == Descriptor::Kind::kBlocking || descriptor.drained(seen)) return -EAGAIN;
  if (descriptor.kind() == Descriptor::Kind::kFile) {
    // Some kernels give 0 here before the end, so only data is believed.
    const iovec part{buffer.data(), buffer.size()};
    const long count = preadv2(fd, &part, 1, -1, RWF_NOWAIT);
    return count > 0 ? count : -EAGAIN;
  }
  const long count = descriptor.is_socket()
                         ? result_or_errno(recv(fd, buffer.data(), buffer.size(), MSG_DONTWAIT))
                         : read_file(fd, buffer);
  if (count > 0 && static_cast<std::size_t>(count) < buffer.size()) descriptor.note_drained(seen);
  return count;
}

long write_plainly(const Descriptor& descriptor, std::span<const iovec> parts) {
  constexpr int kFlags = MSG_DONTWAIT | MSG_NOSIGNAL;
  const int fd = descriptor.fd();
  if (is_offloaded(descriptor)) return -EAGAIN;
  if (descriptor.is_socket()) {
    if (parts.size() == 1)
      return result_or_errno(send(fd, parts[0].iov_base, parts[0].iov_len, kFlags));
    msghdr message{};
    message.msg_iov = const_cast<iovec*>(parts.data());
    message.msg_iovlen = parts.size();
    return result_or_errno(sendmsg(fd, &message, kFlags));
  }
  QuietCalls quiet;  // There is no MSG_NOSIGNAL for a pipe.
  const long count = result_or_errno(writev(fd, parts.data(), static_cast<int>(parts.size())));
  if (parts.size() == 1 && std::cmp_equal(count, parts[0].iov_len)) quiet.nothing_failed();
  return count;
}

Task<long> read_offloaded(Descriptor& descriptor, std::span<char> buffer) {
  return transfer_offloaded(
      [&descriptor, buffer] {
        return is_ready(descriptor, kRead) ? read_file(descriptor.fd(), buffer) : -EAGAIN;
      },
      "read " + descriptor.name());
}

Task<long> write_offloaded(const Descriptor& descriptor, std::span<const iovec> parts) {
  return transfer_offloaded(
      [&descriptor, parts] {
        if (descriptor.kind() == Descriptor::Kind::kBlocking) {
          return write_while_ready(descriptor, parts.front());
        }
        return result_or_errno(
            writev(descriptor.fd(), parts.data(), static_cast<int>(parts.size())));
      },
      "write " + descriptor.name());
}

// A descriptor that is open the other way is never ready, and the call on it fails at once.
bool is_ready(const Descriptor& descriptor, Side side) {
  if (descriptor.kind() == Descriptor::Kind::kFile) return true;
  pollfd watched{descriptor.fd(), static_cast<short>(side == kRead ? POLLIN : POLLOUT), 0};
  return poll(&watched, 1, 0) != 0 ||
         (!descriptor.is_socket() &&
          (fcntl(descriptor.fd(), F_GETFL) & O_ACCMODE) == (side == kRead ? O_WRONLY : O_RDONLY));
}

}  // namespace weft::internal
