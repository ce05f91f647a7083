// Stages that are piped together in one expression call each other directly, so the compiler can
// inline them. The chip's type carries their links' types for that. They are only a hint: the fibre
// checks them when it starts.
#pragma once

#include <cstddef>
#include <span>
#include <tuple>
#include <type_traits>
#include <utility>

#include "weft/chips/internal/fusion.h"
#include "weft/chips/pipe.h"

namespace weft::internal {

// Compile time grows with the square of this.
inline constexpr std::size_t kLongestDirectRun = 12;

// A `Shortcut`.
template <typename First, typename... Rest>
std::size_t take_shortcut(std::span<Link* const> links) {
  constexpr std::size_t kLength = 1 + sizeof...(Rest);
  if (links.size() < kLength) return 0;
  Link* const* link = &links[links.size() - kLength];
  Link& first = **link;
  if (first.kind() != kind_of<First>() || (((*++link)->kind() != kind_of<Rest>()) || ...)) return 0;
  static_cast<First&>(first).template send_to<First, Rest...>();
  return kLength;
}

// A `Source` or `Transducer` whose last stages have these links.
template <typename Base, typename... Links>
class Direct : public Base {
 public:
  explicit Direct(Base chip) noexcept : Base(std::move(chip)) {}

  // Any chip with these pins will do.
  template <typename Other>
    requires std::is_convertible_v<Other, Base>
  Direct& operator=(Other&& other) {
    static_cast<Base&>(*this) = Base(std::forward<Other>(other));
    return *this;
  }
};

template <typename... Links, typename Base>
Direct<Base, Links...> direct(Base chip) {
  return Direct<Base, Links...>(std::move(chip));
}

template <typename T, typename U, typename Step>
auto direct_step(const Label& label, Step step) {
  return direct<StepLink<T, U, Step>>(fusible_step<T, U>(label, std::move(step)));
}

template <typename... Pins, typename Right, typename... Links>
[[nodiscard]] auto operator|(Chip<Pins...> left, Direct<Right, Links...> right) {
  return direct<Links...>(std::move(left) | static_cast<Right&&>(right));
}

template <typename Left, typename... Before, typename Right, typename... Links>
[[nodiscard]] auto operator|(Direct<Left, Before...> left, Direct<Right, Links...> right) {
  if constexpr (sizeof...(Links) > 1 || sizeof...(Before) == kLongestDirectRun) {
    return static_cast<Left&&>(left) | std::move(right);
  } else {
    auto last = ChipAccess::wrap<Right>(
        add_shortcut(ChipAccess::recipe(std::move(right)), take_shortcut<Before..., Links...>));
    return direct<Before..., Links...>(static_cast<Left&&>(left) | std::move(last));
  }
}

template <typename... Pins, typename... Before, typename Make>
[[nodiscard]] auto operator|(Direct<Chip<Pins...>, Before...> left, Untyped<Make> right) {
  using Written =
      typename std::tuple_element_t<sizeof...(Pins) - 1, std::tuple<Pins...>>::value_type;
  return std::move(left) | std::move(right).template with_input<Written>();
}

}  // namespace weft::internal
