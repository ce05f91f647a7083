// Carries a task's result to a callback.
#pragma once

#include <exception>
#include <optional>
#include <source_location>
#include <type_traits>
#include <utility>

#include "weft/core/wait.h"

namespace weft::internal {

// Never OK.
absl::Status cancelled_before_return() noexcept;

// Why `Pool::spawn` would throw UsageError, for a task that has `borrowed` that endpoint.
absl::Status refusal_to_spawn(const void* borrowed) noexcept;

// Calls `F` once: with the result, or as it is destroyed.
template <typename F, typename Result>
class OwedCall {
 public:
  explicit OwedCall(F callback) : callback_(std::move(callback)) {}
  OwedCall(OwedCall&& other) noexcept(std::is_nothrow_move_constructible_v<F>)
      : callback_(std::move(other.callback_)) {
    other.callback_.reset();
  }
  OwedCall& operator=(OwedCall&&) = delete;
  ~OwedCall() {
    try {
      if (callback_) pay(cancelled_before_return());
    } catch (...) {
      destructor_threw();
    }
  }

  void pay(Result result) {
    F callback = *std::move(callback_);
    callback_.reset();
    std::move(callback)(std::move(result));
  }

 private:
  std::optional<F> callback_;
};

// If it never starts, the task must be destroyed before the call is made. GCC 14 destroys a
// coroutine's parameters from first to last, and the others from last to first.
#if defined(__GNUC__) && !defined(__clang__) && __GNUC__ < 15
#define WEFT_IN_ORDER_OF_DESTRUCTION(first, second) first, second
#else
#define WEFT_IN_ORDER_OF_DESTRUCTION(first, second) second, first
#endif

template <typename T, typename Owed>
Task<> call_back(WEFT_IN_ORDER_OF_DESTRUCTION(Task<T> task, Owed owed), ScopeOptions options,
                 std::source_location site) {
  std::optional<typename Result<Task<T>>::Type> result;
  try {
    result.emplace(co_await attempt(std::move(task), std::move(options), site));
  } catch (...) {
    result.emplace(to_status(std::current_exception()));
  }
  owed.pay(*std::move(result));
}

}  // namespace weft::internal
