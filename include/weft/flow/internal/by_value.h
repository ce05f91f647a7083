// Warning of a function that is meant to change a state, and takes a copy of it.
#pragma once

#include <type_traits>

#include "weft/core/internal/config.h"

namespace weft::internal {

// Taking the address of the call operator as one type deduces any `auto`, and compiles the body
// only if that type is a true match.
template <typename F, typename... Parameters>
concept TakesExactly = std::is_convertible_v<F, void (*)(Parameters...)> || requires {
  static_cast<void (F::*)(Parameters...) const>(&F::operator());
} || requires { static_cast<void (F::*)(Parameters...)>(&F::operator()); };

template <typename F>
[[deprecated(
    "The function takes its state by value, so what it does to it is lost. Take State&, or "
    "const State& if it only reads.")]] void
state_is_copied() {}

// `F` is called with a `State&`, a `T` and `Rest`. A copy of a pointer leads to the same state.
template <typename F, typename State, typename T, typename... Rest>
void check_state_is_not_copied() {
  if constexpr (!std::is_empty_v<State> && !requires(State state) { *state, state == nullptr; }) {
    if constexpr (TakesExactly<F, State, T, Rest...> || TakesExactly<F, State, T&&, Rest...> ||
                  TakesExactly<F, State, const T&, Rest...> ||
                  TakesExactly<F, State, T&, Rest...>) {
      state_is_copied<F>();
    }
  }
}

}  // namespace weft::internal
