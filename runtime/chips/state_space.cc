#include "runtime/chips/state_space.h"

#include <algorithm>
#include <utility>

namespace weft::internal {
namespace {

using State = ControlAutomaton::State;
constexpr std::size_t kLargestCount = 0xffff;

State byte_at(const std::string& state, std::size_t index) {
  return static_cast<State>(state[index]);
}

}  // namespace

StateSpace::StateSpace(RecipePtr recipe)
    : recipe_(std::move(recipe)),
      list_(flatten(recipe_, Flatten::kToCheck)),
      state_size_(list_.leaves.size()) {
  for (const Netlist::Leaf& leaf : list_.leaves) {
    automata_.push_back(ControlAutomaton::of(*leaf.recipe));
  }
  for (const Netlist::Net& net : list_.nets) {
    count_at_.push_back(
        net.capacity > 0 && !net.external() ? std::exchange(state_size_, state_size_ + 2) : 0);
  }
}

bool StateSpace::ended(const std::string& state, std::size_t chip) const {
  return declared(chip) && byte_at(state, chip) == ControlAutomaton::kEnded;
}

std::size_t StateSpace::pin_at(const std::string& state, std::size_t chip) const {
  return automata_[chip]->pin(byte_at(state, chip));
}

bool StateSpace::ready(const std::string& state, const Netlist::Terminal& terminal) const {
  return !declared(terminal.leaf) ||
         (!ended(state, terminal.leaf) && pin_at(state, terminal.leaf) == terminal.pin);
}

int StateSpace::buffered(const std::string& state, std::size_t net) const {
  const std::size_t at = count_at_[net];
  return at == 0 ? 0 : byte_at(state, at) << 8 | byte_at(state, at + 1);
}

bool StateSpace::deserted(const std::string& state, std::size_t net, Side side) const {
  return !list_.nets[net].external() && (side == kWrite || buffered(state, net) == 0) &&
         std::ranges::all_of(
             list_.nets[net].terminals[opposite(side)],
             [&](const Netlist::Terminal& peer) { return ended(state, peer.leaf); });
}

bool StateSpace::self_served(const std::string& state, std::size_t net, Side side) const {
  const auto count = static_cast<std::size_t>(buffered(state, net));
  return list_.nets[net].external() ||
         (side == kRead ? count > 0 : count < std::min(list_.nets[net].capacity, kLargestCount));
}

// Each chip that takes part then chooses its next state.
void StateSpace::transfer(std::string state, const Event& event, int buffer_change,
                          const Visitor& visit) const {
  if (const std::size_t at = count_at_[event.net]; at != 0) {
    const int count = buffered(state, event.net) + buffer_change;
    state[at] = static_cast<char>(count >> 8);
    state[at + 1] = static_cast<char>(count);
  }
  static const std::vector<State> kUnchanged = {0};
  const auto moves = [&](Id chip) { return chip != kNone && declared(chip); };
  const auto choices = [&](Id chip) -> const std::vector<State>& {
    return moves(chip) ? automata_[chip]->after(byte_at(state, chip)) : kUnchanged;
  };
  const std::vector<State>& reader_choices = choices(event.reader);
  for (const State writer : choices(event.writer)) {
    for (const State reader : reader_choices) {
      if (moves(event.writer)) state[event.writer] = static_cast<char>(writer);
      if (moves(event.reader)) state[event.reader] = static_cast<char>(reader);
      visit(event, state);
    }
  }
}

void StateSpace::steps_on(const std::string& state, Id number, const Visitor& visit) const {
  for (const Side side : {kRead, kWrite}) {
    for (const Netlist::Terminal& terminal : list_.nets[number].terminals[side]) {
      if (!ready(state, terminal)) continue;
      const auto chip = static_cast<Id>(terminal.leaf);
      if (deserted(state, number, side)) {
        std::string after = state;
        after[chip] = ControlAutomaton::kEnded;
        if (declared(chip)) visit({.reader = chip}, after);
      } else if (self_served(state, number, side)) {
        transfer(state, side == kRead ? Event{number, kNone, chip} : Event{number, chip, kNone},
                 side == kRead ? -1 : 1, visit);
      } else if (side == kWrite && count_at_[number] == 0) {
        for (const Netlist::Terminal& reader : list_.nets[number].terminals[kRead]) {
          if (ready(state, reader)) {
            transfer(state, {number, chip, static_cast<Id>(reader.leaf)}, 0, visit);
          }
        }
      }
    }
  }
}

void StateSpace::for_each_step(const std::string& state, const Visitor& visit) const {
  for (Id net = 0; net < list_.nets.size(); ++net) steps_on(state, net, visit);
}

bool StateSpace::explore(std::size_t most, const std::function<bool(const std::string&)>& found) {
  bool done = false;
  const auto reach = [&](const std::string& state, Id parent, const Event& event) {
    if (done || nodes_.size() > most || !ids_.try_emplace(state, nodes_.size()).second) return;
    nodes_.push_back({state, parent, event});
    done = found(state);
  };

  // Every combination of first choices, counted like an odometer.
  std::vector<std::size_t> choice(automata_.size());
  for (bool more = true; more && !done && nodes_.size() <= most;) {
    std::string state(state_size_, '\0');
    more = false;
    for (std::size_t chip = 0; chip < automata_.size(); ++chip) {
      if (!declared(chip)) continue;
      const std::vector<State>& first = automata_[chip]->first();
      state[chip] = static_cast<char>(first[choice[chip]]);
      if (more) continue;
      choice[chip] = (choice[chip] + 1) % first.size();
      more = choice[chip] != 0;
    }
    reach(state, kNone, {});
  }
  for (Id id = 0; id < nodes_.size() && !done && nodes_.size() <= most; ++id) {
    const std::string state = nodes_[id].state;
    for_each_step(state,
                  [&](const Event& event, const std::string& next) { reach(next, id, event); });
  }
  return done || nodes_.size() <= most;
}

std::vector<std::size_t> StateSpace::locked(const std::string& state) const {
  std::vector<bool> stuck(automata_.size());
  for (std::size_t chip = 0; chip < stuck.size(); ++chip) {
    stuck[chip] = declared(chip) && !ended(state, chip);
  }
  for (bool changed = true; changed;) {
    changed = false;
    for (std::size_t chip = 0; chip < stuck.size(); ++chip) {
      if (!stuck[chip]) continue;
      const std::size_t pin = pin_at(state, chip);
      const std::size_t net = list_.leaves[chip].nets[pin];
      const Side side = list_.leaves[chip].recipe->pins[pin].type.side;
      const auto could_help = [&](const Netlist::Terminal& peer) {
        return ready(state, peer) || (!ended(state, peer.leaf) && !stuck[peer.leaf]);
      };
      if (self_served(state, net, side) || deserted(state, net, side) ||
          std::ranges::any_of(list_.nets[net].terminals[opposite(side)], could_help)) {
        stuck[chip] = false;
        changed = true;
      }
    }
  }
  std::vector<std::size_t> chips;
  for (std::size_t chip = 0; chip < stuck.size(); ++chip) {
    if (stuck[chip]) chips.push_back(chip);
  }
  return chips;
}

}  // namespace weft::internal
