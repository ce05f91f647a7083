// One description of a type of your own.
//
//   struct Sale {
//     std::string user;
//     std::int64_t cents = 0;
//
//     static constexpr auto fields() {
//       return weft::flow::fields("user", &Sale::user, "cents", &Sale::cents);
//     }
//   };
#pragma once

#include <array>
#include <cstddef>
#include <string_view>
#include <tuple>
#include <type_traits>
#include <utility>

#include "weft/core/internal/config.h"

namespace weft {
namespace internal {

template <typename... Pointers>
struct Fields {
  constexpr bool has_distinct_names() const {
    for (std::size_t i = 0; i < names.size(); ++i) {
      for (std::size_t j = 0; j < i; ++j) {
        if (names[i] == names[j]) return false;
      }
    }
    return true;
  }

  constexpr bool has_distinct_members() const {
    const auto count = []<typename P>(P one, Pointers... all) {
      const auto is_same = [one]<typename Q>(Q other) {
        if constexpr (std::is_same_v<P, Q>) return one == other;
        return false;
      };
      return (0 + ... + (is_same(all) ? 1 : 0));
    };
    return std::apply([&](Pointers... all) { return ((count(all, all...) == 1) && ...); },
                      pointers);
  }

  std::array<std::string_view, sizeof...(Pointers)> names;
  std::tuple<Pointers...> pointers;
};

template <typename... Pointers>
void accept_fields(const Fields<Pointers...>&);

// Those of a base class say nothing of what `T` has added.
template <typename T, typename... Member, typename... Class>
constexpr bool inherits_fields(const Fields<Member Class::*...>& /*fields*/) {
  return ([] {
    if constexpr (requires { &T::fields == &Class::fields; }) {
      return !std::is_same_v<T, Class> && &T::fields == &Class::fields;
    }
    return false;
  }() || ...);
}

template <typename T>
concept HasFields = requires { accept_fields(T::fields()); } && !inherits_fields<T>(T::fields());

// Calls `visit(name, pointer)` for each field of `T`, in order.
template <typename T, typename Visit>
[[gnu::always_inline]] inline void for_each_field(Visit visit) {
  constexpr auto kFields = T::fields();
  static_assert(kFields.has_distinct_names(), "Two fields of one type have the same name.");
  static_assert(kFields.has_distinct_members(), "Two fields of one type have the same member.");
  std::size_t index = 0;
  std::apply([&](auto... pointer) { (visit(kFields.names[index++], pointer), ...); },
             kFields.pointers);
}

template <typename... Arguments>
inline constexpr bool kAreFields = sizeof...(Arguments) == 0;
template <typename Name, typename Pointer, typename... Rest>
inline constexpr bool kAreFields<Name, Pointer, Rest...> =
    std::is_convertible_v<Name, std::string_view> && std::is_member_object_pointer_v<Pointer> &&
    kAreFields<Rest...>;

}  // namespace internal

namespace flow {

// What a type's `static constexpr auto fields()` returns. Give a name and then a pointer to the
// member, for each member that is part of the value. Weft then saves the type in checkpoints,
// converts it when it gains a field, counts its memory, and hashes and compares it as a key unless
// it has a hash of its own. The type needs a default constructor to be saved. A derived class needs
// a `fields` of its own.
//
// A field may be a number, an enum, a string, a time, another type with `fields` or `serialize`, or
// a standard container, tuple, optional or variant of those.
template <typename... Arguments>
constexpr auto fields(Arguments... arguments) {
  static_assert(internal::kAreFields<Arguments...>,
                "Give flow::fields a name and then a pointer to a data member, for each field.");
  const std::tuple<Arguments...> all(arguments...);
  constexpr std::size_t kCount = internal::kAreFields<Arguments...> ? sizeof...(Arguments) / 2 : 0;
  return [&]<std::size_t... kIndex>(std::index_sequence<kIndex...>) {
    return internal::Fields<std::tuple_element_t<2 * kIndex + 1, std::tuple<Arguments...>>...>{
        {std::get<2 * kIndex>(all)...}, {std::get<2 * kIndex + 1>(all)...}};
  }(std::make_index_sequence<kCount>());
}

}  // namespace flow
}  // namespace weft
