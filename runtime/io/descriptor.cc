#include "runtime/io/descriptor.h"

#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <system_error>

#include "runtime/core/park.h"
#include "runtime/core/process.h"
#include "weft/core/scope.h"

namespace weft::internal {

class Descriptor::Wait final : public ExternalWait {
 public:
  Wait(Descriptor& descriptor, Epoll& poller, Side side, std::uint32_t seen)
      : descriptor_(descriptor),
        poller_(poller),
        waiter_{.fd = descriptor.fd(), .side = side, .seen = seen} {}

  bool arm(Fibre& fibre) noexcept override {
    waiter_.fibre = &fibre;
    return poller_.add(waiter_, descriptor_.edges_);
  }
  bool withdraw() noexcept override { return poller_.remove(waiter_); }
  bool ends_outside() const noexcept override { return true; }
  std::string describe() const override {
    return descriptor_.name() + (waiter_.side == kRead ? " to be readable" : " to be writable");
  }

  int error() const noexcept { return waiter_.error; }

 private:
  Descriptor& descriptor_;
  Epoll& poller_;
  EpollWaiter waiter_;
};

// In the child of a fork the epoll instance is still the parent's, and must be left alone.
Descriptor::~Descriptor() {
  for (const auto& [address, weak] : pollers_) {
    if (const std::shared_ptr<Epoll> poller = weak.lock(); poller && fork_status().ok()) {
      poller->forget(fd_);
    }
  }
  close(fd_);
}

void Descriptor::remember(Epoll& poller) {
  const Hold hold(lock_);
  pollers_.erase(std::remove_if(pollers_.begin(), pollers_.end(),
                                [](const auto& entry) { return entry.second.expired(); }),
                 pollers_.end());
  if (std::ranges::none_of(pollers_, [&](const auto& entry) { return entry.first == &poller; })) {
    pollers_.emplace_back(&poller, poller.weak_from_this());
  }
}

Task<absl::Status> Descriptor::wait(Side side, std::uint32_t seen, std::stop_token stop) {
  return stop.stop_possible() ? wait_unless_stopped(side, seen, std::move(stop))
                              : wait_unless_cancelled(side, seen);
}

Task<absl::Status> Descriptor::wait_unless_cancelled(Side side, std::uint32_t seen) {
  const absl::StatusOr<Epoll*> poller = Epoll::of(running_set());
  if (!poller.ok()) co_return poller.status();
  remember(**poller);
  Wait wait(*this, **poller, side, seen);
  co_await Park(wait);
  co_return wait.error() == 0 ? absl::OkStatus() : error(wait.error(), "wait for");
}

Task<absl::Status> Descriptor::wait_unless_stopped(Side side, std::uint32_t seen,
                                                   std::stop_token stop) {
  absl::Status result;
  const auto child = [&]() -> Task<> { result = co_await wait_unless_cancelled(side, seen); };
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
