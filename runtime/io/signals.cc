// The handler writes the signal's number to a pipe, and a thread passes it to the channel. Both
// have room kept for each signal, so that a flood of one cannot crowd out another.
#include "weft/io/signals.h"

#include <fcntl.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <cerrno>
#include <csignal>
#include <map>
#include <memory>
#include <mutex>

#include "runtime/core/base/process.h"
#include "runtime/io/descriptor.h"

namespace weft::io {
namespace {

constexpr std::size_t kMostKept = 64;

// Never closed, so that a handler cannot write to a descriptor that has been reused.
std::atomic<int> pipe_writer{-1};

// For each signal. `before` is written first, and `watcher` publishes it.
struct Disposition {
  struct sigaction before;
  std::atomic<pid_t> watcher;
  std::atomic<std::size_t> in_pipe;
};
std::array<Disposition, NSIG> dispositions;

// The child of a fork inherits the handler and the pipe, but its signals are its own.
void on_signal(int number) {
  const int saved = errno;
  if (Disposition& disposition = dispositions[number]; disposition.watcher == getpid()) {
    const auto byte = static_cast<unsigned char>(number);
    if (disposition.in_pipe++ >= kMostKept || write(pipe_writer.load(), &byte, 1) != 1) {
      --disposition.in_pipe;
    }
  } else {
    sigaction(number, &disposition.before, nullptr);
    raise(number);
  }
  errno = saved;
}

// The channel of one `Signals`. Only the thread uses it.
struct Outlet {
  // Past the limit, a signal is dropped only if the reader is yet to take another of its number.
  void put(int number) {
    const std::size_t unread = out.size();
    if (unread >= kMostKept && written - last[number] < unread) return;
    if (out.try_write(number)) last[number] = ++written;
  }

  Out<int> out;
  std::size_t written = 0;
  std::array<std::size_t, NSIG> last = {};  // What `written` was after each.
};

class Watchers {
 public:
  absl::Status add(int number, const std::shared_ptr<Outlet>& out) {
    const std::string name = "signal " + std::to_string(number);
    const std::lock_guard hold(mutex_);
    if (watched_.contains(number)) {
      return absl::AlreadyExistsError(name + " is being watched already");
    }
    if (absl::Status status = start(); !status.ok()) return status;
    struct sigaction action{};
    if (sigaction(number, nullptr, &action) != 0)
      return internal::system_error(errno, "catch", name);
    if (action.sa_handler != on_signal) dispositions[number].before = action;
    dispositions[number].watcher = getpid();
    action = {};
    action.sa_handler = on_signal;
    action.sa_flags = SA_RESTART;
    if (sigaction(number, &action, nullptr) != 0)
      return internal::system_error(errno, "catch", name);
    watched_.emplace(number, out);
    return absl::OkStatus();
  }

  // The endpoint is dropped after the mutex, since that may run a fibre.
  void remove(int number) {
    std::map<int, std::shared_ptr<Outlet>>::node_type watch;
    const std::lock_guard hold(mutex_);
    watch = watched_.extract(number);
    if (watch) sigaction(number, &dispositions[number].before, nullptr);
  }

 private:
  absl::Status start() {
    if (started_) return absl::OkStatus();
    std::array<int, 2> fds{};
    if (pipe2(fds.data(), O_CLOEXEC) != 0) return internal::system_error(errno, "make", "a pipe");
    fcntl(fds[1], F_SETFL, O_NONBLOCK);
    internal::start_background_thread("weft-signals", [this, fd = fds[0]] {
      for (unsigned char number = 0; read(fd, &number, 1) == 1;) deliver(number);
    });
    for (Disposition& disposition : dispositions)
      disposition.in_pipe = 0;  // A parent's, if forked.
    pipe_writer.store(fds[1]);
    started_ = true;
    return absl::OkStatus();
  }

  void deliver(int number) {
    const internal::ForkGuard guard;
    --dispositions[number].in_pipe;
    std::shared_ptr<Outlet> out;
    {
      const std::lock_guard hold(mutex_);
      if (const auto found = watched_.find(number); found != watched_.end()) {
        out = found->second;
      }
    }
    if (out != nullptr) out->put(number);
  }

  std::mutex mutex_;
  std::map<int, std::shared_ptr<Outlet>> watched_;
  bool started_ = false;
};

}  // namespace

absl::StatusOr<Signals> Signals::watch(std::vector<int> numbers) {
  if (absl::Status usable = internal::fork_status(); !usable.ok()) return usable;
  auto [in, writer] = channel<int>(kMostKept + NSIG);
  const auto out = std::make_shared<Outlet>();
  out->out = std::move(writer);
  Signals signals;
  signals.in_ = std::move(in);
  signals.numbers_.reserve(numbers.size());
  for (const int number : numbers) {
    absl::Status status = internal::since_fork<Watchers>().add(number, out);
    if (!status.ok()) return status;
    signals.numbers_.push_back(number);
  }
  return signals;
}

Signals& Signals::operator=(Signals other) noexcept {
  std::swap(numbers_, other.numbers_);
  std::swap(in_, other.in_);
  return *this;
}

Signals::~Signals() {
  for (const int number : numbers_) internal::since_fork<Watchers>().remove(number);
}

}  // namespace weft::io
