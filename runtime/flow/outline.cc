#include "runtime/flow/outline.h"

#include <algorithm>
#include <utility>

#include "weft/core/internal/text.h"
#include "weft/flow/stream.h"

namespace weft::internal {

Outline::Outline(const std::vector<NodePtr>& ends) {
  for (const NodePtr& end : ends) add(*end);
  // NOLINTNEXTLINE(modernize-loop-convert): the vector grows.
  for (std::size_t i = 0; i < entries.size(); ++i) {
    for (const NodePtr& sink : entries[i].node->side_sinks) add(*sink);
  }
  work_downstream();
  work_upstream();
}

std::size_t Outline::add(const Node& node) {
  if (const auto found = numbers_.find(&node); found != numbers_.end()) return found->second;
  Entry entry{&node, ""};
  for (const NodePtr& input : node.inputs) entry.inputs.push_back(add(*input));
  const auto [name, fresh] = names_.try_emplace(node.op.get(), node.op->name);
  for (; fresh && uses_.contains(name->second);) {
    name->second = node.op->name + "#" + std::to_string(++uses_[node.op->name]);
  }
  uses_.try_emplace(name->second, 1);
  entry.name = name->second;
  entries.push_back(std::move(entry));
  return numbers_[&node] = entries.size() - 1;
}

void Outline::work_downstream() {
  using enum Operator::Kind;
  for (std::size_t index = 0; index < entries.size(); ++index) {
    Entry& entry = entries[index];
    const Operator& op = *entry.node->op;
    if (entry.inputs.empty()) continue;
    const Entry& first = entries[entry.inputs.front()];
    if (op.kind == kTiming || op.kind == kClock) {
      entry.timed = true;
      if (op.kind == kTiming && !op.patience.is_infinite()) entry.watches = {index};
      continue;
    }
    entry.timed = first.timed && !op.drops_times;
    entry.in_order = first.in_order && op.kind == kPerValue;
    entry.interleaved = op.kind == kMerge || (op.kind == kPerValue && first.interleaved);
    entry.by_time =
        op.kind == kWindow || (op.kind != kMerge && op.kind != kProcess && first.by_time);
    for (const std::size_t input : entry.inputs) {
      entry.timed = entry.timed && entries[input].timed;
      entry.watches.insert(entries[input].watches.begin(), entries[input].watches.end());
    }
  }
}

void Outline::work_upstream() {
  using enum Operator::Kind;
  using enum Operator::Order;
  std::vector<int> ways_to_merges(entries.size());
  for (std::size_t index = entries.size(); index-- > 0;) {
    Entry& entry = entries[index];
    const Operator& op = *entry.node->op;
    for (const std::size_t input : entry.inputs) {
      Entry& before = entries[input];
      const bool ordered = op.kind == kTiming || op.order == kAlways || op.order == kWithMarks ||
                           (op.order == kForDownstream && entry.positions);
      entry.sorts = ordered && !before.in_order;
      before.positions |= entry.sorts ||
                          (op.order == kWithMarks && (before.timed || entry.positions)) ||
                          (entry.positions && (op.kind == kPerValue || op.kind == kMerge));
      if (op.kind == kMerge || ways_to_merges[index] > 0) ++ways_to_merges[input];
    }
  }
  for (std::size_t index = 0; index < entries.size(); ++index) {
    Entry& entry = entries[index];
    entry.shared = ways_to_merges[index] > 1 ||
                   std::ranges::any_of(entry.inputs,
                                       [this](std::size_t input) { return entries[input].shared; });
  }
}

std::string draw_flow(const std::vector<NodePtr>& ends) {
  using enum Operator::Kind;
  const Outline outline(ends);
  std::string text = "digraph flow {\n  rankdir=LR;\n";
  for (std::size_t index = 0; index < outline.entries.size(); ++index) {
    const Outline::Entry& entry = outline.entries[index];
    const Operator::Kind kind = entry.node->op->kind;
    const bool keyed = kind == kWindow || kind == kProcess;
    const char* shape = keyed ? "box3d" : entry.inputs.empty() || kind == kSink ? "ellipse" : "box";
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
