// Turning a callable and its arguments into a task that owns them.
#pragma once

#include <functional>
#include <tuple>
#include <type_traits>
#include <utility>

#include "weft/core/task.h"

namespace weft::internal {

template <typename T>
concept TaskLike = kIsTask<T> || std::is_convertible_v<T, Task<>>;

template <typename F, typename... Args>
concept MakesTask = std::is_invocable_v<F&, Args...> && TaskLike<std::invoke_result_t<F&, Args...>>;

// Keeps a callable and its arguments in a frame of the fibre that runs them.
template <typename F, typename... Args>
Task<> call_owned(F callable, Args... args) {
  if constexpr (MakesTask<F, Args...>) {
    co_await std::invoke(callable, std::move(args)...);
  } else if constexpr (MakesTask<F, Args&...>) {
    co_await std::invoke(callable, args...);
  } else {
    static_assert(kNever<F>,
                  "The callable must accept these arguments and return a weft::Task or a closed "
                  "pipeline.");
  }
}

// It is called through the conversion.
template <typename Pointer>
struct FunctionPointer {
  operator Pointer() const noexcept { return pointer; }
  Pointer pointer;
};

template <typename F, typename... Args>
Task<> call_kept_alive(F&& callable, Args&&... args) {
  // A function that takes exactly these values keeps them alive itself, which saves a frame.
  if constexpr (std::is_same_v<std::decay_t<F>, Task<> (*)(std::decay_t<Args>...)>) {
    return callable(std::forward<Args>(args)...);
  } else if constexpr (std::is_function_v<std::remove_pointer_t<std::decay_t<F>>>) {
    // GCC 16 crashes on a frame that holds a bare pointer to a function of a file's private types.
    using Pointer = FunctionPointer<std::decay_t<F>>;
    return call_owned<Pointer, std::decay_t<Args>...>({callable}, std::forward<Args>(args)...);
  } else {
    return call_owned<std::decay_t<F>, std::decay_t<Args>...>(std::forward<F>(callable),
                                                              std::forward<Args>(args)...);
  }
}

template <typename T>
inline constexpr bool kIsEndpointReference = kBorrowsEndpoint<T>;
template <typename T>
inline constexpr bool kIsEndpointReference<std::reference_wrapper<T>> = kBorrowsEndpoint<T&>;

// Fills the parameters of `spawn` that the caller left out. A parameter pack there would leave no
// room for the source location.
struct NoArgument {};

// Calls `function` with the arguments before the first `NoArgument`.
template <typename F, typename... Args>
decltype(auto) with_given(F function, Args&&... args) {
  constexpr std::size_t kGiven = (std::size_t{!std::is_same_v<Args, NoArgument>} + ...);
  [[maybe_unused]] std::tuple<Args&&...> all(std::forward<Args>(args)...);
  return [&]<std::size_t... kIndex>(std::index_sequence<kIndex...>) {
    return function(
        std::forward<std::tuple_element_t<kIndex, decltype(all)>>(std::get<kIndex>(all))...);
  }(std::make_index_sequence<kGiven>());
}

// `spawn` records its caller for up to this many arguments.
inline constexpr std::size_t kMostLocatedArguments = 6;

}  // namespace weft::internal
