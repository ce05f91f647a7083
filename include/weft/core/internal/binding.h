// Turning a callable and its arguments into a task that owns them.
#pragma once

#include <concepts>
#include <functional>
#include <source_location>
#include <tuple>
#include <type_traits>
#include <utility>

#include "weft/core/task.h"

namespace weft::internal {

template <typename T>
concept TaskLike = kIsTask<T> || std::is_convertible_v<T, Task<>>;

template <typename F, typename... Args>
concept MakesTask = std::is_invocable_v<F&, Args...> && TaskLike<std::invoke_result_t<F&, Args...>>;

// An `absl::Status` or `absl::StatusOr`.
template <typename T>
concept MayBeError = std::is_same_v<T, absl::Status> || requires(const T& result) {
  { result.status() } -> std::same_as<const absl::Status&>;
};

template <typename T>
inline constexpr bool kMayReturnError = false;
template <MayBeError T>
inline constexpr bool kMayReturnError<Task<T>> = true;

void warn_of_dropped_error(const absl::Status& error, const std::source_location& site);

template <typename T>
Task<> warn_if_error(Task<T> task, std::source_location site) {
  const T result = co_await task;
  if constexpr (std::is_same_v<T, absl::Status>) {
    if (!result.ok()) warn_of_dropped_error(result, site);
  } else {
    if (!result.ok()) warn_of_dropped_error(result.status(), site);
  }
}

// The same work, for a place that drops its value.
template <typename W>
decltype(auto) unwatched(W&& work, [[maybe_unused]] std::source_location site) {
  if constexpr (kMayReturnError<std::remove_cvref_t<W>>) {
    return warn_if_error(std::move(work), site);  // NOLINT(bugprone-move-forwarding-reference)
  } else {
    return std::forward<W>(work);
  }
}

// Keeps a callable and its arguments in a frame of the fibre that runs them.
template <typename F, typename... Args>
Task<> call_owned(std::source_location site, F callable, Args... args) {
  if constexpr (MakesTask<F, Args...>) {
    co_await unwatched(std::invoke(callable, std::move(args)...), site);
  } else if constexpr (MakesTask<F, Args&...>) {
    co_await unwatched(std::invoke(callable, args...), site);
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
Task<> call_kept_alive([[maybe_unused]] std::source_location site, F&& callable, Args&&... args) {
  // A function that takes exactly these values keeps them alive itself, which saves a frame.
  if constexpr (std::is_same_v<std::decay_t<F>, Task<> (*)(std::decay_t<Args>...)>) {
    return callable(std::forward<Args>(args)...);
  } else if constexpr (std::is_function_v<std::remove_pointer_t<std::decay_t<F>>>) {
    // GCC 16 crashes on a frame that holds a bare pointer to a function of a file's private types.
    using Pointer = FunctionPointer<std::decay_t<F>>;
    return call_owned<Pointer, std::decay_t<Args>...>(site, {callable},
                                                      std::forward<Args>(args)...);
  } else {
    return call_owned<std::decay_t<F>, std::decay_t<Args>...>(site, std::forward<F>(callable),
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
