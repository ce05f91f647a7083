// Every state that a network can reach, by the control types of its chips.
//
// A state is one byte for each chip, and two for each buffer's count. Pins that lead outside are
// always ready. A chip with no control type is ready at every pin and never ends, so it never
// causes a lock-up.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <limits>
#include <memory>
#include <string>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "runtime/chips/control_automaton.h"
#include "runtime/chips/netlist.h"

namespace weft::internal {

class StateSpace {
 public:
  using Id = std::uint32_t;
  static constexpr Id kNone = std::numeric_limits<Id>::max();

  // A value crosses `net`, where a missing chip is the outside or the buffer. Or, with no net,
  // `reader` starves or is blocked.
  struct Event {
    Id net = kNone;
    Id writer = kNone;
    Id reader = kNone;
  };

  struct Node {
    std::string state;
    Id parent;  // On a shortest way here.
    Event event;
  };

  explicit StateSpace(RecipePtr recipe);

  const Recipe& recipe() const { return *recipe_; }
  const Netlist& netlist() const { return list_; }
  bool declared(std::size_t chip) const { return automata_[chip] != nullptr; }
  const std::vector<Node>& nodes() const { return nodes_; }
  Id id_of(const std::string& state) const { return ids_.at(state); }

  // Searches breadth first, until `found(state)`. Returns false if there are over `most` states.
  bool explore(std::size_t most, const std::function<bool(const std::string&)>& found);

  using Visitor = std::function<void(const Event&, const std::string&)>;
  void for_each_step(const std::string& state, const Visitor& visit) const;

  bool ended(const std::string& state, std::size_t chip) const;
  // The pin that a declared chip, which has not ended, waits at.
  std::size_t pin_at(const std::string& state, std::size_t chip) const;

  // The chips that wait only for each other, or for those that do.
  std::vector<std::size_t> locked(const std::string& state) const;

 private:
  bool ready(const std::string& state, const Netlist::Terminal& terminal) const;
  int buffered(const std::string& state, std::size_t net) const;
  // Whether a chip that waits on `side` of `net` can go on, or end, without another's help.
  bool self_served(const std::string& state, std::size_t net, Side side) const;
  bool deserted(const std::string& state, std::size_t net, Side side) const;
  void transfer(std::string state, const Event& event, int buffer_change,
                const Visitor& visit) const;
  void steps_on(const std::string& state, Id number, const Visitor& visit) const;

  RecipePtr recipe_;
  Netlist list_;
  std::vector<std::shared_ptr<const ControlAutomaton>> automata_;
  std::vector<std::size_t> count_at_;  // By net: where its count is in a state, or 0.
  std::size_t state_size_;
  std::vector<Node> nodes_;
  absl::flat_hash_map<std::string, Id> ids_;
};

}  // namespace weft::internal
