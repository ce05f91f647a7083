// Circuits: chips joined pin to pin, in any shape.
//
//   weft::Circuit circuit;
//   auto [a, b, sum] = circuit.add(weft::chip(add).named("add", "a", "b", "sum"));
//   auto [ones] = circuit.add(weft::chips::source(1));
//   circuit.connect(ones, b);
//   weft::Transducer<int, int> increment = circuit.as_chip(a, sum);
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <span>
#include <string>
#include <tuple>
#include <type_traits>
#include <utility>

#include "weft/chips/control.h"

namespace weft {
namespace internal {

struct PinId {
  std::uint64_t circuit;
  std::size_t index;
};

std::string draw_recipe(const RecipePtr& recipe);

}  // namespace internal

// One pin of a chip in a circuit. `End` is `In<T>` or `Out<T>`.
template <typename End>
class Pin {
 private:
  friend class Circuit;
  explicit Pin(internal::PinId id) : id_(id) {}

  internal::PinId id_;
};

// A builder, for one thread at a time. A pin of another circuit is a UsageError.
class Circuit {
 public:
  explicit Circuit(std::string name = "circuit");
  Circuit(Circuit&& other) noexcept;
  Circuit& operator=(Circuit&& other) noexcept;
  ~Circuit();

  // Gives the chip's pins, in order.
  template <typename... Ends>
  std::tuple<Pin<Ends>...> add(Chip<Ends...> chip) {
    [[maybe_unused]] internal::PinId next = add_part(internal::ChipAccess::recipe(std::move(chip)));
    return std::tuple<Pin<Ends>...>{Pin<Ends>({next.circuit, next.index++})...};
  }

  // Puts the pins, and all that any is connected to, on one channel: a net. Each value that is
  // written there goes to one reader.
  template <typename First, typename... Rest>
  void connect(Pin<First> first, Pin<Rest>... rest) {
    static_assert(
        (std::is_same_v<typename First::value_type, typename Rest::value_type> && ...),
        "Pins that are connected must carry the same type. Put a chips::function between them.");
    join(std::array{first.id_, rest.id_...});
  }

  // Gives an endpoint of a channel of yours to a pin, and to those connected to it, which must all
  // have its direction. The circuit keeps a copy, so start it as an rvalue if that stream is to
  // end.
  template <typename End, typename PinEnd>
  void wire(End endpoint, Pin<PinEnd> pin) {
    static_assert(std::is_same_v<End, PinEnd>,
                  "Wire an In<T> to an input pin of T, and an Out<T> to an output pin of T.");
    attach(internal::PinTraits<End>::erase(std::move(endpoint)), pin.id_);
  }

  // The circuit as a chip whose own pins are these, each standing for its net as a wire would.
  //
  // Throws UsageError, naming the pins, if any is neither connected, wired nor given here. A net of
  // only inputs or only outputs is a warning.
  template <typename... Ends>
  Chip<Ends...> as_chip(Pin<Ends>... pins) const& {
    const std::array<internal::PinId, sizeof...(Ends)> ids = {pins.id_...};
    return internal::ChipAccess::wrap<Chip<Ends...>>(build(ids));
  }
  template <typename... Ends>
  Chip<Ends...> as_chip(Pin<Ends>... pins) && {
    const Circuit taken = std::move(*this);
    return taken.as_chip(pins...);
  }

  // A circuit can be run, spawned or awaited as `as_chip()` can. The task throws what that would.
  operator Task<>() const&;
  operator Task<>() &&;

  // Where `as_chip` sends warnings, in place of standard error.
  void on_warning(std::function<void(const std::string&)> handler);

  // As `weft::check`, with the errors and warnings of the wiring too.
  CheckResult check(const CheckOptions& options = {}) const;

  // For Graphviz. It draws an unfinished circuit too.
  std::string to_dot() const;

 private:
  class State;

  State& state() const;
  internal::PinId add_part(internal::RecipePtr chip);
  void join(std::span<const internal::PinId> pins);
  void attach(internal::AnyEndpoint endpoint, internal::PinId pin);
  internal::RecipePtr build(std::span<const internal::PinId> exposed) const;

  std::unique_ptr<State> state_;
};

// Draws any chip, such as a pipeline, for Graphviz.
template <typename... Pins>
std::string to_dot(const Chip<Pins...>& chip) {
  return internal::draw_recipe(internal::ChipAccess::recipe(chip));
}

}  // namespace weft
