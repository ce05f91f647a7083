// An open descriptor, and waiting until it is ready.
#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <memory>
#include <stop_token>
#include <string>
#include <string_view>
#include <utility>

#include "absl/container/inlined_vector.h"
#include "runtime/io/epoll.h"
#include "weft/io/socket.h"

namespace weft::internal {

// Of a quantum, for one system call.
inline constexpr std::uint64_t kSystemCallTicks = 16;

class Descriptor {
 public:
  enum class Kind : std::uint8_t {
    kTcp,
    kSocket,
    kPipe,      // Or anything else with O_NONBLOCK that epoll can watch.
    kFile,      // Offloaded unless the data is cached.
    kBlocking,  // Always offloaded.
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

  // The same, but Cancelled if `stop` is requested.
  Task<absl::Status> wait(Side side, std::uint32_t seen, std::stop_token stop);

  // A short read empties a TCP socket, so the next can wait without trying first.
  void note_drained(std::uint32_t seen) noexcept { drained_at_.store(seen); }
  bool drained(std::uint32_t seen) const noexcept {
    return kind_ == Kind::kTcp && drained_at_.load() == seen && !edges_.unusual.load();
  }

  // "cannot ACTION NAME: REASON".
  absl::Status error(int number, std::string_view action) const;

  // Called after the descriptor is closed. Set it before the descriptor is shared.
  std::shared_ptr<const std::function<void()>> on_close;

 private:
  void remember(Epoll& poller);

  const int fd_;
  const Kind kind_;
  SpinLock lock_;
  Edges edges_;
  std::atomic<std::int64_t> drained_at_ = -1;
  absl::InlinedVector<std::weak_ptr<Epoll>, 1> pollers_ ABSL_GUARDED_BY(lock_);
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

// Sets `errno` aside at once, in a function that no coroutine inlines: its address is thread-local.
[[gnu::noinline]] long result_or_errno(long result) noexcept;

struct StreamAccess {
  template <typename Handle>
  static const DescriptorPtr& descriptor(const Handle& handle) {
    if (handle.descriptor_ == nullptr) {
      throw_usage_error(
          "weft: the Stream or Listener is empty: it was never opened, or was moved from");
    }
    return handle.descriptor_;
  }

  static io::Stream stream(DescriptorPtr descriptor) {
    io::Stream stream;
    stream.descriptor_ = std::move(descriptor);
    return stream;
  }

  static io::Listener listener(DescriptorPtr descriptor, int port) {
    io::Listener listener;
    listener.descriptor_ = std::move(descriptor);
    listener.port_ = port;
    return listener;
  }
};

}  // namespace weft::internal
