// An open descriptor, and waiting until it is ready.
#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <memory>
#include <mutex>
#include <stop_token>
#include <string>
#include <string_view>
#include <utility>

#include "absl/container/inlined_vector.h"
#include "runtime/core/base/failure.h"
#include "runtime/core/base/process.h"
#include "runtime/io/cipher.h"
#include "runtime/io/epoll.h"
#include "weft/io/socket.h"

namespace weft::internal {

// Of a quantum, for one system call.
inline constexpr std::uint64_t kSystemCallTicks = 16;

class Parting;

class Descriptor {
 public:
  enum class Kind : std::uint8_t {
    kTcp,
    kSocket,
    kPipe,      // Or anything else with O_NONBLOCK that epoll can watch.
    kFile,      // Offloaded unless the data is cached.
    kBlocking,  // Offloaded once it is ready, since it cannot be given O_NONBLOCK.
  };

  Descriptor(int fd, Kind kind, std::string name) : fd_(fd), kind_(kind), name_(std::move(name)) {}
  ~Descriptor();
  Descriptor(const Descriptor&) = delete;
  Descriptor& operator=(const Descriptor&) = delete;

  int fd() const noexcept { return fd_; }
  Kind kind() const noexcept { return kind_; }
  bool is_socket() const noexcept { return kind_ <= Kind::kSocket; }
  const std::string& name() const noexcept { return name_; }

  // Read it before the system call that may have to wait.
  std::uint32_t edges(Side side) const noexcept { return edges_.count[side].load(); }

  // `co_await` waits for an edge after `seen`, and gives a status. It may return early.
  class Edge;

  // The same, but Cancelled if `stop` is requested, and DeadlineExceeded at `deadline`.
  Task<absl::Status> wait(Side side, std::uint32_t seen, std::stop_token stop,
                          TimePoint deadline = TimePoint::max());

  // Closes the file for every user, and gives the error of that. The number stays taken, by
  // something that every call fails on, so that none can reach another file.
  absl::Status close_now();
  absl::Status take_socket_error() const;
  bool closed() const noexcept { return edges_.closed.load(); }

  // A short read empties a TCP socket, so the next can wait without trying first.
  void note_drained(std::uint32_t seen) noexcept { drained_at_.store(seen); }
  bool drained(std::uint32_t seen) const noexcept {
    return kind_ == Kind::kTcp && drained_at_.load() == seen && !edges_.unusual.load() && !closed();
  }

  // For a read that may not wait, since only a wait would learn of the next edge.
  void forget_drained() noexcept { drained_at_.store(-1); }

  // Counts an edge, for input that has left the socket and now waits in the cipher.
  void wake_readers() noexcept;

  // For a socket that is about to be closed: the wait until what was written to it has arrived, or
  // null if there is no need. A later call gives the same.
  std::shared_ptr<Parting> part(bool awaited);

  // The first error of any close, with `status` as the latest. Trying again cannot mend a loss.
  absl::Status close_status(const absl::Status& status);

  // This process has written something, so closing could lose that.
  void note_written();
  bool written() const noexcept { return written_in_.load() == fork_generation(); }

  // "cannot ACTION NAME: REASON".
  absl::Status error(int number, std::string_view action) const;
  absl::Status closed_error(std::string_view action) const;

  // Called after the descriptor is closed. Set it before the descriptor is shared.
  std::shared_ptr<const std::function<void()>> on_close;

  // So is this.
  std::unique_ptr<Cipher> cipher;
  // A write has not finished, or a failure has destroyed a copy since the last one did. So the
  // going of the last copy must not tell the peer of a clean end.
  std::atomic<bool> spoilt = false;
  // A write was cut off after some of its bytes, and its caller cannot know how many.
  std::atomic<bool> torn = false;
  // Those in progress, and those that stopped half way without a count for their caller.
  std::atomic<int> unfinished_writes = 0;
  // Input is being thrown away, so what a read gets may follow a gap. It is set before that begins.
  enum class Leaving : std::uint8_t { kNo, kByClose, kByExit };
  std::atomic<Leaving> leaving = Leaving::kNo;
  std::atomic<bool> flushing = false;  // See `flush_soon`.
  bool borrowed = false;               // Closing the socket is for its owner to do.

 private:
  void remember(Epoll& poller);

  const int fd_;
  const Kind kind_;
  const int generation_ = fork_generation();
  std::atomic<int> written_in_ = -1;
  SpinLock lock_;
  Edges edges_;
  std::atomic<std::int64_t> drained_at_ = -1;
  absl::InlinedVector<std::weak_ptr<Epoll>, 1> pollers_ ABSL_GUARDED_BY(lock_);
  std::mutex parting_mutex_;
  std::shared_ptr<Parting> parting_;  // Guarded by it.
  Failure close_failure_ ABSL_GUARDED_BY(lock_);
  const std::string name_;
};

class Descriptor::Edge final : public Awaitable, private ExternalWait {
 public:
  Edge(Descriptor& descriptor, Side side, std::uint32_t seen) noexcept
      : descriptor_(descriptor), waiter_{.fd = descriptor.fd(), .side = side, .seen = seen} {}

  bool await_suspend(Suspended frame);
  absl::Status await_resume() const;

 private:
  bool arm(Fibre& fibre) noexcept override;
  bool withdraw() noexcept override { return poller_->remove(waiter_); }
  bool ends_outside() const noexcept override { return true; }
  std::string describe() const override;

  Descriptor& descriptor_;
  Epoll* poller_ = nullptr;
  EpollWaiter waiter_;
};

using DescriptorPtr = std::shared_ptr<Descriptor>;

absl::Status system_error(int number, std::string_view action, std::string_view name);

// Whether a failure is destroying the calling fibre's objects, or the calling thread's.
bool is_failing() noexcept;

// Sets `errno` aside at once, in a function that no coroutine inlines: its address is thread-local.
[[gnu::noinline]] long result_or_errno(long result) noexcept;

struct StreamAccess {
  template <typename Handle>
  static const DescriptorPtr& descriptor(const Handle& handle) {
    if (handle.descriptor_ == nullptr) {
      throw_usage_error(
          "weft: the Stream, Listener or socket is empty: it was never opened, or was moved from");
    }
    return handle.descriptor_;
  }

  static io::Stream stream(DescriptorPtr descriptor) {
    io::Stream stream;
    stream.descriptor_ = std::move(descriptor);
    return stream;
  }

  template <typename Handle>
  static Handle socket(DescriptorPtr descriptor, int port) {
    Handle handle;
    handle.descriptor_ = std::move(descriptor);
    handle.port_ = port;
    return handle;
  }
};

}  // namespace weft::internal
