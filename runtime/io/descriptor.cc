#include "runtime/io/descriptor.h"

#include <fcntl.h>
#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <exception>
#include <system_error>

#include "runtime/core/base/process.h"
#include "runtime/core/scheduler/park.h"
#include "runtime/io/calls.h"
#include "runtime/io/parting.h"
#include "weft/core/scope.h"

namespace weft::internal {

[[gnu::noinline]] bool Descriptor::Edge::await_suspend(Suspended /*frame*/) {
  Worker& worker = *current_worker();
  poller_ = Epoll::of(worker.set(), waiter_.error);
  if (poller_ == nullptr) return false;
  descriptor_.remember(*poller_);
  return worker.slice().park(*this) != Slice::Parking::kNoNeed;
}

absl::Status Descriptor::Edge::await_resume() const {
  return waiter_.error == 0 ? absl::OkStatus() : descriptor_.error(waiter_.error, "wait for");
}

bool Descriptor::Edge::arm(Fibre& fibre) noexcept {
  waiter_.fibre = &fibre;
  return poller_->add(waiter_, descriptor_.edges_);
}

std::string Descriptor::Edge::describe() const {
  return descriptor_.name() + (waiter_.side == kRead ? " to be readable" : " to be writable");
}

// In the child of a fork the epoll instance is still the parent's, and must be left alone. So must
// a connection that the child has not written to.
Descriptor::~Descriptor() {
  if (written() && is_socket()) do_not_part_at_exit(*this);
  if (!closed() && !is_broken_by_fork() && (generation_ == fork_generation() || written())) {
    if (cipher != nullptr && !spoilt && unfinished_writes == 0 && !is_failing()) cipher->end();
    try {
      part(/*awaited=*/false);
    } catch (const std::exception&) {
      warn("weft: a socket was closed with no memory or thread to see that its last bytes arrive");
    }
  }
  cipher.reset();
  for (const std::weak_ptr<Epoll>& weak : pollers_) {
    if (const std::shared_ptr<Epoll> poller = weak.lock(); poller && fork_status().ok()) {
      poller->forget(fd_);
    }
  }
  close(fd_);
  if (on_close != nullptr && !closed() && !is_broken_by_fork()) (*on_close)();
}

// A file's error comes from the closing of any duplicate, and `dup3` would lose it.
absl::Status Descriptor::close_now() {
  const int dead = open("/", O_PATH | O_CLOEXEC);
  const int copy = dead < 0 ? -1 : fcntl(fd_, F_DUPFD_CLOEXEC, 0);
  int number = copy < 0 ? errno : 0;
  if (copy >= 0 && close(copy) != 0 && errno != EINTR) number = errno;
  const bool closes = copy >= 0 && !edges_.closed.exchange(true);
  if (closes) {
    for (auto& count : edges_.count) ++count;
    lock_.lock();
    const auto pollers = std::exchange(pollers_, {});
    lock_.unlock();
    for (const std::weak_ptr<Epoll>& weak : pollers) {
      if (const std::shared_ptr<Epoll> poller = weak.lock()) poller->evict(fd_);
    }
    dup3(dead, fd_, O_CLOEXEC);
  }
  if (dead >= 0) close(dead);
  if (closes && on_close != nullptr) (*on_close)();
  return number == 0 ? absl::OkStatus() : system_error(number, "close", name_);
}

absl::Status Descriptor::take_socket_error() const {
  int number = 0;
  socklen_t length = sizeof(number);
  getsockopt(fd_, SOL_SOCKET, SO_ERROR, &number, &length);
  return number == 0 ? absl::OkStatus() : error(number, "close");
}

void Descriptor::wake_readers() noexcept {
  ++edges_.count[kRead];
  lock_.lock();
  const auto pollers = pollers_;
  lock_.unlock();
  for (const std::weak_ptr<Epoll>& weak : pollers) {
    if (const std::shared_ptr<Epoll> poller = weak.lock()) poller->wake_readers(fd_);
  }
}

std::shared_ptr<Parting> Descriptor::part(bool awaited) {
  const std::lock_guard hold(parting_mutex_);
  if (parting_ == nullptr && !closed()) parting_ = Parting::begin(*this, awaited);
  return parting_;
}

absl::Status Descriptor::close_status(const absl::Status& status) {
  const Failure latest = status.ok() ? Failure() : Failure(Failure::Kind::kError, status);
  lock_.lock();
  if (!close_failure_) close_failure_ = latest;
  const Failure first = close_failure_;
  lock_.unlock();
  return first ? first.status() : absl::OkStatus();
}

void Descriptor::note_written() {
  if (written()) return;
  written_in_ = fork_generation();
  if (is_socket()) part_at_exit(*this);
}

void Descriptor::remember(Epoll& poller) {
  const std::weak_ptr<Epoll>& handle = poller.handle();
  const Hold hold(lock_);
  for (const std::weak_ptr<Epoll>& known : pollers_) {
    if (!known.owner_before(handle) && !handle.owner_before(known)) return;
  }
  pollers_.erase(std::remove_if(pollers_.begin(), pollers_.end(),
                                [](const auto& known) { return known.expired(); }),
                 pollers_.end());
  pollers_.push_back(handle);
}

Task<absl::Status> Descriptor::wait(Side side, std::uint32_t seen, std::stop_token stop,
                                    TimePoint deadline) {
  const bool timed = deadline != TimePoint::max();
  if (!stop.stop_possible() && !timed) co_return co_await Edge(*this, side, seen);
  absl::Status result;
  const auto child = [&]() -> Task<> { result = co_await Edge(*this, side, seen); };
  ScopeOptions options;
  options.stop_token = std::move(stop);
  if (timed) options.timeout = deadline - now();
  absl::Status stopped(absl::StatusCode::kDeadlineExceeded, "");
  if (!timed || deadline > now()) stopped = co_await scope(child, std::move(options));
  if (absl::IsDeadlineExceeded(stopped)) {
    co_return absl::DeadlineExceededError((side == kRead ? "cannot read " : "cannot write ") +
                                          name_ + ": its time is up");
  }
  co_return stopped.ok() ? result : stopped;
}

absl::Status Descriptor::closed_error(std::string_view action) const {
  return absl::FailedPreconditionError("cannot " + std::string(action) + " " + name_ +
                                       ": it has been closed");
}

absl::Status Descriptor::error(int number, std::string_view action) const {
  const auto because = [&](absl::StatusCode code, std::string_view reason) {
    return absl::Status(code,
                        "cannot " + std::string(action) + " " + name_ + ": " + std::string(reason));
  };
  if (closed()) return closed_error(action);
  if (number == EPROTO && cipher != nullptr) {
    const absl::Status failure = cipher->failure();
    return because(failure.code(), std::string(failure.message()));
  }
  if (number == EIO && (kind_ == Kind::kPipe || kind_ == Kind::kBlocking)) {
    return because(absl::StatusCode::kUnavailable, "the terminal has hung up, or is another job's");
  }
  return system_error(number, action, name_);
}

bool is_failing() noexcept {
  Worker* const worker = current_worker();
  if (worker == nullptr) return std::uncaught_exceptions() > 0;
  const Fibre* const fibre = worker->running();
  return fibre != nullptr &&
         (worker->slice().unwinding() || (worker->slice().cause && !fibre->group().unwanted()));
}

absl::Status system_error(int number, std::string_view action, std::string_view name) {
  // Abseil takes a broken pipe for the caller's mistake, but it is the peer's doing, as a reset is.
  const absl::StatusCode code =
      number == EPIPE ? absl::StatusCode::kUnavailable : absl::ErrnoToStatusCode(number);
  return {code, "cannot " + std::string(action) + " " + std::string(name) + ": " +
                    std::generic_category().message(number)};
}

long result_or_errno(long result) noexcept { return result >= 0 ? result : -errno; }

}  // namespace weft::internal
