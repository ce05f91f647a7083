// How much memory state takes.
#pragma once

#include <cstddef>
#include <ranges>
#include <string>
#include <tuple>
#include <type_traits>
#include <variant>

#include "weft/core/internal/config.h"

namespace weft::internal {

template <typename T>
concept TupleLike = requires { std::tuple_size<T>::value; };

struct StateSize {
  std::size_t bytes = 0;
  std::size_t work = 0;  // How many things had to be looked at to find that.
};

// Adds what `value` keeps on the heap, as far as that can be told.
template <typename T>
void measure_heap(const T& value, StateSize& size) {
  if constexpr (requires { size.bytes += value.heap_bytes(); }) {
    size.bytes += value.heap_bytes();
  } else if constexpr (std::is_trivially_copyable_v<T>) {
    return;
  } else if constexpr (std::is_same_v<T, std::string>) {
    size.bytes += value.capacity() > std::string().capacity() ? value.capacity() : 0;
  } else if constexpr (TupleLike<T>) {
    std::apply([&](const auto&... part) { (measure_heap(part, size), ...); }, value);
  } else if constexpr (requires {
                         value.has_value();
                         *value;
                       }) {
    if (value.has_value()) measure_heap(*value, size);
  } else if constexpr (requires { value.valueless_by_exception(); }) {
    std::visit([&](const auto& part) { measure_heap(part, size); }, value);
  } else if constexpr (std::ranges::sized_range<const T>) {
    using Element = std::ranges::range_value_t<const T>;
    if constexpr (requires { value.capacity(); }) {
      size.bytes +=
          value.capacity() * (sizeof(Element) + (std::ranges::contiguous_range<T> ? 0 : 1));
    } else {
      size.bytes += std::ranges::size(value) * (sizeof(Element) + 4 * sizeof(void*));
    }
    if constexpr (!std::is_trivially_destructible_v<Element> && !std::is_same_v<Element, T>) {
      size.work += std::ranges::size(value);
      for (const auto& element : value) measure_heap(element, size);
    }
  }
}

}  // namespace weft::internal
