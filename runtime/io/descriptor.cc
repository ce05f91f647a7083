#include "runtime/io/descriptor.h"

#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <system_error>

#include "runtime/core/base/process.h"
#include "runtime/core/scheduler/park.h"
#include "weft/core/scope.h"

namespace weft::internal {

[[gnu::noinline]] bool Descriptor::Edge::await_suspend(Suspended /*frame*/) {
  Worker& worker = *current_worker();
  poller_ = Epoll::of(worker.set(), waiter_.error);
  if (poller_ == nullptr) return false;
  descriptor_.remember(*poller_);
  return worker.park(*this) != Worker::Parking::kNoNeed;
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

// In the child of a fork the epoll instance is still the parent's, and must be left alone.
Descriptor::~Descriptor() {
  for (const std::weak_ptr<Epoll>& weak : pollers_) {
    if (const std::shared_ptr<Epoll> poller = weak.lock(); poller && fork_status().ok()) {
      poller->forget(fd_);
    }
  }
  close(fd_);
  if (on_close != nullptr && !is_broken_by_fork()) (*on_close)();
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

Task<absl::Status> Descriptor::wait(Side side, std::uint32_t seen, std::stop_token stop) {
  if (!stop.stop_possible()) co_return co_await Edge(*this, side, seen);
  absl::Status result;
  const auto child = [&]() -> Task<> { result = co_await Edge(*this, side, seen); };
  ScopeOptions options;
  options.stop_token = std::move(stop);
  const absl::Status stopped = co_await scope(child, std::move(options));
  co_return stopped.ok() ? result : stopped;
}

absl::Status Descriptor::error(int number, std::string_view action) const {
  return system_error(number, action, name_);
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
