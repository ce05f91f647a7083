// Flattening, and the two normal forms.
#include "runtime/text/flat.h"

#include <algorithm>
#include <numeric>
#include <utility>

#include "absl/container/flat_hash_set.h"

namespace weft {
namespace internal {
namespace {

using Kind = text::Expression::Kind;
using Symbol = FlatGrammar::Symbol;
using Row = std::vector<Symbol>;

// Throws StatusError past the limits.
class Flattener {
 public:
  Flattener(const RuleTable& table, Counts counts) : table_(table), counts_(counts) {
    flat_.origins.resize(table.size());
    std::iota(flat_.origins.begin(), flat_.origins.end(), 0);
  }

  void add_rule(NodeId rule) {
    current_ = rule;
    define(rule, table_[rule].body);
  }

  FlatGrammar take() { return std::move(flat_); }

 private:
  NodeId new_rule() {
    flat_.origins.push_back(current_);
    return static_cast<NodeId>(flat_.origins.size() - 1);
  }

  void push(Row& row, const Symbol& symbol) {
    if (counts_ == Counts::kExact && ++symbols_ > kMostSteps) throw StatusError(too_large());
    row.push_back(symbol);
  }

  void define(NodeId rule, const text::Expression& body) {
    if (body.kind() == Kind::kAlternatives) {
      for (const text::Expression& part : body.parts()) define(rule, part);
      return;
    }
    Row row;
    append(row, body);
    flat_.productions.push_back({rule, std::move(row)});
  }

  Symbol symbol_for(const text::Expression& expression) {
    if (expression.kind() == Kind::kTerminal) return {.leaf = expression};
    if (expression.kind() == Kind::kNonterminal) {
      return {table_.find(expression.name()), expression};
    }
    const NodeId rule = new_rule();
    define(rule, expression);
    return {rule};
  }

  void append(Row& row, const text::Expression& expression) {
    if (expression.kind() == Kind::kSequence || expression.kind() == Kind::kEpsilon) {
      for (const text::Expression& part : expression.parts()) append(row, part);
    } else if (expression.kind() == Kind::kRepetition) {
      append_repetition(row, node_of(expression));
    } else {
      push(row, symbol_for(expression));
    }
  }

  // An unbounded one recurses on the left, which keeps one memo for the whole run.
  void append_repetition(Row& row, const ExpressionNode& node) {
    const bool exact = counts_ == Counts::kExact;
    if (absl::Status status = check_count(node, table_[current_]); exact && !status.ok()) {
      throw StatusError(status);
    }
    const std::uint64_t least = exact ? node.least : std::min<std::uint64_t>(node.least, 1);
    const std::uint64_t most = exact ? node.most : std::min<std::uint64_t>(node.most, 1);
    if (most == 0) return;
    const Symbol part = symbol_for(node.parts[0]);
    for (std::uint64_t i = 0; i < least; ++i) push(row, part);
    NodeId tail = kNoNode;
    for (std::uint64_t left = most == text::kUnbounded ? 1 : most - least; left > 0; --left) {
      const NodeId rule = new_rule();
      Row more;
      if (most == text::kUnbounded) push(more, {rule});
      push(more, part);
      if (tail != kNoNode) push(more, {tail});
      flat_.productions.push_back({rule, std::move(more)});
      flat_.productions.push_back({rule, {}});
      tail = rule;
    }
    if (tail != kNoNode) push(row, {tail});
  }

  const RuleTable& table_;
  const Counts counts_;
  FlatGrammar flat_;
  NodeId current_ = 0;
  std::size_t symbols_ = 0;
};

std::vector<std::string> names_for(const FlatGrammar& flat, const RuleTable& table) {
  absl::flat_hash_set<std::string> undefined;
  for (const FlatGrammar::Production& production : flat.productions) {
    for (const Symbol& symbol : production.symbols) {
      if (symbol.rule == kNoNode) undefined.insert(symbol.leaf.name());
    }
  }
  std::vector<std::string> names;
  std::size_t made = 0;
  for (const NodeId origin : flat.origins) {
    std::string name = table[origin].name;
    while (names.size() >= table.size() &&
           (table.find(name) != kNoNode || undefined.contains(name))) {
      name = table[origin].name + "#" + std::to_string(++made);
    }
    names.push_back(std::move(name));
  }
  return names;
}

absl::StatusOr<text::Grammar> normal_form(const text::Grammar& grammar, bool merged) {
  const RuleTable table(grammar);
  const absl::StatusOr<FlatGrammar> flat =
      flatten(table, std::vector(table.size(), true), Counts::kExact);
  if (!flat.ok()) return flat.status();
  const std::vector<std::string> names = names_for(*flat, table);
  std::vector<std::vector<text::Expression>> bodies(names.size());
  for (const FlatGrammar::Production& production : flat->productions) {
    std::vector<text::Expression> parts;
    parts.reserve(production.symbols.size());
    for (const Symbol& symbol : production.symbols) {
      parts.push_back(symbol.rule == kNoNode ? symbol.leaf : text::nonterminal(names[symbol.rule]));
    }
    bodies[production.rule].push_back(text::sequence(std::move(parts)));
  }

  text::Grammar result(grammar.start);
  result.alphabet = grammar.alphabet;
  for (std::size_t rule = 0; rule < names.size(); ++rule) {
    // A rule with no productions matches nothing, and so does one that is only itself.
    if (bodies[rule].empty()) bodies[rule] = {text::nonterminal(names[rule])};
    if (merged) bodies[rule] = {text::alternatives(std::move(bodies[rule]))};
    for (text::Expression& body : bodies[rule]) {
      result.rules.push_back({names[rule], std::move(body), table[flat->origins[rule]].place});
    }
  }
  return result;
}

}  // namespace

absl::StatusOr<FlatGrammar> flatten(const RuleTable& table, const std::vector<bool>& wanted,
                                    Counts counts) {
  Flattener flattener(table, counts);
  try {
    for (NodeId rule = 0; rule < table.size(); ++rule) {
      if (wanted[rule]) flattener.add_rule(rule);
    }
  } catch (const StatusError& error) {
    return error.status();
  }
  return flattener.take();
}

}  // namespace internal

absl::StatusOr<text::Grammar> text::flat_normal_form(const Grammar& grammar) {
  return internal::normal_form(grammar, /*merged=*/false);
}

absl::StatusOr<text::Grammar> text::merged_normal_form(const Grammar& grammar) {
  return internal::normal_form(grammar, /*merged=*/true);
}

}  // namespace weft
