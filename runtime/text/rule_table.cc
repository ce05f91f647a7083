#include "runtime/text/rule_table.h"

#include <algorithm>

#include "absl/strings/match.h"

namespace weft::internal {
namespace {

using Kind = text::Expression::Kind;

std::string at(const std::string& place) { return place.empty() ? "" : place + ": "; }

// Without the suffix of a rule that was made from it.
std::string given_name(const text::Rule& rule) { return rule.name.substr(0, rule.name.find('#')); }

}  // namespace

absl::Status too_large() {
  return absl::ResourceExhaustedError(
      "the grammar is too large: written out, it has over two million steps");
}

absl::Status check_count(const ExpressionNode& repetition, const text::Rule& rule) {
  const std::uint64_t count =
      repetition.most == text::kUnbounded ? repetition.least : repetition.most;
  if (count <= kLargestRepetition) return absl::OkStatus();
  return absl::ResourceExhaustedError(at(rule.place) + "rule " + given_name(rule) +
                                      " has a repetition count of " + std::to_string(count) +
                                      ", and the limit is 100000");
}

RuleTable::RuleTable(const text::Grammar& grammar) {
  std::vector<std::vector<text::Expression>> bodies;
  for (const text::Rule& rule : grammar.rules) {
    const auto [entry, is_new] = numbers_.try_emplace(rule.name, rules_.size());
    if (is_new) {
      rules_.push_back(rule);
      bodies.emplace_back();
    }
    bodies[entry->second].push_back(rule.body);
  }
  std::vector<Edge> edges;
  for (NodeId rule = 0; rule < size(); ++rule) {
    rules_[rule].body = text::alternatives(std::move(bodies[rule]));
    for_each_node(rules_[rule].body, [&](const ExpressionNode& node) {
      const NodeId used = node.kind == Kind::kNonterminal ? find(node.text) : kNoNode;
      if (used != kNoNode) edges.push_back({rule, used});
    });
  }
  uses_ = successors(size(), edges);
  users_ = successors(size(), edges, /*reversed=*/true);
}

NodeId RuleTable::find(const std::string& name) const {
  const auto entry = numbers_.find(name);
  return entry == numbers_.end() ? kNoNode : entry->second;
}

NodeId RuleTable::find_loosely(const std::string& name) const {
  NodeId found = find(name);
  for (NodeId rule = 0; rule < size() && found == kNoNode; ++rule) {
    if (absl::EqualsIgnoreCase(rules_[rule].name, name)) found = rule;
  }
  return found;
}

std::vector<bool> RuleTable::reached_from(NodeId start) const {
  std::vector<bool> reached(size());
  if (start != kNoNode) mark_reachable(uses_, start, reached);
  return reached;
}

absl::StatusOr<NodeId> RuleTable::usable_start(const std::string& name) const {
  const NodeId start = find_loosely(name);
  if (start == kNoNode) {
    return absl::InvalidArgumentError("the start rule \"" + name + "\" is undefined");
  }
  const std::vector<bool> reached = reached_from(start);
  for (NodeId rule = 0; rule < size(); ++rule) {
    if (!reached[rule]) continue;
    const std::vector<std::string> faults = faults_in(*this, rule);
    if (!faults.empty()) return absl::InvalidArgumentError(faults.front());
  }
  return start;
}

std::vector<std::string> RuleTable::names(const std::vector<bool>& chosen) const {
  std::vector<std::string> found;
  for (NodeId rule = 0; rule < size(); ++rule) {
    if (chosen[rule]) found.push_back(rules_[rule].name);
  }
  return found;
}

std::vector<std::string> faults_in(const RuleTable& table, NodeId rule) {
  std::vector<std::string> faults;
  for_each_node(table[rule].body, [&](const ExpressionNode& node) {
    if (node.kind == Kind::kNonterminal && table.find(node.text) == kNoNode) {
      faults.push_back(at(node.place) + "undefined rule " + node.text + ", used in " +
                       given_name(table[rule]));
    } else if (node.terminal == ExpressionNode::Terminal::kFault) {
      faults.push_back(at(node.place) + "rule " + given_name(table[rule]) + " " + node.text);
    }
  });
  return faults;
}

}  // namespace weft::internal
