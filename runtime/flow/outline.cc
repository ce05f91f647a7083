#include "runtime/flow/outline.h"

#include <algorithm>
#include <utility>

#include "weft/core/internal/text.h"
#include "weft/flow/stream.h"

namespace weft::internal {

Outline::Outline(const std::vector<NodePtr>& ends, std::size_t lanes, bool checkpointed,
                 std::set<const Node*> holders)
    : lanes_(lanes), checkpointed_(checkpointed), holders_(std::move(holders)) {
  for (const NodePtr& end : ends) add(*end);
  // NOLINTNEXTLINE(modernize-loop-convert): the vector grows.
  for (std::size_t i = 0; i < entries.size(); ++i) {
    for (const NodePtr& sink : entries[i].node->side_sinks) add(*sink);
  }
  work_downstream();
  find_consumers();
  screen_stragglers();
  work_upstream();
}

std::size_t Outline::add(const Node& node) {
  if (const auto found = numbers_.find(&node); found != numbers_.end()) return found->second;
  Entry entry{&node, ""};
  if (holders_.contains(&node) && node.inputs.front()->op->as<MergeOperator>() == nullptr) {
    const auto merge = std::make_shared<const Operator>(Operator{"merge", MergeOperator()});
    entry.inputs = {add(merges_.emplace_back(Node{merge, node.inputs}))};
  } else {
    for (const NodePtr& input : node.inputs) entry.inputs.push_back(add(*input));
  }
  if (node.op->as<MergeOperator>() == nullptr && node.op->as<PerValueOperator>() == nullptr) {
    entry.record = records_++;
    entry.state_name = node.op->state_name.empty() ? node.op->own_name : node.op->state_name;
    // A `timed` is found by its input, so its name must not take another's.
    const bool counts = node.op->as<TimingOperator>() == nullptr;
    const int uses = counts ? ++state_names_[entry.state_name] : 1;
    if (uses > 1) entry.state_name += '#' + std::to_string(uses);
  }
  const auto [name, fresh] = names_.try_emplace(node.op.get(), node.op->name);
  for (; fresh && uses_.contains(name->second);) {
    name->second = node.op->name + "#" + std::to_string(++uses_[node.op->name]);
  }
  uses_.try_emplace(name->second, 1);
  entry.name = name->second;
  entries.push_back(std::move(entry));
  return numbers_[&node] = entries.size() - 1;
}

const Outline::Entry* Outline::merge_of(const Entry& entry) const {
  if (entry.inputs.empty()) return nullptr;
  const Entry& input = entries[entry.inputs.front()];
  return input.op().as<MergeOperator>() != nullptr ? &input : nullptr;
}

const std::vector<std::size_t>& Outline::feeders_of(const Entry& entry) const {
  const Entry* const merge = merge_of(entry);
  return (merge != nullptr ? *merge : entry).inputs;
}

bool reads_late_values(const Operator& op) {
  const auto* const each = op.as<PerValueOperator>();
  return each != nullptr && each->takes_late;
}

const HeldValues* held_values_of(const Operator& op) {
  if (const auto* keyed = op.as<KeyedOperator>()) return keyed->held;
  const auto* sink = op.as<SinkOperator>();
  return sink != nullptr ? sink->held : nullptr;
}

std::span<const std::size_t> Outline::main_inputs_of(const Entry& entry) {
  const auto* const merge = entry.op().as<MergeOperator>();
  return std::span(entry.inputs)
      .first(entry.inputs.size() - (merge != nullptr ? merge->side_inputs : 0));
}

void Outline::work_downstream() {
  for (std::size_t index = 0; index < entries.size(); ++index) {
    Entry& entry = entries[index];
    const Operator& op = entry.op();
    entry.timed = !entry.inputs.empty();
    if (entry.inputs.empty()) entry.sources = entry.main_sources = {index};
    for (const std::size_t input : entry.inputs) {
      entry.gets_late |= entries[input].gets_late || reads_late_values(op);
      entries[input].readers += reads_late_values(op) ? 0 : 1;
      entry.sources.insert(entries[input].sources.begin(), entries[input].sources.end());
    }
    for (const std::size_t input : main_inputs_of(entry)) {
      const Entry& before = entries[input];
      entry.timed &= before.timed;
      entry.in_order &= before.in_order;
      entry.ties |= before.ties;
      entry.reads_stragglers |= before.stragglers;
      entry.ranks = std::max(entry.ranks, before.ranks * entry.inputs.size());
      entry.main_sources.insert(before.main_sources.begin(), before.main_sources.end());
      entry.timings.insert(before.timings.begin(), before.timings.end());
    }
    entry.partitioned = has_partitions(*entry.node);
    entry.stragglers = entry.reads_stragglers;
    const auto* timing = op.as<TimingOperator>();
    if (timing != nullptr || op.as<ClockOperator>() != nullptr) {
      entry.timed = entry.in_order = true;
      entry.ties = false;
      entry.stragglers = timing != nullptr && timing->keeps_stragglers;
      entry.ranks = 2;
      entry.timings = {index};
    } else if (const auto* each = op.as<PerValueOperator>()) {
      entry.timed &= !each->drops_times;
      entry.ties |= each->multiplies;
    } else if (const auto* keyed = op.as<KeyedOperator>()) {
      entry.in_order = false;
      entry.ties = true;
      entry.ranks += 3;
      if (keyed->windows) entry.stragglers = keyed->lateness.writes_stragglers;
    }
    entry.stragglers &= entry.timed;
  }
}

void Outline::find_consumers() {
  for (std::size_t index = entries.size(); index-- > 0;) {
    const Entry& entry = entries[index];
    const auto* const each = entry.op().as<PerValueOperator>();
    if (each != nullptr && each->drops_times) continue;
    const std::set<std::size_t> own = entry.record ? std::set{index} : entry.consumers;
    for (const std::size_t input : entry.inputs)
      entries[input].consumers.insert(own.begin(), own.end());
  }
}

Deadline Outline::deadline_of(const Entry& timing) const {
  std::map<std::string, Deadline> all;
  for (const std::size_t consumer : timing.consumers) {
    const auto* const keyed = entries[consumer].op().as<KeyedOperator>();
    if (keyed == nullptr || keyed->lateness.deadline == nullptr) return nullptr;
    all.emplace(keyed->lateness.terms, keyed->lateness.deadline);
  }
  if (all.size() <= 1) return all.empty() ? nullptr : all.begin()->second;
  return [all = std::move(all)](Nanos time) {
    Nanos last = kNoTime;
    for (const auto& [terms, deadline] : all) last = std::max(last, deadline(time));
    return last;
  };
}

void Outline::screen_stragglers() {
  const auto lateness_of = [this](std::size_t it) -> const Lateness& {
    return entries[it].op().as<KeyedOperator>()->lateness;
  };
  for (Entry& entry : entries) {
    const auto* const keyed = entry.op().as<KeyedOperator>();
    if (entry.op().as<TimingOperator>() != nullptr) {
      entry.screened =
          deadline_of(entry) != nullptr &&
          std::ranges::all_of(entry.consumers, [&](std::size_t it) {
            return lateness_of(it).terms == lateness_of(*entry.consumers.begin()).terms;
          });
    } else if (const auto* each = entry.op().as<PerValueOperator>()) {
      Entry& before = entries[entry.inputs.front()];
      entry.screened = before.screened;
      before.late_is_read |= each->late_type != nullptr;
    } else if (keyed != nullptr && !keyed->lateness.sides.empty()) {
      entry.finds_late = std::ranges::any_of(feeders_of(entry), [&](std::size_t it) {
        return entries[it].stragglers &&
               (!entries[it].screened || keyed->lateness.needs == Lateness::Needs::kMarksToJudge);
      });
    }
  }
}

bool Outline::needs_marks(const Entry& entry) const {
  const Lateness& lateness = entry.op().as<KeyedOperator>()->lateness;
  return lateness.triggers || entry.finds_late ||
         (entry.reads_stragglers && lateness.needs != Lateness::Needs::kNothing);
}

// Gives what can tell the order of its input.
Outline::Witness Outline::settle_input(Entry& entry) const {
  const Operator& op = entry.op();
  const auto* keyed = op.as<KeyedOperator>();
  const bool inherits = holders_.contains(entry.node);
  Witness witness = op.as<TimingOperator>() != nullptr ? Witness::kOperator : Witness::kSink;
  if (keyed != nullptr) {
    using enum KeyedOperator::Order;
    witness = keyed->order == kResults || needs_marks(entry) ? Witness::kOperator
              : keyed->order == kOrderOfResults              ? entry.witness
                                                             : Witness::kNothing;
    if (inherits) witness = std::max(witness, Witness::kSink);
  }
  entry.needs_order = witness != Witness::kNothing;

  const Entry* const merge = merge_of(entry);
  const HeldValues* const held = held_values_of(op);
  const bool reads_partitions =
      merge != nullptr && std::ranges::any_of(main_inputs_of(*merge), [this](std::size_t it) {
        return entries[it].partitioned;
      });
  entry.holds = entry.needs_order && merge != nullptr && merge->timed && held != nullptr &&
                (inherits || reads_partitions || main_inputs_of(*merge).size() > 1);
  if (keyed == nullptr) {
    entry.holds = entry.holds && (held->savable || !checkpointed_);
    return witness;
  }
  // Format 1 may have values that were held for a join whose results go to another operator.
  if (keyed->sides_apart && !inherits && !reads_partitions && witness == Witness::kSink &&
      merge->inputs.size() == 2) {
    entry.holds = false;
  }
  // What it inherits may be stragglers, whatever its inputs give now.
  entry.reads_positions = keyed->windows ? inherits || needs_marks(entry)
                                         : entry.needs_order && (entry.timed || entry.positions);
  return witness;
}

void Outline::work_upstream() {
  for (std::size_t index = entries.size(); index-- > 0;) {
    Entry& entry = entries[index];
    if (entry.inputs.empty() || entry.op().as<MergeOperator>() != nullptr) continue;
    if (const auto* each = entry.op().as<PerValueOperator>()) {
      Entry& before = entries[entry.inputs.front()];
      before.witness = std::max(before.witness, entry.witness);
      before.positions |= entry.positions;
      before.pauses_below |= (each->pauses || entry.pauses_below) && !reads_late_values(entry.op());
      continue;
    }
    const Witness witness = settle_input(entry);
    for (const std::size_t input : feeders_of(entry)) {
      Entry& before = entries[input];
      before.witness = std::max(before.witness, witness);
      before.positions |= sorts(before, entry) || entry.holds || entry.reads_positions;
    }
  }
}

std::string draw_flow(const std::vector<NodePtr>& ends) {
  const Outline outline(ends);
  std::string text = "digraph flow {\n  rankdir=LR;\n";
  for (std::size_t index = 0; index < outline.entries.size(); ++index) {
    const Outline::Entry& entry = outline.entries[index];
    const bool keyed = entry.op().as<KeyedOperator>() != nullptr;
    const char* shape = keyed ? "box3d"
                        : entry.inputs.empty() || entry.op().as<SinkOperator>() != nullptr
                            ? "ellipse"
                            : "box";
    const std::string id = "n" + std::to_string(index);
    text += "  " + id + " [shape=" + shape + ", label=" + dot_string(entry.name) + "];\n";
    for (const std::size_t input : entry.inputs) {
      text += "  n" + std::to_string(input) + " -> " + id +
              (keyed ? " [style=bold, label=\"by key\"];\n" : ";\n");
    }
  }
  return text + "}\n";
}

}  // namespace weft::internal
