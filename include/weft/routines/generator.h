// `Generator<T>`: a range whose values a coroutine yields.
//
//   weft::Generator<int> naturals() { for (int n = 0;; ++n) co_yield n; }
//   weft::Source<int> source = weft::chips::source_from_list(naturals());
#pragma once

#include <coroutine>
#include <cstddef>
#include <exception>
#include <iterator>
#include <optional>
#include <utility>

#include "weft/core/errors.h"
#include "weft/core/internal/frame.h"

namespace weft {

// It runs on whoever asks for a value, in a fibre or not, and so cannot `co_await`. It can be gone
// through once. An exception comes out where the next value would have.
template <typename T>
class [[nodiscard]] Generator {
  class Promise;
  using Handle = std::coroutine_handle<Promise>;

  class Promise {
   public:
    Generator get_return_object() noexcept { return Generator(Handle::from_promise(*this)); }
    static std::suspend_always initial_suspend() noexcept { return {}; }
    static std::suspend_always final_suspend() noexcept { return {}; }
    static void return_void() noexcept {}
    void unhandled_exception() noexcept { error_ = std::current_exception(); }

    template <typename U = T>
    std::suspend_always yield_value(U&& value) {
      value_.emplace(std::forward<U>(value));
      return {};
    }

    template <typename A>
    void await_transform(A&& /*operand*/) {
      static_assert(internal::kNever<A>,
                    "A Generator cannot co_await: write a weft::chip instead.");
    }

   private:
    friend Generator;
    std::optional<T> value_;
    std::exception_ptr error_;
  };

 public:
  using promise_type = Promise;

  // For a range-based `for`.
  class Iterator {
   public:
    using value_type = T;
    using difference_type = std::ptrdiff_t;

    T& operator*() const { return *handle_.promise().value_; }
    Iterator& operator++() {
      if (!handle_.done()) handle_.resume();
      if (auto error = std::exchange(handle_.promise().error_, nullptr)) {
        std::rethrow_exception(error);
      }
      return *this;
    }
    void operator++(int) { ++*this; }
    bool operator==(std::default_sentinel_t /*end*/) const { return handle_.done(); }

   private:
    friend Generator;
    Handle handle_;
  };

  Generator(Generator&& other) noexcept : handle_(std::exchange(other.handle_, nullptr)) {}
  Generator& operator=(Generator other) noexcept {
    std::swap(handle_, other.handle_);
    return *this;
  }
  ~Generator() {
    if (handle_) handle_.destroy();
  }

  // Runs to the next value.
  Iterator begin() {
    if (!handle_) internal::throw_usage_error("weft: the Generator was moved from");
    Iterator first;
    first.handle_ = handle_;
    return ++first;
  }
  static std::default_sentinel_t end() { return {}; }

 private:
  explicit Generator(Handle handle) noexcept : handle_(handle) {}

  Handle handle_;
};

}  // namespace weft
