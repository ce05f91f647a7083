#include "runtime/chips/netlist.h"

#include <algorithm>
#include <limits>
#include <map>
#include <optional>
#include <set>
#include <string_view>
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
  for (const WiredEndpoint& wire : recipe.wires) list.nets[numbers[wire.net]].wire = &wire.endpoint;
  return numbers;
}

bool may_end_early(const Recipe& recipe) {
  const std::string_view control = recipe.library_control;
  return recipe.role != Role::kEndlessSink &&
         (recipe.control != nullptr || !(control.ends_with('+') || control == "R*W"));
}

std::optional<std::size_t> only_output(const Netlist::Leaf& leaf) {
  std::optional<std::size_t> found;
  for (std::size_t pin = 0; pin < leaf.nets.size(); ++pin) {
    if (leaf.recipe->pins[pin].type.side == kRead) continue;
    if (found) return std::nullopt;
    found = leaf.nets[pin];
  }
  return found;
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

std::vector<const Recipe*> fibres_in(const RecipePtr& recipe) {
  std::vector<const Recipe*> fibres;
  for (std::vector<RecipePtr> left = {recipe}; !left.empty();) {
    const RecipePtr next = std::move(left.back());
    left.pop_back();
    if (next == nullptr) continue;
    const Netlist list = flatten(next, Flatten::kToRun);
    for (const Netlist::Leaf& leaf : list.leaves) {
      fibres.push_back(leaf.recipe);
      for (const auto& inner : leaf.recipe->inner) left.push_back(inner.lock());
    }
  }
  return fibres;
}

// Chips and nets are the nodes of a graph. What is left when its branches are pruned is in loops.
std::vector<bool> nets_in_loops(const Netlist& list) {
  const std::size_t nets = list.nets.size();
  std::vector<std::size_t> degree(nets + list.leaves.size());
  std::vector<std::size_t> neighbours(degree.size());  // Xored, which gives the last one left.
  for (std::size_t leaf = nets; leaf < degree.size(); ++leaf) {
    for (const std::size_t net : list.leaves[leaf - nets].nets) {
      if (list.nets[net].external()) continue;
      ++degree[net];
      ++degree[leaf];
      neighbours[net] ^= leaf;
      neighbours[leaf] ^= net;
    }
  }
  for (std::size_t start = 0; start < degree.size(); ++start) {
    for (std::size_t tip = start; degree[tip] == 1; tip = neighbours[tip]) {
      degree[tip] = 0;
      --degree[neighbours[tip]];
      neighbours[neighbours[tip]] ^= tip;
    }
  }
  std::vector<bool> looped(nets);
  for (std::size_t net = 0; net < nets; ++net) looped[net] = degree[net] > 0;
  return looped;
}

std::vector<std::size_t> course_of(const Netlist& list, std::size_t source) {
  std::vector<std::size_t> course;
  std::set<std::size_t> seen;
  std::size_t length = 0;
  for (std::optional<std::size_t> net = only_output(list.leaves[source]);
       net && !list.nets[*net].external() && seen.insert(*net).second;) {
    course.push_back(*net);
    const auto& readers = list.nets[*net].terminals[kRead];
    for (const Netlist::Terminal& reader : readers) {
      if (may_end_early(*list.leaves[reader.leaf].recipe)) length = course.size();
    }
    net = readers.size() == 1 ? only_output(list.leaves[readers.front().leaf]) : std::nullopt;
  }
  course.resize(length);
  return course;
}

}  // namespace weft::internal
