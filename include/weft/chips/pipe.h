// `a | b`: joins the output of one chip to the input of the next. It is associative.
//
//   Source<T>        | Transducer<T, U>   is a Source<U>
//   Transducer<T, U> | Transducer<U, V>   is a Transducer<T, V>
//   Transducer<T, U> | Sink<U>            is a Sink<T>
//   Source<T>        | Sink<T>            is a Pipeline
//
// A library chip whose input type is neither given nor clear from its function, such as `take(3)`,
// takes it from its left, or from the `Transducer` or `Sink` that it is converted to.
#pragma once

#include <type_traits>
#include <utility>

#include "weft/chips/chip.h"

namespace weft {
namespace internal {

template <typename Result, typename Written, typename Read, typename Left, typename Right>
Result pipe_chips(Left left, Right right) {
  static_assert(std::is_same_v<Written, Read>,
                "The chip on the left of | writes one type, and the chip on the right reads "
                "another. Put a chips::function between them, or give the right one its input "
                "type, as in chips::function<T>(f).");
  return ChipAccess::wrap<Result>(
      pipe_recipes(ChipAccess::recipe(std::move(left)), ChipAccess::recipe(std::move(right))));
}

}  // namespace internal

// Joins the left chip's output to the right chip's input.
template <typename T, typename R, typename U>
[[nodiscard]] Source<U> operator|(Source<T> left, Transducer<R, U> right) {
  return internal::pipe_chips<Source<U>, T, R>(std::move(left), std::move(right));
}

template <typename T, typename U, typename R, typename V>
[[nodiscard]] Transducer<T, V> operator|(Transducer<T, U> left, Transducer<R, V> right) {
  return internal::pipe_chips<Transducer<T, V>, U, R>(std::move(left), std::move(right));
}

template <typename T, typename U, typename R>
[[nodiscard]] Sink<T> operator|(Transducer<T, U> left, Sink<R> right) {
  return internal::pipe_chips<Sink<T>, U, R>(std::move(left), std::move(right));
}

template <typename T, typename R>
[[nodiscard]] Pipeline operator|(Source<T> left, Sink<R> right) {
  return internal::pipe_chips<Pipeline, T, R>(std::move(left), std::move(right));
}

namespace internal {

// A chip that waits to be told its input type. `Make` takes a `std::type_identity` of that, and may
// move from its captures.
template <typename Make>
class Untyped {
 public:
  explicit Untyped(Make make) : make_(std::move(make)) {}

  template <typename T>
  auto with_input() && {
    return make_(std::type_identity<T>());
  }

  template <typename T, typename... Rest>
  operator Chip<In<T>, Rest...>() const& {
    return Untyped(*this).template with_input<T>();
  }
  template <typename T, typename... Rest>
  operator Chip<In<T>, Rest...>() && {
    return std::move(*this).template with_input<T>();
  }

  template <typename T>
  friend auto operator|(Source<T> left, Untyped right) {
    return std::move(left) | std::move(right).template with_input<T>();
  }
  template <typename T, typename U>
  friend auto operator|(Transducer<T, U> left, Untyped right) {
    return std::move(left) | std::move(right).template with_input<U>();
  }

 private:
  Make make_;
};

template <typename Make, typename Right>
auto operator|(Untyped<Make> left, Right right) {
  return Untyped([left = std::move(left),
                  right = std::move(right)]<typename T>(std::type_identity<T>) mutable {
    return std::move(left).template with_input<T>() | std::move(right);
  });
}

// The chip that `make` gives for input type `T`: now, or once that is known.
template <typename T, typename Make>
auto for_input(Make make) {
  if constexpr (std::is_same_v<T, Deduced>) {
    return Untyped<Make>(std::move(make));
  } else {
    return make(std::type_identity<T>());
  }
}

}  // namespace internal
}  // namespace weft
