// For chips that run another chip inside them.
#pragma once

#include <memory>
#include <span>
#include <utility>

#include "runtime/chips/recipe.h"
#include "weft/core/vector.h"

namespace weft::internal {

// A wrapper holds these until it knows that the inner chip did not fail, or whoever reads them
// would take a failure for the end of the stream.
using HeldOutputs = weft::vector<Endpoint<kWrite>>;

// A recipe like `inner`, whose fibre is `wrapper(task, outputs)` for the task that starts `inner`.
template <typename Wrapper>
RecipePtr wrap_recipe(RecipePtr inner, std::string name, Wrapper wrapper) {
  class WrappingBody final : public Body {
   public:
    WrappingBody(RecipePtr recipe, Wrapper around)
        : wrapper_(std::move(around)), recipe_(std::move(recipe)) {}

    Task<> start(std::span<AnyEndpoint> pins, bool last) override {
      HeldOutputs outputs;
      for (const AnyEndpoint& pin : pins) outputs.push_back(pin.out);
      return wrapper_(start_recipe(recipe_.instance(last), pins), std::move(outputs));
    }

   private:
    Wrapper wrapper_;  // It outlives the recipe, which may point to what it holds.
    Original<RecipePtr> recipe_;
  };

  Recipe outer;
  outer.name = std::move(name);
  outer.pins = checked(inner).pins;
  outer.site = inner->site;
  outer.role = inner->role;
  outer.inner = {inner};
  outer.control = inner->control;
  outer.library_control = inner->library_control;
  outer.body = std::make_shared<WrappingBody>(std::move(inner), std::move(wrapper));
  return share(std::move(outer));
}

}  // namespace weft::internal
