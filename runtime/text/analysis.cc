// Closure, missing, nullable, recursive and left recursive.
#include "absl/container/flat_hash_set.h"
#include "runtime/text/flat.h"

namespace weft::text {
namespace {

using internal::FlatGrammar;
using internal::kNoNode;
using internal::NodeId;
using internal::RuleTable;

FlatGrammar outline(const RuleTable& table) {
  return *internal::flatten(table, std::vector(table.size(), true), internal::Counts::kRough);
}

bool matches_empty(const Expression& leaf) {
  using Terminal = internal::ExpressionNode::Terminal;
  const internal::ExpressionNode& node = internal::node_of(leaf);
  const bool is_text = node.terminal == Terminal::kLiteral || node.terminal == Terminal::kCaseless;
  return node.kind == Expression::Kind::kTerminal &&
         (is_text ? node.text.empty() : node.may_be_empty);
}

// Each production counts its symbols that are not yet known to be nullable.
std::vector<bool> find_nullable(const FlatGrammar& flat) {
  std::vector<std::size_t> unknown(flat.productions.size());
  std::vector<internal::Edge> occurrences;
  std::vector<NodeId> pending;
  for (NodeId index = 0; index < flat.productions.size(); ++index) {
    for (const FlatGrammar::Symbol& symbol : flat.productions[index].symbols) {
      if (symbol.rule != kNoNode) occurrences.push_back({symbol.rule, index});
      if (symbol.rule != kNoNode || !matches_empty(symbol.leaf)) ++unknown[index];
    }
    if (unknown[index] == 0) pending.push_back(flat.productions[index].rule);
  }
  const internal::NodeLists occurs_in = internal::successors(flat.origins.size(), occurrences);
  std::vector<bool> found(flat.origins.size());
  while (!pending.empty()) {
    const NodeId rule = pending.back();
    pending.pop_back();
    if (found[rule]) continue;
    found[rule] = true;
    for (const NodeId index : occurs_in[rule]) {
      if (--unknown[index] == 0) pending.push_back(flat.productions[index].rule);
    }
  }
  return found;
}

}  // namespace

std::vector<std::string> closure(const Grammar& grammar) {
  const RuleTable table(grammar);
  return table.names(table.reached_from(table.find_loosely(grammar.start)));
}

std::vector<std::string> missing(const Grammar& grammar) {
  const RuleTable table(grammar);
  const NodeId start = table.find_loosely(grammar.start);
  if (start == kNoNode) return {grammar.start};
  const std::vector<bool> reached = table.reached_from(start);
  std::vector<std::string> names;
  absl::flat_hash_set<std::string> known;
  for (NodeId rule = 0; rule < table.size(); ++rule) {
    if (!reached[rule]) continue;
    internal::for_each_node(table[rule].body, [&](const internal::ExpressionNode& node) {
      if (node.kind == Expression::Kind::kNonterminal && table.find(node.text) == kNoNode &&
          known.insert(node.text).second) {
        names.push_back(node.text);
      }
    });
  }
  return names;
}

std::vector<std::string> nullable(const Grammar& grammar) {
  const RuleTable table(grammar);
  return table.names(find_nullable(outline(table)));
}

std::vector<std::string> recursive(const Grammar& grammar) {
  const RuleTable table(grammar);
  return table.names(internal::on_cycles(table.uses()));
}

std::vector<std::string> left_recursive(const Grammar& grammar) {
  const RuleTable table(grammar);
  const FlatGrammar flat = outline(table);
  const std::vector<bool> can_be_empty = find_nullable(flat);
  std::vector<internal::Edge> begins_with;
  for (const FlatGrammar::Production& production : flat.productions) {
    for (const FlatGrammar::Symbol& symbol : production.symbols) {
      if (symbol.rule != kNoNode) begins_with.push_back({production.rule, symbol.rule});
      if (!(symbol.rule != kNoNode ? can_be_empty[symbol.rule] : matches_empty(symbol.leaf))) break;
    }
  }
  return table.names(internal::on_cycles(internal::successors(flat.origins.size(), begins_with)));
}

}  // namespace weft::text
