// The promise types behind `Task`.
#pragma once

#include <array>
#include <coroutine>
#include <cstddef>
#include <memory>
#include <optional>
#include <source_location>
#include <type_traits>
#include <utility>

#include "weft/core/internal/arguments.h"
#include "weft/core/internal/frame.h"

namespace weft {
namespace internal {

template <typename T>
class CallAwaiter;

struct ReturnAwaiter : Awaitable {
  template <typename Promise>
  [[gnu::always_inline]] static auto await_suspend(
      [[maybe_unused]] std::coroutine_handle<Promise> frame) noexcept {
#ifdef WEFT_JUMPS_BETWEEN_FRAMES
    Promise& promise = frame.promise();
    if (promise.exit == Exit::kToCaller) [[likely]] {
      return go_on_with(promise.caller->handle.address());
    }
    if constexpr (Promise::kIsPlain) {
      if (promise.exit < Exit::kToCaller) {
        return go_on_with(leave_plain_frame(promise, promise.result_as_word()));
      }
    }
    return go_on_with(leave_frame(promise));
#else
    request_return();
#endif
  }
  static void await_resume() noexcept {}
};

class PromiseBase : public Frame {
 public:
  // NOLINTNEXTLINE(misc-new-delete-overloads): paired with the sized form.
  [[gnu::always_inline]] static void* operator new(std::size_t bytes) {
#ifdef WEFT_JUMPS_BETWEEN_FRAMES
    return bytes <= kLargestInSteps ? allocate_small_frame(in_steps(bytes)) : allocate_frame(bytes);
#else
    return allocate_frame(bytes);
#endif
  }
  static void operator delete(void* memory, std::size_t bytes) noexcept {
    bytes <= kLargestInSteps ? deallocate_small_frame(memory, in_steps(bytes))
                             : deallocate_frame(memory, bytes);
  }

#ifdef WEFT_JUMPS_BETWEEN_FRAMES
  std::suspend_always initial_suspend(std::source_location site = std::source_location::current(),
                                      std::size_t bytes = __builtin_coro_size()) noexcept {
    set_up(static_cast<std::uint32_t>(bytes));
#else
  std::suspend_always initial_suspend(
      std::source_location site = std::source_location::current()) noexcept {
    set_up(size_of_new_frame(handle.address()));
#endif
    std::construct_at(&awaiting, site);
    return {};
  }
  static ReturnAwaiter final_suspend() noexcept { return {}; }

  void unhandled_exception() noexcept {
    failed = true;
    exit = Exit::kOther;
    hold_current_exception();
  }

  template <typename A>
  decltype(auto) await_transform(A&& operand,
                                 std::source_location site = std::source_location::current()) {
    awaiting = site;
    using Operand = std::remove_cvref_t<A>;
    if constexpr (kIsTask<Operand>) {
      return CallAwaiter<typename Operand::value_type>(operand);
    } else if constexpr (std::is_base_of_v<Awaitable, Operand>) {
      return std::forward<A>(operand);
    } else if constexpr (std::is_convertible_v<A, Task<>>) {
      return call_converted<void>(std::forward<A>(operand));
    } else if constexpr (requires { typename Operand::AsTask; }) {
      return call_converted(typename Operand::AsTask(static_cast<Operand&&>(operand)));
    } else {
      static_assert(
          kNever<A>,
          "A weft::Task can await only a Task, a closed pipeline or one of Weft's "
          "operations. To wait for anything else, use weft::foreign, oneshot or offload.");
    }
  }

 private:
  static constexpr std::size_t in_steps(std::size_t bytes) {
    return (bytes + kSizeStep - 1) / kSizeStep * kSizeStep;
  }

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

template <typename T>
  requires kIsWord<T>
class Returning<T> : public PromiseBase {
 public:
  Returning() noexcept {}  // NOLINT(modernize-use-equals-default): the word is left unset.

  template <typename U = T>
    requires std::is_convertible_v<U, T>
  void return_value(U&& value) {
    word_ = to_word(static_cast<T>(std::forward<U>(value)));
  }
  T take_result() noexcept { return from_word<T>(word_); }
  std::uint64_t result_as_word() const noexcept { return word_; }

 private:
  std::uint64_t word_;
};

template <>
class Returning<void> : public PromiseBase {
 public:
  static void return_void() noexcept {}
  static void take_result() noexcept {}
  static std::uint64_t result_as_word() noexcept { return 0; }
};

// Whether a task that has returned has nothing left to destroy.
template <typename T, typename... Parameters>
inline constexpr bool kEndsPlainly =
    (std::is_void_v<T> || kIsWord<T>) &&
    std::conjunction_v<std::is_trivially_destructible<Parameters>...>;

template <typename T, bool kPlain>
class Promise : public Returning<T> {
 public:
  static constexpr bool kIsPlain = kPlain;

  Task<T> get_return_object() noexcept {
    this->handle = std::coroutine_handle<Promise>::from_promise(*this);
    return Task<T>(*this);
  }
};

// The promise of a task whose parameters may point to something. It notes where they are.
template <typename T, typename First, typename... Rest>
class BorrowingPromise : public Returning<T> {
  static constexpr std::size_t kNoted = (std::size_t{noting_of<First>() != Noting::kNone} + ... +
                                         (noting_of<Rest>() != Noting::kNone));

 public:
  static constexpr bool kIsPlain = kEndsPlainly<T, First, Rest...>;

  template <typename... Arguments>
  explicit BorrowingPromise(Arguments&... given) noexcept {
    static constexpr std::array<ParameterShape, kNoted + 1> kShapes = shapes();
    this->arguments = slots_.data();
    slots_[kShapesSlot] = kShapes.data();
    std::size_t slot = kFirstAddressSlot;
    // Compilers disagree on whether a lambda passes its closure.
    if constexpr (sizeof...(Arguments) == sizeof...(Rest)) {
      ++slot;
      (note<Rest>(slot, given), ...);
    } else {
      [&](auto& first, auto&... rest) {
        note<First>(slot, first);
        (note<Rest>(slot, rest), ...);
      }(given...);
    }
  }

  Task<T> get_return_object() noexcept {
    this->handle = std::coroutine_handle<BorrowingPromise>::from_promise(*this);
    return Task<T>(*this);
  }

 private:
  static constexpr auto shapes() {
    std::array<ParameterShape, kNoted + 1> list{};
    std::size_t count = 0;
    for (const ParameterShape& shape : {shape_of<First>(), shape_of<Rest>()...}) {
      if (shape.noting != Noting::kNone) list[count++] = shape;
    }
    // Only by now does a lambda's type have its captures.
    if constexpr (std::is_reference_v<First> && is_closure<std::remove_cvref_t<First>>()) {
      if (!std::is_empty_v<std::remove_cvref_t<First>>) list[0].noting = Noting::kCaptures;
    }
    return list;
  }

  template <typename Parameter, typename Argument>
  void note([[maybe_unused]] std::size_t& slot, [[maybe_unused]] Argument& argument) noexcept {
    if constexpr (noting_of<Parameter>() != Noting::kNone) {
      const auto* address = static_cast<const volatile void*>(std::addressof(argument));
      if constexpr (kIsTask<Parameter>) {
        address = frame_of(argument);
      } else if constexpr (std::is_pointer_v<Parameter> ||
                           (kBorrowsEndpoint<Parameter> && std::is_pointer_v<Argument>)) {
        address = static_cast<const volatile void*>(argument);
      }
      slots_[slot++] = const_cast<const void*>(address);
      if (kBorrowsEndpoint<Parameter> && slots_[kEndpointSlot] == nullptr) {
        slots_[kEndpointSlot] = slots_[slot - 1];
      }
    }
  }

  std::array<const void*, kFirstAddressSlot + kNoted> slots_{};
};

}  // namespace internal
}  // namespace weft

template <typename T, typename... Parameters>
  requires((weft::internal::noting_of<Parameters>() != weft::internal::Noting::kNone) || ...)
struct std::coroutine_traits<weft::Task<T>, Parameters...> {
  using promise_type = weft::internal::BorrowingPromise<T, Parameters...>;
};

template <typename T, typename... Parameters>
  requires((weft::internal::noting_of<Parameters>() == weft::internal::Noting::kNone) && ...)
struct std::coroutine_traits<weft::Task<T>, Parameters...> {
  using promise_type = weft::internal::Promise<T, weft::internal::kEndsPlainly<T, Parameters...>>;
};
