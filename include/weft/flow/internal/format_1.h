// How format 1 described a type. Its checkpoints resume in a job that is described in the same way.
#pragma once

#include <optional>
#include <ranges>
#include <string>
#include <tuple>
#include <type_traits>
#include <utility>
#include <variant>

#include "weft/flow/internal/archive.h"

namespace weft::internal {

// The types that a standard or library type is made of, and the brackets that stand for it.
template <typename T>
struct Bracketed {};
template <char kOpen, char kClose, typename... T>
struct Brackets {
  static constexpr char kPair[] = {kOpen, kClose};
  using Types = TypeList<std::remove_const_t<T>...>;
};
template <typename... T>
struct Bracketed<std::tuple<T...>> : Brackets<'(', ')', T...> {};
template <typename A, typename B>
struct Bracketed<std::pair<A, B>> : Brackets<'(', ')', A, B> {};
template <typename... T>
struct Bracketed<std::variant<T...>> : Brackets<'<', '>', T...> {};
template <typename T>
struct Bracketed<std::optional<T>> : Brackets<'?', '?', T> {};
template <std::ranges::range T>
  requires(!std::is_same_v<std::ranges::range_value_t<T>, T> &&
           !cereal::traits::has_member_serialize<T, SavingArchive>::value &&
           !cereal::traits::has_member_save<T, SavingArchive>::value)
struct Bracketed<T> : Brackets<'[', ']', std::ranges::range_value_t<T>> {};

template <typename T>
concept Composite = requires { typename Bracketed<T>::Types; };

template <typename T>
std::string old_shape();

template <typename... T>
std::string old_shapes(TypeList<T...> /*types*/ = {}) {
  return (std::string() + ... + old_shape<T>());
}

template <typename T>
std::string old_shape() {
  if constexpr (std::is_same_v<T, std::string>) {
    return "s";
  } else if constexpr (std::is_same_v<T, char>) {
    return "c";
  } else if constexpr (Composite<T>) {
    using It = Bracketed<T>;
    return It::kPair[0] + old_shapes(typename It::Types()) + It::kPair[1];
  } else if constexpr (std::is_arithmetic_v<T>) {
    return (std::is_floating_point_v<T> ? 'f'
            : std::is_signed_v<T>       ? 'i'
                                        : 'u') +
           std::to_string(8 * sizeof(T));
  } else if constexpr (is_savable<T>()) {
    return '#' + std::to_string(to_bytes(T()).size());
  } else {
    return {};
  }
}

}  // namespace weft::internal
