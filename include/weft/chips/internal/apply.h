// Calling a user's function on a value that the stage owns.
#pragma once

#include <functional>
#include <type_traits>
#include <utility>

#include "weft/core/internal/promise.h"

namespace weft::internal {

// Moves `value` in, unless the function wants an lvalue.
template <typename F, typename T>
decltype(auto) consume(F& function, T& value) {
  if constexpr (std::is_invocable_v<F&, T&&>) {
    return std::invoke(function, std::move(value));
  } else {
    static_assert(std::is_invocable_v<F&, T&>,
                  "The function cannot be called with the values of this stream.");
    return std::invoke(function, value);
  }
}

template <typename F, typename T>
using ResultOf = std::remove_cvref_t<decltype(consume(std::declval<F&>(), std::declval<T&>()))>;

template <typename R>
struct Unwrapped {
  using Type = R;
};
template <typename R>
struct Unwrapped<Task<R>> {
  using Type = R;
};

// The same, looking through a `Task`.
template <typename F, typename T>
using AwaitedResultOf = typename Unwrapped<ResultOf<F, T>>::Type;

}  // namespace weft::internal
