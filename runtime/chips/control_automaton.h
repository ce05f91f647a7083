// One chip's control type, as the automaton whose states are the places in its expression.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <string_view>
#include <vector>

#include "runtime/chips/recipe.h"

namespace weft::internal {

class ControlAutomaton {
 public:
  // State `s` waits at pin `pin(s)`, but for this one.
  using State = std::uint8_t;
  static constexpr State kEnded = 0;

  // Throws `std::invalid_argument`, with the place, if it is malformed or names over 255 events.
  ControlAutomaton(std::string_view expression, std::span<const PinInfo> pins);

  // The recipe's, or null if it declares none.
  static std::shared_ptr<const ControlAutomaton> of(const Recipe& recipe);

  std::size_t pin(State state) const { return pins_[state]; }
  const std::vector<State>& first() const { return next_[kEnded]; }
  const std::vector<State>& after(State state) const { return next_[state]; }

 private:
  class Parser;

  std::vector<std::size_t> pins_ = {0};
  std::vector<std::vector<State>> next_ = {{}};
};

// The pins that one word names: a pin, or a run of R and W. Throws `std::invalid_argument`.
std::vector<std::size_t> pins_named(std::string_view word, std::span<const PinInfo> pins);

}  // namespace weft::internal
