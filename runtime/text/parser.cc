#include "weft/text/parser.h"

#include "absl/strings/match.h"
#include "runtime/text/rule_table.h"

namespace weft::internal {

bool name_one_rule(const text::Grammar& grammar, const std::string& a, const std::string& b) {
  if (!absl::EqualsIgnoreCase(a, b)) return false;
  const RuleTable table(grammar);
  return table.find_loosely(a) == table.find_loosely(b);
}

}  // namespace weft::internal
