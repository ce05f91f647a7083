// `check` and `ControlType`: two questions put to a network's state space.
#include "weft/chips/control.h"

#include <algorithm>
#include <set>

#include "absl/strings/str_join.h"
#include "absl/strings/str_split.h"
#include "runtime/chips/disjoint_sets.h"
#include "runtime/chips/state_space.h"

namespace weft {
namespace internal {
namespace {

using Id = StateSpace::Id;
constexpr Id kNone = StateSpace::kNone;

absl::Status too_many_states(const CheckOptions& options) {
  return absl::ResourceExhaustedError(
      "weft: the network has over " + std::to_string(options.max_states) +
      " states. Raise CheckOptions::max_states, or give a control type to a part of it");
}

// Chips can wait for each other only around a loop of nets, in whatever directions.
bool has_loop(const Netlist& list) {
  DisjointSets joined;
  for (std::size_t i = 0; i < list.leaves.size() + list.nets.size(); ++i) joined.add();
  for (std::size_t chip = 0; chip < list.leaves.size(); ++chip) {
    for (const std::size_t net : list.leaves[chip].nets) {
      if (!list.nets[net].external() && !joined.join(chip, list.leaves.size() + net)) return true;
    }
  }
  return false;
}

std::string pin_name(const Netlist& list, std::size_t chip, std::size_t pin) {
  return list.leaves[chip].name + "." + list.leaves[chip].recipe->pins[pin].name;
}

void describe_step(const StateSpace& space, const StateSpace::Node& node,
                   std::vector<std::string>& events) {
  const Netlist& list = space.netlist();
  const std::string* before = node.parent == kNone ? nullptr : &space.nodes()[node.parent].state;
  const StateSpace::Event& event = node.event;
  const auto end = [&](Id chip) -> std::string {
    if (chip == kNone) return list.nets[event.net].external() ? "outside" : "buffer";
    return space.declared(chip) ? pin_name(list, chip, space.pin_at(*before, chip))
                                : list.leaves[chip].name;
  };
  if (event.net != kNone) events.push_back(end(event.writer) + " -> " + end(event.reader));
  for (std::size_t chip = 0; chip < list.leaves.size(); ++chip) {
    if (space.ended(node.state, chip) && (before == nullptr || !space.ended(*before, chip))) {
      events.push_back(list.leaves[chip].name + " ends");
    }
  }
}

void describe_lock_up(const StateSpace& space, CheckResult& result) {
  std::vector<const StateSpace::Node*> path = {&space.nodes().back()};
  while (path.back()->parent != kNone) path.push_back(&space.nodes()[path.back()->parent]);
  for (auto node = path.rbegin(); node != path.rend(); ++node) {
    describe_step(space, **node, result.events);
  }

  const std::string& state = path.front()->state;
  std::vector<std::string> waits;
  for (const std::size_t chip : space.locked(state)) {
    const Netlist::Leaf& leaf = space.netlist().leaves[chip];
    const PinInfo& pin = leaf.recipe->pins[space.pin_at(state, chip)];
    waits.push_back(leaf.name + (pin.type.side == kRead ? " waits to read " : " waits to write ") +
                    pin.name);
  }
  result.status = absl::FailedPreconditionError(
      "weft: the network can lock up: " + absl::StrJoin(waits, ", ") +
      (result.events.empty() ? ". That is so from the start"
                             : ". That comes after: " + absl::StrJoin(result.events, "; ")));
}

// The states that the network may be in after `events`.
std::set<Id> states_after(const StateSpace& space, std::string_view events) {
  const std::vector<PinInfo>& pins = space.recipe().pins;
  const auto hidden = [&](const StateSpace::Event& event) { return event.net >= pins.size(); };
  const auto close = [&](std::set<Id> states) {
    for (std::vector<Id> pending(states.begin(), states.end()); !pending.empty();) {
      const Id id = pending.back();
      pending.pop_back();
      space.for_each_step(space.nodes()[id].state, [&](const auto& event, const std::string& next) {
        if (hidden(event) && states.insert(space.id_of(next)).second) {
          pending.push_back(space.id_of(next));
        }
      });
    }
    return states;
  };

  std::set<Id> states;
  for (Id id = 0; id < space.nodes().size() && space.nodes()[id].parent == kNone; ++id) {
    states.insert(id);
  }
  states = close(std::move(states));
  const std::vector<std::string> words =
      absl::StrSplit(std::string(events), ' ', absl::SkipEmpty());
  for (const std::string& word : words) {
    for (const std::size_t pin : pins_named(word, pins)) {
      std::set<Id> moved;
      for (const Id id : states) {
        space.for_each_step(space.nodes()[id].state,
                            [&](const auto& event, const std::string& next) {
                              if (event.net == pin) moved.insert(space.id_of(next));
                            });
      }
      states = close(std::move(moved));
    }
  }
  return states;
}

}  // namespace

CheckResult check_recipe(const RecipePtr& recipe, const CheckOptions& options) {
  CheckResult result;
  StateSpace space(recipe);
  if (!has_loop(space.netlist())) return result;
  for (std::size_t chip = 0; chip < space.netlist().leaves.size(); ++chip) {
    if (space.declared(chip)) continue;
    result.warnings.push_back(space.netlist().leaves[chip].name +
                              " has no control type, so a lock-up through it cannot be found");
  }
  bool locked = false;
  const auto is_locked = [&](const std::string& state) {
    return locked = !space.locked(state).empty();
  };
  if (!space.explore(options.max_states, is_locked)) result.status = too_many_states(options);
  if (locked) describe_lock_up(space, result);
  return result;
}

}  // namespace internal

absl::StatusOr<ControlType> ControlType::compose(const internal::RecipePtr& recipe,
                                                 const CheckOptions& options) {
  auto space = std::make_shared<internal::StateSpace>(recipe);
  for (std::size_t chip = 0; chip < space->netlist().leaves.size(); ++chip) {
    if (space->declared(chip)) continue;
    return absl::FailedPreconditionError("weft: " + space->netlist().leaves[chip].name +
                                         " has no control type: give it one with with_control");
  }
  if (!space->explore(options.max_states, [](const std::string&) { return false; })) {
    return internal::too_many_states(options);
  }
  ControlType type;
  type.space_ = std::move(space);
  return type;
}

bool ControlType::allows(std::string_view events) const {
  return !internal::states_after(*space_, events).empty();
}

bool ControlType::may_end_after(std::string_view events) const {
  return std::ranges::any_of(internal::states_after(*space_, events), [this](internal::Id id) {
    for (std::size_t chip = 0; chip < space_->netlist().leaves.size(); ++chip) {
      if (!space_->ended(space_->nodes()[id].state, chip)) return false;
    }
    return true;
  });
}

std::size_t ControlType::states() const { return space_->nodes().size(); }

}  // namespace weft
