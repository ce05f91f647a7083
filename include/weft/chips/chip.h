// Chips: recipes for fibres, with typed pins.
//
//   weft::Task<> squares(weft::In<int> in, weft::Out<int> out);
//   weft::Transducer<int, int> stage = weft::chip(squares);
#pragma once

#include <array>
#include <cstddef>
#include <memory>
#include <source_location>
#include <span>
#include <string_view>
#include <tuple>
#include <type_traits>
#include <utility>

#include "weft/chips/internal/recipe.h"
#include "weft/chips/internal/signature.h"
#include "weft/core/entry.h"

namespace weft {
namespace internal {
struct ChipAccess;
}  // namespace internal

// Each of `Pins` is an `In<T>` or an `Out<T>`. A chip is immutable and cheap to copy, and any
// number of threads may start one at once: each fibre gets its own copy of what the chip was made
// from. If that cannot be copied, a second start throws UsageError.
//
// An endpoint that was bound into a chip stays open while any copy of the chip lives. Starting the
// last copy as an rvalue hands it over.
template <typename... Pins>
class Chip {
  static_assert((internal::PinTraits<Pins>::kIsPin && ...),
                "A chip's pins are weft::In<T> and weft::Out<T>, taken by value.");
  static constexpr bool kClosed = sizeof...(Pins) == 0;

 public:
  // Starting an empty chip, or joining it to another, throws UsageError.
  Chip() = default;

  explicit operator bool() const noexcept { return recipe_ != nullptr; }

  // A task to spawn, which runs the chip on these endpoints.
  Task<> operator()(Pins... pins) const& { return Chip(*this)(std::move(pins)...); }
  Task<> operator()(Pins... pins) && {
    if constexpr (kClosed) {
      return internal::run_closed(std::move(recipe_));
    } else {
      std::array erased = {internal::PinTraits<Pins>::erase(std::move(pins))...};
      return internal::start_recipe(std::move(recipe_), erased);
    }
  }

  // A chip with no pins can be run, spawned or awaited. The task ends when all its fibres have. If
  // one throws, the others are cancelled and the task throws the same.
  operator Task<>() const&
    requires kClosed
  {
    return internal::run_closed(recipe_);
  }
  operator Task<>() &&
    requires kClosed
  {
    return internal::run_closed(std::move(recipe_));
  }

  // The same chip under a name, for messages and drawings, and optionally with a name for each pin.
  // Unnamed pins are "in" and "out", or "in0", "in1" and so on where there are several.
  template <typename... Names>
  [[nodiscard]] Chip named(std::string_view name, const Names&... pin_names) const {
    static_assert(sizeof...(Names) == 0 || sizeof...(Names) == sizeof...(Pins),
                  "Give a name to every pin, or to none.");
    const std::array<std::string_view, sizeof...(Names)> names = {pin_names...};
    return Chip(internal::rename(recipe_, name, names));
  }

  // The same chip, declaring the order of its reads and writes: see weft/chips/control.h. Throws
  // `std::invalid_argument` if `expression` is malformed.
  [[nodiscard]] Chip with_control(std::string_view expression) const {
    return Chip(internal::declare_control(recipe_, expression));
  }

 private:
  friend internal::ChipAccess;

  explicit Chip(internal::RecipePtr recipe) noexcept : recipe_(std::move(recipe)) {}

