// The promise types behind `Task`.
#pragma once

#include <coroutine>
#include <cstddef>
#include <memory>
#include <optional>
#include <type_traits>
#include <utility>

#include "weft/core/internal/frame.h"

namespace weft {

template <typename T = void>
class Task;

namespace internal {

template <typename T>
inline constexpr bool kIsTask = false;
template <typename T>
inline constexpr bool kIsTask<Task<T>> = true;

template <typename T>
class CallAwaiter;

struct ReturnAwaiter : Awaitable {
  static void await_suspend(std::coroutine_handle<> /*frame*/) noexcept { request_return(); }
  static void await_resume() noexcept {}
};

class PromiseBase : public Frame {
 public:
  // NOLINTNEXTLINE(misc-new-delete-overloads): paired with the sized form.
  static void* operator new(std::size_t size) { return allocate_frame(size); }
  static void operator delete(void* memory, std::size_t size) noexcept { deallocate(memory, size); }

  static std::suspend_always initial_suspend() noexcept { return {}; }
  static ReturnAwaiter final_suspend() noexcept { return {}; }

  void unhandled_exception() noexcept {
    failed = true;
    hold_current_exception();
  }

  template <typename A>
  static decltype(auto) await_transform(A&& operand) {
    using Operand = std::remove_cvref_t<A>;
    if constexpr (kIsTask<Operand>) {
      return CallAwaiter<typename Operand::value_type>(operand);
    } else if constexpr (std::is_base_of_v<Awaitable, Operand>) {
      return std::forward<A>(operand);
    } else if constexpr (std::is_convertible_v<A, Task<>>) {
      return call_converted<void>(std::forward<A>(operand));
    } else {
      static_assert(kNever<A>,
                    "A weft::Task can await only a Task, a closed pipeline or one of Weft's "
                    "operations. To wait for anything else, use a channel or weft::offload.");
    }
  }

 protected:
  void attach(std::coroutine_handle<> self) noexcept {
    handle = self;
    size = size_of_new_frame(self.address());
  }

 private:
  template <typename T>
  static CallAwaiter<T> call_converted(Task<T> task) {
    return CallAwaiter<T>(task);
  }
};

template <typename T>
class Returning : public PromiseBase {
 public:
  template <typename U = T>
    requires std::is_convertible_v<U, T>
  void return_value(U&& value) {
    value_.emplace(std::forward<U>(value));
  }

  T take_result() { return std::move(*value_); }

 private:
  std::optional<T> value_;
};

template <>
class Returning<void> : public PromiseBase {
 public:
  static void return_void() noexcept {}
  static void take_result() noexcept {}
};

template <typename T>
class Promise : public Returning<T> {
 public:
  Task<T> get_return_object() noexcept {
    this->attach(std::coroutine_handle<Promise>::from_promise(*this));
    return Task<T>(*this);
  }
};

template <typename Parameter>
inline constexpr bool kBorrowsEndpoint =
    (std::is_reference_v<Parameter> || std::is_pointer_v<Parameter>) &&
    kHoldsEndpoint<std::remove_cv_t<std::remove_pointer_t<std::remove_reference_t<Parameter>>>>;

// The promise of a task that takes an endpoint by reference or pointer. It notes the first, so that
// `spawn` can refuse it.
template <typename T, typename... Parameters>
class BorrowingPromise : public Returning<T> {
 public:
  template <typename... Arguments>
  explicit BorrowingPromise(Arguments&... arguments) noexcept {
    // Compilers disagree on whether a lambda passes its closure, so count from the end.
    constexpr bool kBorrows[] = {false, kBorrowsEndpoint<Parameters>...};
    std::size_t index = sizeof...(Parameters) + 1 - sizeof...(Arguments);
    (note(kBorrows[index++], arguments), ...);
  }

  Task<T> get_return_object() noexcept {
    this->attach(std::coroutine_handle<BorrowingPromise>::from_promise(*this));
    return Task<T>(*this);
  }

 private:
  template <typename Argument>
  void note(bool borrows, Argument& argument) noexcept {
    if constexpr (kBorrowsEndpoint<Argument&>) {
      if (!borrows || this->borrowed != nullptr) return;
      if constexpr (std::is_pointer_v<Argument>) {
        this->borrowed = argument;
      } else {
        this->borrowed = std::addressof(argument);
      }
    }
  }
};

}  // namespace internal
}  // namespace weft

template <typename T, typename... Parameters>
  requires(weft::internal::kBorrowsEndpoint<Parameters> || ...)
struct std::coroutine_traits<weft::Task<T>, Parameters...> {
  using promise_type = weft::internal::BorrowingPromise<T, Parameters...>;
};
