// What can be told of a flow's graph before it runs.
#pragma once

#include <cstddef>
#include <map>
#include <set>
#include <string>
#include <vector>

#include "weft/flow/internal/graph.h"

namespace weft::internal {

struct Outline {
  struct Entry {
    const Node* node;
    std::string name;  // Its operator's, made unlike any other's.
    std::vector<std::size_t> inputs = {};

    // Of the values that it writes.
    bool timed = false;
    bool in_order = true;      // Rounds and lanes give them in an order that is always the same.
    bool interleaved = false;  // Not even the round that one is in is always the same.
    bool by_time = false;      // Each lane's come in the order of their times.
    bool positions = false;    // Something downstream needs them.
    bool shared = false;       // They, or what they came from, go to merges by more than one way.
    // The entries with `idle_after` that gave them their times.
    std::set<std::size_t> watches = {};

    bool sorts = false;  // It needs a sorter in front.
  };

  // Of `ends`, with all that leads to them and the side flows of that.
  explicit Outline(const std::vector<NodePtr>& ends);

  // Whether values wait in front of it from one round to another.
  bool holds_values(const Entry& entry) const {
    return entry.sorts && entries[entry.inputs.front()].interleaved &&
           entries[entry.inputs.front()].timed;
  }

  // Checkpoints keep this order.
  std::vector<Entry> entries;  // Each comes after its inputs.

 private:
  std::size_t add(const Node& node);
  void work_downstream();
  void work_upstream();

  std::map<const Node*, std::size_t> numbers_;
  std::map<const Operator*, std::string> names_;
  std::map<std::string, int> uses_;
};

}  // namespace weft::internal
