// `oneshot`: one value, from any thread or callback to one fibre.
//
//   auto [future, promise] = weft::oneshot<Row>();
//   database.fetch(key, [promise = std::move(promise)](Row row) { promise.set(std::move(row)); });
//   absl::StatusOr<Row> row = co_await std::move(future);
#pragma once

#include <concepts>
#include <memory>
#include <optional>
#include <stdexcept>
#include <stop_token>
#include <type_traits>
#include <utility>

#include "absl/status/statusor.h"
#include "weft/core/internal/in_place.h"
#include "weft/core/internal/latch.h"
#include "weft/core/task.h"

namespace weft {
namespace internal {

// Whether a value's destructor sees to it that nothing is lost.
template <typename T>
inline constexpr bool kLooksAfterItself = false;

template <typename T>
struct Mailslot : Latch {
  static constexpr bool kIsStatus = std::is_void_v<T> || std::is_same_v<T, absl::Status>;
  using Result = std::conditional_t<kIsStatus, absl::Status,
                                    absl::StatusOr<std::conditional_t<kIsStatus, int, T>>>;

  // Whatever happens, the first call opens the latch.
  template <typename... Arguments>
  bool fill(Arguments&&... arguments) {
    if (!claim()) return false;
    struct Open {
      ~Open() { slot.open(slot.result.has_value()); }
      Mailslot& slot;
    } const open{*this};
    result.emplace(std::forward<Arguments>(arguments)...);
    return true;
  }

  std::optional<Result> result;
  std::stop_source abandoned;
};

}  // namespace internal

template <typename T>
struct Oneshot;

// The waiting side. `co_await` gives `absl::StatusOr<T>`, or `absl::Status` if `T` is that or
// `void`. It is Cancelled if every copy of the promise was destroyed first. The wait counts as
// outside work: `run` stays for it, and the collector keeps the fibre.
//
// A wait that is cancelled either gives the value, or makes `Promise::set` return false. But a
// future that was moved into a task goes with that task, if it is cancelled before the wait begins,
// and a value that is lost so draws a warning. `wait` leaves it in the future until
// the wait's own task returns it.
template <typename T = void>
class [[nodiscard("co_await it")]] Future {
  using Slot = internal::Mailslot<T>;

 public:
  // What `co_await` turns it into.
  using AsTask = Task<typename Slot::Result>;

  Future() = default;
  Future(Future&&) noexcept = default;
  Future& operator=(Future other) noexcept {
    std::swap(slot_, other.slot_);
    return *this;
  }
  ~Future() {
    if (slot_ == nullptr) return;
    slot_->abandon(internal::kLooksAfterItself<T>);
    slot_->abandoned.request_stop();
  }

  // For `when_all`, `when_any` and `sync_wait`. It leaves this empty.
  operator AsTask() && {
    check();
    return internal::insisting(true, take<Future>(std::move(*this)));
  }

  // The same, but this is left empty only once the result has been given. So after a timeout you
  // can wait again: `co_await attempt(future.wait(), {.timeout = 1s})`. It must outlive the wait.
  // A second wait at the same time throws `UsageError`.
  AsTask wait() & WEFT_LIFETIME_BOUND {
    check();
    return take<Future&>(*this);
  }

 private:
  friend Oneshot<T>;

  void check() const {
    if (slot_ == nullptr) {
      internal::throw_usage_error(
          "weft: the Future is empty: it was moved from, or awaited already");
    }
    slot_->check_no_waiter();
  }

  template <typename Self>
  static AsTask take(Self self) {
    self.check();
    co_await self.slot_->wait(/*last=*/!std::is_reference_v<Self>);
    const std::shared_ptr<Slot> slot = std::move(self.slot_);
    if (!slot->result) co_return internal::broken_promise();
    co_return *std::move(slot->result);
  }

  std::shared_ptr<Slot> slot_;
};

// The setting side. Any thread may use it, and no fibre runs in the call. It can be copied, as a
// `std::function` needs; the first copy to set or fail it wins.
template <typename T = void>
class Promise {
  using Slot = internal::Mailslot<T>;

 public:
  Promise() = default;

  // Takes the value, or no argument for `void`. Returns false, and leaves the value with the
  // caller, if it had been set before or the future has gone.
  template <typename... Value>
  bool set(Value&&... value) const {
    if constexpr (Slot::kIsStatus) {
      return slot().fill(std::forward<Value>(value)...);
    } else {
      return slot().fill(internal::kInPlace, std::forward<Value>(value)...);
    }
  }

  // The same, for an error. Throws `std::invalid_argument` for OK.
  bool fail(absl::Status status) const {
    if (status.ok()) throw std::invalid_argument("weft: Promise::fail was given OK");
    return slot().fill(std::move(status));
  }

  // Requested if the future is destroyed without its value, as when its fibre is cancelled.
  std::stop_token stop_token() const { return slot().abandoned.get_token(); }

 private:
  friend Oneshot<T>;

  struct Duty {
    explicit Duty(std::shared_ptr<Slot> owed) : slot(std::move(owed)) {}
    Duty(const Duty&) = delete;
    Duty& operator=(const Duty&) = delete;
    ~Duty() {
      if (slot->claim()) slot->open(/*with_value=*/false);
    }
    std::shared_ptr<Slot> slot;
  };

  Slot& slot() const {
    if (duty_ == nullptr)
      internal::throw_usage_error("weft: the Promise is empty: it was moved from");
    return *duty_->slot;
  }

  std::shared_ptr<Duty> duty_;
};

// The two halves of one answer, as `oneshot` gives them.
template <typename T>
struct Oneshot {
  Oneshot() {
    future.slot_ = std::make_shared<internal::Mailslot<T>>();
    promise.duty_ = std::make_shared<typename Promise<T>::Duty>(future.slot_);
  }

  // The end that waits for the value, and the end that gives it.
  Future<T> future;
  Promise<T> promise;
};

// It takes no argument. The pack lets `chips::oneshot` win where a program uses both namespaces.
template <typename T = void, std::same_as<void>... None>
Oneshot<T> oneshot(None... /*none*/) {
  return {};
}

}  // namespace weft
