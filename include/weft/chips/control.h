// Control types: the order in which a chip uses its pins, and finding lock-ups from them.
//
//   weft::chip(add).named("add", "a", "b", "sum").with_control("(a b sum)+")
//
// A control type is a regular expression over the names of the pins, with `|`, `*`, `+`, `?`,
// parentheses, and `()` for nothing. `R` and `W` stand for the only input and the only output, and
// need no spaces between them. Where there is a choice, the chip makes it. A chip ends at the end
// of its expression, but a final `+` repeats for ever: `(RW)+` ends only by starving or being
// blocked.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "weft/chips/chip.h"

namespace weft {

// For `check`.
struct CheckOptions {
  // Past this many states of the whole network, the answer is ResourceExhausted.
  std::size_t max_states = 250'000;
};

// What `check` found.
struct CheckResult {
  // OK, or FailedPrecondition that describes a lock-up and the way to it.
  absl::Status status;

  // A shortest run that leads to the lock-up, such as "a.out -> b.in" and "b ends".
  std::vector<std::string> events;

  // Such as a pin that nothing can answer, or a chip that could not be checked.
  std::vector<std::string> warnings;
};

namespace internal {

class StateSpace;

CheckResult check_recipe(const RecipePtr& recipe, const CheckOptions& options);

}  // namespace internal

// Looks, without running anything, for a way that chips could come to wait only for each other. The
// collector would reclaim them, with their work undone. Ending by starvation or blockage is normal,
// and is not reported. A chip with no control type is taken to be always ready, with a warning.
template <typename... Pins>
CheckResult check(const Chip<Pins...>& chip, const CheckOptions& options = {}) {
  return internal::check_recipe(internal::ChipAccess::recipe(chip), options);
}

// The automaton of a chip at its own pins, composed from the control types of its parts.
class ControlType {
 public:
  // Gives ResourceExhausted past `max_states`.
  template <typename... Pins>
  static absl::StatusOr<ControlType> of(const Chip<Pins...>& chip,
                                        const CheckOptions& options = {}) {
    return compose(internal::ChipAccess::recipe(chip), options);
  }

  // Whether the chip could begin with these events: pin names, or such as "RRW". Throws
  // `std::invalid_argument` for a name that is not a pin.
  bool allows(std::string_view events) const;

  // Whether it could end after them, with none of its own pins starved or blocked.
  bool may_end_after(std::string_view events) const;

  // How many states it has.
  std::size_t states() const;

 private:
  static absl::StatusOr<ControlType> compose(const internal::RecipePtr& recipe,
                                             const CheckOptions& options);

  std::shared_ptr<const internal::StateSpace> space_;
};

}  // namespace weft
