// Starting a fibre from inside another.
//
//   weft::spawn(squares(in, out));
//   weft::spawn([total](weft::In<int> in) -> weft::Task<> { ... }, in);
#pragma once

#include <source_location>
#include <utility>

#include "weft/core/entry.h"

namespace weft {

// Starts `task` as an anonymous fibre with the caller's owner and scope. `task` is a `Task`, whose
// value is dropped, or a closed pipeline, or a callable that makes either and is kept alive. A
// value that is an error, in an `absl::Status` or `StatusOr`, draws a warning on standard error.
//
// Throws UsageError outside a fibre, and if the task takes an endpoint by reference, unless a
// `scope` keeps that endpoint alive.
//
// Pass a lambda itself and not the result of calling it: its captures would die before the fibre.
// So would a temporary that the task takes as a `std::string_view` or `const std::string&`. Either
// draws a warning, unless the text is a literal, or a `scope` is there to lend it.
void spawn(Entry task);

// Starts `callable(args...)`. The fibre owns copies of them all, as `std::thread` does.
template <typename F, typename A1, typename A2 = internal::NoArgument,
          typename A3 = internal::NoArgument, typename A4 = internal::NoArgument,
          typename A5 = internal::NoArgument, typename A6 = internal::NoArgument>
void spawn(F&& callable, A1&& a1, A2&& a2 = {}, A3&& a3 = {}, A4&& a4 = {}, A5&& a5 = {},
           A6&& a6 = {}, std::source_location site = std::source_location::current()) {
  spawn(Entry::bind_given(site, std::forward<F>(callable), std::forward<A1>(a1),
                          std::forward<A2>(a2), std::forward<A3>(a3), std::forward<A4>(a4),
                          std::forward<A5>(a5), std::forward<A6>(a6)));
}

template <typename F, typename... Args>
  requires(sizeof...(Args) > internal::kMostLocatedArguments)
void spawn(F&& callable, Args&&... args) {
  spawn(Entry::bind({}, std::forward<F>(callable), std::forward<Args>(args)...));
}

}  // namespace weft
