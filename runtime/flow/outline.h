// What can be told of a flow's graph before it runs.
#pragma once

#include <cstddef>
#include <cstdint>
#include <deque>
#include <map>
#include <optional>
#include <set>
#include <span>
#include <string>
#include <vector>

#include "weft/flow/internal/graph.h"

namespace weft::internal {

struct Outline {
  // What can tell the order of some values.
  enum class Witness : std::uint8_t { kNothing, kSink, kOperator };

  struct Entry {
    const Operator& op() const { return *node->op; }

    const Node* node;
    std::string name;  // Its operator's, made unlike any other's.
    std::vector<std::size_t> inputs = {};

    // Unless it is a merge or a step on each value: its place among the rest, and its state's name.
    std::optional<std::size_t> record = std::nullopt;
    std::string state_name = {};

    // Of the values that it writes.
    bool timed = false;
    bool in_order = true;  // That of rounds and lanes is theirs, since no key has shuffled them.
    bool partitioned = false;  // They are in the rounds of a source that has partitions.
    bool ties = false;         // Several may have one position.
    Witness witness = Witness::kNothing;
    bool positions = false;  // Something downstream needs them.
    std::size_t readers = 0;
    bool pauses_below = false;  // Some stage between it and the next shuffle may.
    bool stragglers = false;    // Some may be behind their marks,
    bool screened = false;      // but have met the deadline of each of their consumers.
    std::uint64_t ranks = 2;    // More than any `Position::input`.
    // The entries that they came from, those that gave them their times, and the first that they
    // come to which are not merges or steps on each value.
    std::set<std::size_t> sources = {};
    std::set<std::size_t> main_sources = {};  // Of those, the ones not just behind a side input.
    std::set<std::size_t> timings = {};
    std::set<std::size_t> consumers = {};

    // Of the values that it reads.
    bool needs_order = false;
    bool holds = false;  // They wait for the watermark of its merge.
    bool reads_positions = false;
    bool reads_stragglers = false;
    bool gets_late = false;     // Some were found late by an operator with keys.
    bool finds_late = false;    // It has keys, and some may be late for it.
    bool late_is_read = false;  // It is a `timed` that has a side flow.
  };

  // Of `ends`, with all that leads to them and the side flows of that. The `holders` have had
  // values waiting for them, and so hold those even if they have no other need to.
  explicit Outline(const std::vector<NodePtr>& ends, std::size_t lanes = 1,
                   bool checkpointed = false, std::set<const Node*> holders = {});

  // The merge in front of it, or null; and the entries that it reads, through that if need be.
  const Entry* merge_of(const Entry& entry) const;
  const std::vector<std::size_t>& feeders_of(const Entry& entry) const;

  // Those of a merge's inputs that are not side inputs.
  static std::span<const std::size_t> main_inputs_of(const Entry& entry);

  // For a `timed` that keeps stragglers. It is null unless every consumer has one.
  Deadline deadline_of(const Entry& timing) const;

  // Whether what `feeder` sends to `entry` has to be put in order there, and so needs positions.
  bool sorts(const Entry& feeder, const Entry& entry) const {
    return entry.needs_order && !feeder.in_order && lanes_ > 1;
  }

  // Format 1 keeps this order.
  std::vector<Entry> entries;  // Each comes after its inputs.

 private:
  std::size_t add(const Node& node);
  void work_downstream();
  void find_consumers();
  void screen_stragglers();
  void work_upstream();
  bool needs_marks(const Entry& entry) const;
  Witness settle_input(Entry& entry) const;

  std::size_t lanes_;
  bool checkpointed_;
  std::set<const Node*> holders_;
  std::deque<Node> merges_;  // Of one input each, for those.
  std::size_t records_ = 0;
  std::map<std::string, int> state_names_;
  std::map<const Node*, std::size_t> numbers_;
  std::map<const Operator*, std::string> names_;
  std::map<std::string, int> uses_;
};

// Whether it is a step that takes those of the operator with keys before it.
bool reads_late_values(const Operator& op);

// Null for an operator that never holds values.
const HeldValues* held_values_of(const Operator& op);

}  // namespace weft::internal
