#include "runtime/chips/recipe.h"

#include <algorithm>
#include <array>
#include <stdexcept>
#include <utility>

#include "runtime/core/base/thread_state.h"

namespace weft::internal {

RecipePtr share(Recipe recipe) {
  return {new Recipe(std::move(recipe)), [](Recipe* unused) {
            without_recursion([](void* object) { delete static_cast<Recipe*>(object); }, unused);
          }};
}

const Recipe& checked(const RecipePtr& recipe) {
  if (recipe == nullptr) {
    throw_usage_error("weft: the chip is empty: it was default-constructed or moved from");
  }
  return *recipe;
}

void name_pins(std::vector<PinInfo>& pins) {
  std::array<int, 2> total = {};
  std::array<int, 2> seen = {};
  for (const PinInfo& pin : pins) ++total[pin.type.side];
  for (PinInfo& pin : pins) {
    pin.name = pin.type.side == kRead ? "in" : "out";
    if (total[pin.type.side] > 1) pin.name += std::to_string(seen[pin.type.side]++);
  }
}

RecipePtr make_recipe(std::unique_ptr<Body> body, std::span<const PinType> pins,
                      const Label& label) {
  Recipe recipe;
  recipe.name = label.name;
  recipe.site = label.site;
  recipe.role = label.role;
  recipe.inner = label.inner;
  recipe.library_control = label.control;
  recipe.body = std::move(body);
  for (const PinType& type : pins) {
    recipe.pins.push_back({"", type, type.side == kRead ? label.input_capacity : 0});
  }
  name_pins(recipe.pins);
  return share(std::move(recipe));
}

RecipePtr pipe_recipes(RecipePtr left, RecipePtr right) {
  constexpr std::size_t kInput = 0;
  constexpr std::size_t kJoint = 1;
  constexpr std::size_t kOutput = 2;
  const bool has_input = checked(left).pins.size() == 2;
  const bool has_output = checked(right).pins.size() == 2;

  Recipe recipe;
  recipe.net_count = 3;
  if (has_input) {
    recipe.pins.push_back(left->pins.front());
    recipe.pin_nets.push_back(kInput);
  }
  if (has_output) {
    recipe.pins.push_back(right->pins.back());
    recipe.pin_nets.push_back(kOutput);
  }
  name_pins(recipe.pins);
  recipe.parts.push_back(
      {std::move(left), has_input ? std::vector{kInput, kJoint} : std::vector{kJoint}});
  recipe.parts.push_back(
      {std::move(right), has_output ? std::vector{kJoint, kOutput} : std::vector{kJoint}});
  return share(std::move(recipe));
}

RecipePtr add_shortcut(const RecipePtr& stage, Shortcut shortcut) {
  Recipe hinted = checked(stage);
  hinted.shortcut = shortcut;
  return share(std::move(hinted));
}

RecipePtr rename(const RecipePtr& recipe, std::string_view name,
                 std::span<const std::string_view> pins) {
  Recipe renamed = checked(recipe);
  renamed.name = name;
  for (std::size_t i = 0; i < pins.size(); ++i) {
    if (pins[i].empty() || std::count(pins.begin(), pins.end(), pins[i]) > 1) {
      throw std::invalid_argument("weft: the pins of chip \"" + renamed.name +
                                  "\" need names that differ and are not empty");
    }
    renamed.pins[i].name = pins[i];
  }
  return share(std::move(renamed));
}

}  // namespace weft::internal