  internal::RecipePtr recipe_;
};

// A chip with one output.
template <typename T>
using Source = Chip<Out<T>>;

// A chip with one input and one output.
template <typename T, typename U>
using Transducer = Chip<In<T>, Out<U>>;

// A chip with one input.
template <typename T>
using Sink = Chip<In<T>>;

// A chip with no pins, which can be run, spawned or awaited.
using Pipeline = Chip<>;

namespace internal {

// For a chip that has read to the end of `channel`, and is about to write what it has gathered. It
// throws the stream's failure if that came from `Out::fail`, or the fibre is strict.
void refuse_broken_stream(ChannelState& channel);

// For a chip that is about to take the end of its input for the whole of it.
template <typename T>
void check_end(const In<T>& in) {
  refuse_broken_stream(*EndpointAccess::of(in).checked());
}

struct ChipAccess {
  template <typename... Pins>
  static RecipePtr recipe(Chip<Pins...> chip) noexcept {
    return std::move(chip.recipe_);
  }
  template <typename C>
  static C wrap(RecipePtr recipe) noexcept {
    return C(std::move(recipe));
  }
};

template <typename... Pins>
Chip<Pins...> chip_from_body(std::unique_ptr<Body> body, const Label& label) {
  static constexpr std::array<PinType, sizeof...(Pins)> kTypes = {PinTraits<Pins>::kType...};
  return ChipAccess::wrap<Chip<Pins...>>(make_recipe(std::move(body), kTypes, label));
}

// `Bound` is a tuple of a callable and its leading arguments.
template <typename Bound, typename... Pins>
class CoroutineBody final : public Body {
 public:
  explicit CoroutineBody(Bound bound) : bound_(std::move(bound)) {}

  Task<> start(std::span<AnyEndpoint> pins, bool last) override {
    return start(bound_.instance(last), pins, std::index_sequence_for<Pins...>(),
                 std::make_index_sequence<std::tuple_size_v<Bound>>());
  }

  bool starts_once() const noexcept override { return !kCopyable<Bound>; }

 private:
  template <std::size_t... kPin, std::size_t... kBound>
  static Task<> start(Bound bound, [[maybe_unused]] std::span<AnyEndpoint> pins,
                      std::index_sequence<kPin...> /*pins*/,
                      std::index_sequence<kBound...> /*bound*/) {
    return call_kept_alive({}, std::move(std::get<kBound>(bound))...,
                           PinTraits<Pins>::take(pins[kPin])...);
  }

  Original<Bound> bound_;
};

// The chip whose fibre is `callable(arguments..., pins...)`.
template <typename... Pins, typename F, typename... Arguments>
Chip<Pins...> make_chip(const Label& label, F callable, Arguments... arguments) {
  using Bound = std::tuple<F, Arguments...>;
  return chip_from_body<Pins...>(std::make_unique<CoroutineBody<Bound, Pins...>>(
                                     Bound(std::move(callable), std::move(arguments)...)),
                                 label);
}

template <typename F, typename... Arguments>
auto deduce_chip(std::source_location site, F callable, Arguments... arguments) {
  static_assert(HasSignature<F>,
                "weft::chip reads the pins from the parameters, so the callable cannot be generic "
                "or overloaded.");
  using Parameters = typename Signature<F>::Parameters;
  constexpr std::size_t kBound = sizeof...(Arguments);
  static_assert(kBound <= std::tuple_size_v<Parameters>, "weft::chip has too many arguments.");
  return [&]<std::size_t... kPin>(std::index_sequence<kPin...>) {
    return make_chip<std::remove_cvref_t<std::tuple_element_t<kBound + kPin, Parameters>>...>(
        Label("chip", "", 0, site).as(Role::kUsersOwn), std::move(callable),
        std::move(arguments)...);
  }(std::make_index_sequence<std::tuple_size_v<Parameters> - kBound>());
}

}  // namespace internal

// Makes a chip from a coroutine whose last parameters are its pins. Up to four arguments for the
// parameters before those may follow. The chip owns them, and the callable.
template <typename F, typename A1 = internal::NoArgument, typename A2 = internal::NoArgument,
          typename A3 = internal::NoArgument, typename A4 = internal::NoArgument>
auto chip(F callable, A1 a1 = {}, A2 a2 = {}, A3 a3 = {}, A4 a4 = {},
          std::source_location site = std::source_location::current()) {
  return internal::with_given(
      [&](auto&&... given) {
        return internal::deduce_chip(site, std::move(callable),
                                     std::forward<decltype(given)>(given)...);
      },
      std::move(a1), std::move(a2), std::move(a3), std::move(a4));
}

}  // namespace weft
