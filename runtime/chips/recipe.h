// Recipes are immutable trees, so joining two is constant work.
#pragma once

#include <cstddef>
#include <memory>
#include <source_location>
#include <string>
#include <vector>

#include "weft/chips/internal/recipe.h"

namespace weft::internal {

class ControlAutomaton;

struct PinInfo {
  std::string name;
  PinType type;
  std::size_t capacity = 0;
};

// A channel from outside, bound to one of a network's nets.
struct WiredEndpoint {
  std::size_t net;
  AnyEndpoint endpoint;
};

struct Recipe {
  struct Part {
    RecipePtr chip;
    std::vector<std::size_t> nets;  // For each of its pins.
  };

  std::string name;
  std::vector<PinInfo> pins;
  std::source_location site;

  // The order of its reads and writes, as the user declared it or else as the library spells it.
  std::shared_ptr<const ControlAutomaton> control;
  const char* library_control = "";

  Role role = Role::kOrdinary;

  // Either one fibre,
  std::shared_ptr<Body> body;
  Shortcut shortcut = nullptr;
  std::vector<std::weak_ptr<const Recipe>> inner;  // As in `Label`.

  // or a network. A net that is wired, or is a pin of this recipe, has pins of one direction only.
  std::vector<Part> parts;
  std::size_t net_count = 0;
  std::vector<std::size_t> pin_nets;
  std::vector<WiredEndpoint> wires;
};

// The deleter takes constant stack however deep the tree is.
RecipePtr share(Recipe recipe);

// Throws UsageError for an empty chip.
const Recipe& checked(const RecipePtr& recipe);

// Gives each pin its default name.
void name_pins(std::vector<PinInfo>& pins);

}  // namespace weft::internal
