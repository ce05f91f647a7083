#include "runtime/chips/netlist.h"

#include <algorithm>
#include <limits>
#include <map>
#include <utility>

namespace weft::internal {
namespace {

void add_leaf(Netlist& list, Netlist::Leaf leaf) {
  for (std::size_t pin = 0; pin < leaf.nets.size(); ++pin) {
    const PinInfo& info = leaf.recipe->pins[pin];
    Netlist::Net& net = list.nets[leaf.nets[pin]];
    net.terminals[info.type.side].push_back({list.leaves.size(), pin});
    net.ops = info.type.ops;
    net.capacity = std::max(net.capacity, info.capacity);
  }
  list.leaves.push_back(std::move(leaf));
}

// Gives each of a network's own nets its number in the list.
std::vector<std::size_t> number_nets(Netlist& list, const Netlist::Leaf& network) {
  constexpr std::size_t kUnnumbered = std::numeric_limits<std::size_t>::max();
  const Recipe& recipe = *network.recipe;
  std::vector<std::size_t> numbers(recipe.net_count, kUnnumbered);
  for (std::size_t pin = 0; pin < recipe.pin_nets.size(); ++pin) {
    numbers[recipe.pin_nets[pin]] = network.nets[pin];
  }
  for (const Recipe::Part& part : recipe.parts) {
    for (const std::size_t net : part.nets) {
      if (numbers[net] != kUnnumbered) continue;
      numbers[net] = list.nets.size();
      list.nets.emplace_back();
    }
  }
  for (const Wire& wire : recipe.wires) list.nets[numbers[wire.net]].wire = &wire.endpoint;
  return numbers;
}

}  // namespace

Netlist flatten(const RecipePtr& recipe, Flatten purpose) {
  Netlist list;
  std::map<std::string, int> uses;
  std::vector<Netlist::Leaf> pending = {{&checked(recipe), {}, sole_owner(recipe), ""}};
  for (std::size_t pin = 0; pin < recipe->pins.size(); ++pin) {
    pending.back().nets.push_back(pin);
    list.nets.emplace_back().exposed = true;
  }
  while (!pending.empty()) {
    Netlist::Leaf next = std::move(pending.back());
    pending.pop_back();
    const Recipe& current = *next.recipe;
    if (current.body != nullptr || (purpose == Flatten::kToCheck && current.control != nullptr)) {
      next.last = next.last && sole_owner(current.body);
      if (purpose != Flatten::kToRun) {
        next.name += current.name.empty() ? "pipeline" : current.name;
        if (const int nth = ++uses[next.name]; nth > 1) next.name += "#" + std::to_string(nth);
      }
      add_leaf(list, std::move(next));
      continue;
    }
    const std::vector<std::size_t> numbers = number_nets(list, next);
    if (purpose != Flatten::kToRun && !current.name.empty() && &current != recipe.get()) {
      next.name += current.name + "/";
    }
    for (auto part = current.parts.rbegin(); part != current.parts.rend(); ++part) {
      pending.push_back({part->chip.get(), {}, next.last && sole_owner(part->chip), next.name});
      for (const std::size_t net : part->nets) pending.back().nets.push_back(numbers[net]);
    }
  }
  return list;
}

}  // namespace weft::internal
