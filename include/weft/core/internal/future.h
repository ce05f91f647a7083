// Carries a task's result to a `std::future`.
#pragma once

#include <exception>
#include <future>
#include <new>
#include <optional>
#include <type_traits>
#include <utility>

#include "weft/core/errors.h"
#include "weft/core/task.h"

namespace weft::internal {

// Covers dropping an exception that another thread may have been reading. The C++ library orders
// the two by a count of references, which ThreadSanitizer cannot see, and so must be told to trust.
class CountedRelease {
 public:
  CountedRelease() noexcept;
  ~CountedRelease();
  CountedRelease(const CountedRelease&) = delete;
  CountedRelease& operator=(const CountedRelease&) = delete;
};

// A `std::promise` that says why, if it is destroyed unfulfilled.
template <typename T>
class Fulfilment {
 public:
  Fulfilment() = default;
  Fulfilment(Fulfilment&& other) noexcept
      : promise_(std::move(other.promise_)), owed_(std::exchange(other.owed_, false)) {}
  Fulfilment& operator=(Fulfilment&&) = delete;
  ~Fulfilment() {
    if (!owed_) return;
    // Made apart, so that no temporary shares anything with it once the future is ready.
    std::exception_ptr error;
    try {
      error = std::make_exception_ptr(StatusError(absl::CancelledError(
          "weft: the fibre was cancelled, starved or blocked before its task returned")));
    } catch (const std::bad_alloc&) {
      error = std::current_exception();
    }
    fail(std::move(error));
  }

  std::future<T> future() { return promise_.get_future(); }

  template <typename... Value>
  void succeed(Value&&... value) {
    promise_.set_value(std::forward<Value>(value)...);
    owed_ = false;
  }

  void fail(std::exception_ptr error) {
    promise_.set_exception(std::exchange(error, nullptr));
    owed_ = false;
    const CountedRelease release;
    const std::promise<T> spent = std::move(promise_);
  }

 private:
  std::promise<T> promise_;
  bool owed_ = true;
};

template <typename T>
Task<> fulfil(Task<T> task, Fulfilment<T> fulfilment) {
  std::exception_ptr error;
  try {
    if constexpr (std::is_void_v<T>) {
      co_await task;
      fulfilment.succeed();
    } else {
      fulfilment.succeed(co_await task);
    }
  } catch (...) {
    error = std::current_exception();
  }
  if (error) fulfilment.fail(std::exchange(error, nullptr));
}

}  // namespace weft::internal
