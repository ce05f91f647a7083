// A grammar with no nesting: each production is a row of symbols.
#pragma once

#include <cstddef>
#include <vector>

#include "runtime/text/rule_table.h"

namespace weft::internal {

struct FlatGrammar {
  struct Symbol {
    NodeId rule = kNoNode;
    text::Expression leaf =
        {};  // If there is no rule: a terminal, or a nonterminal that is undefined.
  };

  struct Production {
    NodeId rule;
    std::vector<Symbol> symbols;
  };

  // The table's rules keep their numbers, and the new ones follow. This gives the table's rule that
  // each was made from.
  std::vector<NodeId> origins;
  std::vector<Production> productions;
};

enum class Counts : std::uint8_t {
  kExact,
  kRough,  // Each repetition is at most once, which changes none of the analyses.
};

// Of the `wanted` rules. The others have no productions.
absl::StatusOr<FlatGrammar> flatten(const RuleTable& table, const std::vector<bool>& wanted,
                                    Counts counts);

}  // namespace weft::internal
