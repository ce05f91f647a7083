// The parameters of a callable, where it has just one signature.
#pragma once

#include <cstddef>
#include <tuple>
#include <type_traits>

#include "weft/core/internal/config.h"

namespace weft::internal {

template <typename F>
struct Signature {};

template <typename R, typename... A, bool kNoexcept>
struct Signature<R (*)(A...) noexcept(kNoexcept)> {
  using Parameters = std::tuple<A...>;
};
template <typename R, typename C, typename... A, bool kNoexcept>
struct Signature<R (C::*)(A...) noexcept(kNoexcept)> : Signature<R (*)(A...)> {};
template <typename R, typename C, typename... A, bool kNoexcept>
struct Signature<R (C::*)(A...) const noexcept(kNoexcept)> : Signature<R (*)(A...)> {};
template <typename F>
  requires requires { &F::operator(); }
struct Signature<F> : Signature<decltype(&F::operator())> {};

template <typename F>
concept HasSignature = requires { typename Signature<F>::Parameters; };

// Stands for an input type that is to be taken from the chip on the left of `|`.
struct Deduced {};

template <typename Given, typename F, std::size_t kIndex>
struct InputOf {
  using Type = Given;
};
template <HasSignature F, std::size_t kIndex>
  requires(!std::is_member_pointer_v<F> &&
           kIndex < std::tuple_size_v<typename Signature<F>::Parameters>)
struct InputOf<Deduced, F, kIndex> {
  using Type = std::remove_cvref_t<std::tuple_element_t<kIndex, typename Signature<F>::Parameters>>;
};

// `Given`, or failing that the type of a parameter of `F`, or failing that `Deduced`.
template <typename Given, typename F, std::size_t kIndex = 0>
using Input = typename InputOf<Given, F, kIndex>::Type;

}  // namespace weft::internal
