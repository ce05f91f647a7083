// `Mutex`, `Semaphore` and `Event`: waiting that suspends a fibre, and not its thread.
//
//   auto guard = co_await mutex.lock();  // Held until `guard` is destroyed, even across awaits.
//
// Fibres of any pool may share one. Waiters are served oldest first, and one that is cancelled
// takes nothing. `dump` shows who waits and who holds, and waits that can never end are a lock-up.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <source_location>
#include <utility>
#include <variant>

#include "weft/core/internal/endpoint.h"
#include "weft/core/internal/operation.h"
#include "weft/core/internal/permits.h"

namespace weft {

// A place that was taken from a `Semaphore` or `Mutex`, and goes back when this is destroyed. It
// may move to any fibre or thread, and outlive what it came from.
class [[nodiscard("it is given back when it is destroyed")]] Permit {
 public:
  Permit() = default;
  Permit(Permit&& other) noexcept { take(other.link_); }
  Permit& operator=(Permit&& other) noexcept {
    if (this == &other) return *this;
    reset();
    take(other.link_);
    return *this;
  }
  ~Permit() { reset(); }

  // Gives it back now.
  void reset() noexcept {
    if (link_.channel != nullptr) internal::give_back_permit(link_);
  }

  explicit operator bool() const noexcept { return link_.channel != nullptr; }

 private:
  friend class Semaphore;

  void take(internal::EndpointLink& from) noexcept {
    if (from.channel != nullptr) internal::move_endpoint(link_, from, internal::kWrite);
  }

  internal::EndpointLink link_;
};

// Lets at most a fixed number of holders in at once.
class Semaphore {
 public:
  // What `acquire` gives, to be awaited.
  class [[nodiscard("co_await it")]] WEFT_WARN_UNUSED Acquisition : public internal::Awaitable {
   public:
    explicit Acquisition(internal::ChannelState* permits) noexcept
        : waiter_(permits, internal::kRead, /*survives_end=*/false) {}

    bool await_suspend(internal::Suspended /*frame*/) noexcept {
      return internal::suspend_for_permit(waiter_, permit_.link_);
    }
    Permit await_resume() noexcept { return std::move(permit_); }

   private:
    internal::Waiter waiter_;
    Permit permit_;
  };

  // Throws `std::invalid_argument` for fewer than one.
  explicit Semaphore(std::int64_t permits,
                     std::source_location site = std::source_location::current())
      : Semaphore(permits, /*is_mutex=*/false, site) {}
  Semaphore(const Semaphore&) = delete;
  Semaphore& operator=(const Semaphore&) = delete;

  // `co_await` gives a `Permit`, once one is free.
  Acquisition acquire() const noexcept WEFT_LIFETIME_BOUND { return Acquisition(permits_.channel); }

  // An empty `Permit` if none is free. Any thread may call this.
  Permit try_acquire() const {
    Permit permit;
    internal::try_take_permit(*permits_.channel, permit.link_);
    return permit;
  }

 private:
  friend class Mutex;

  Semaphore(std::int64_t permits, bool is_mutex, std::source_location site) {
    internal::open_permits(permits_, permits, is_mutex, site);
  }

  internal::Endpoint<internal::kRead> permits_;
};

// Lets one holder in at a time. A fibre that locks it twice waits for itself, which is a lock-up.
class Mutex {
 public:
  // NOLINTNEXTLINE(google-explicit-constructor): so that `{}` makes a member.
  Mutex(std::source_location site = std::source_location::current())
      : place_(1, /*is_mutex=*/true, site) {}

  // `co_await` gives the `Permit` that holds the lock.
  Semaphore::Acquisition lock() const noexcept WEFT_LIFETIME_BOUND { return place_.acquire(); }

  // An empty `Permit` if it is locked. Any thread may call this.
  Permit try_lock() const { return place_.try_acquire(); }

 private:
  Semaphore place_;
};

// A flag that is set once, and that any number of fibres wait for. Copies are the same event.
//
// Give a thread or a callback its own copy, as with an endpoint, and keep that outside any fibre's
// frame: the collector cannot see a pointer to one. To wait for a stop token, use `stopped`; and
// for a thread inside `run`, use `oneshot`.
class Event {
 public:
  // What `wait` gives.
  class [[nodiscard("co_await it, or pass it to weft::select")]] WEFT_WARN_UNUSED Wait
      : public internal::ReadOperation<std::monostate, true> {
   public:
    using Result = std::monostate;  // It carries no value.

    explicit Wait(const Event& event) : ReadOperation(event.flag_.checked()), flag_(event.flag_) {}

    void await_resume() const { internal::check_event(*flag_.channel); }
    // For `select`.
    Result result(const internal::Waiter& /*finished*/) const {
      await_resume();
      return {};
    }

   private:
    internal::Endpoint<internal::kWrite> flag_;
  };

  // NOLINTNEXTLINE(google-explicit-constructor): so that `{}` makes a member.
  Event(std::source_location site = std::source_location::current()) {
    internal::open_event(flag_, site);
  }

  // Wakes every waiter, and lets all later ones through. Any thread may call these.
  void set() const { internal::close_channel(*flag_.checked()); }
  bool is_set() const { return internal::event_is_set(*flag_.checked()); }

  // To `co_await`, or as an arm of `select`. If nothing is left that could set the event, that is a
  // lock-up, and without `strict` it throws a `StatusError` of Aborted.
  Wait wait() const { return Wait(*this); }

 private:
  internal::Endpoint<internal::kWrite> flag_;
};

}  // namespace weft
