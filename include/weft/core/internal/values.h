// Whether values can be copied, and which of a range's are to be moved.
#pragma once

#include <ranges>
#include <span>
#include <tuple>
#include <type_traits>

#include "weft/core/internal/config.h"

namespace weft::internal {

// A vector of move-only values claims to be copyable, and so does a tuple that has one.
template <typename T>
inline constexpr bool kCopyable = std::is_copy_constructible_v<T>;
template <std::ranges::range T>
  requires(!std::ranges::view<T> && !std::is_same_v<std::ranges::range_value_t<T>, T>)
inline constexpr bool kCopyable<T> =
    std::is_copy_constructible_v<T> && kCopyable<std::ranges::range_value_t<T>>;
template <typename... T>
// NOLINTNEXTLINE(misc-redundant-expression): two of the types may be the same.
inline constexpr bool kCopyable<std::tuple<T...>> = (kCopyable<T> && ...);

template <typename R, typename T>
concept ValuesOf = std::ranges::contiguous_range<R> && std::ranges::sized_range<R> &&
                   std::is_same_v<std::ranges::range_value_t<R>, T>;

// A span of const values if they are to be copied.
template <typename T, typename R>
auto to_write(R&& range) {
  const std::span all(std::ranges::data(range), std::ranges::size(range));
  if constexpr (kCopyable<T> && std::ranges::borrowed_range<R>) {
    return std::span<const T>(all);
  } else {
    return all;
  }
}

}  // namespace weft::internal
