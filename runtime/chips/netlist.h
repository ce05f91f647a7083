// A recipe's tree, flattened to the fibres that it makes and the nets between them.
#pragma once

#include <cstddef>
#include <span>
#include <string>
#include <vector>

#include "absl/container/inlined_vector.h"
#include "runtime/chips/recipe.h"

namespace weft::internal {

// It points into the recipe, which must outlive it.
struct Netlist {
  struct Leaf {
    const Recipe* recipe;
    absl::InlinedVector<std::size_t, 2> nets;
    bool last;         // Nothing but the flattened pointer leads to its body.
    std::string name;  // Such as "inner/add#2": with the networks around it, and unlike any other.
  };

  struct Terminal {
    std::size_t leaf;
    std::size_t pin;
  };

  struct Net {
    bool external() const { return exposed || wire != nullptr; }

    std::array<absl::InlinedVector<Terminal, 1>, 2> terminals;  // By side.
    const ValueOps* ops = nullptr;
    std::size_t capacity = 0;
    const AnyEndpoint* wire = nullptr;
    bool exposed = false;  // Net `i` is the recipe's pin `i`.
  };

  std::vector<Leaf> leaves;
  std::vector<Net> nets;
};

enum class Flatten : std::uint8_t {
  kToRun,  // Without names.
  kToDraw,
  kToCheck,  // A network that declares a control type is one leaf.
};

Netlist flatten(const RecipePtr& recipe, Flatten purpose);

// The recipe's fibres, with those of the chips that they are known to feed, as `broadcast` does its
// sinks. A null recipe has none.
std::vector<const Recipe*> fibres_in(const RecipePtr& recipe);

// The bodies of those that are of that class.
template <typename Kind>
std::vector<Kind*> bodies_in(const RecipePtr& recipe) {
  std::vector<Kind*> found;
  for (const Recipe* fibre : fibres_in(recipe)) {
    if (auto* const body = dynamic_cast<Kind*>(fibre->body.get())) found.push_back(body);
  }
  return found;
}

// For each net, whether it is on a loop of nets, in whatever directions, or between two loops.
std::vector<bool> nets_in_loops(const Netlist& list);

// The nets that all of a source's values pass along, in order, as far as the last that has a reader
// which may end before its input does. So there are none if nothing could leave it unwanted.
std::vector<std::size_t> course_of(const Netlist& list, std::size_t source);

// Whether the caller has the only reference, and so may change what it points to.
template <typename T>
bool sole_owner(const std::shared_ptr<T>& pointer) {
  if (pointer.use_count() != 1) return false;
  // Dropping a copy orders this after the former owners, as `use_count` does not.
  std::shared_ptr<T>(pointer).reset();
  return true;
}

}  // namespace weft::internal
