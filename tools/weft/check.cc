// weft check.
#include <iostream>
#include <set>

#include "runtime/text/rule_table.h"
#include "tools/weft/commands.h"
#include "weft/text/abnf.h"

namespace weft::tool {
namespace {

using internal::NodeId;

std::vector<bool> find_unused(const internal::RuleTable& table, const std::string& start,
                              bool start_given) {
  const NodeId first = table.find(start);
  std::vector<bool> unused = table.reached_from(first);
  unused.flip();
  // With no start rule given, only a rule that no other mentions is unused.
  for (NodeId rule = 0; rule < table.size() && !start_given; ++rule) {
    for (const NodeId user : table.users()[rule]) unused[rule] = unused[rule] && user == rule;
  }
  return unused;
}

}  // namespace

int check(const CheckOptions& options) {
  const text::Grammar grammar = value_of(text::load_abnf(options.grammars, options.rule));
  const internal::RuleTable table(grammar);
  std::vector<std::string> faults;
  if (table.find(grammar.start) == internal::kNoNode) {
    faults.push_back("undefined rule " + grammar.start + ", given as the start");
  }
  for (NodeId rule = 0; rule < table.size(); ++rule) {
    for (std::string& fault : internal::faults_in(table, rule)) faults.push_back(std::move(fault));
  }
  std::set<std::string> printed;
  for (const std::string& fault : faults) {
    if (printed.insert(fault).second) std::cout << fault << '\n';
  }

  const auto report = [&](const char* what, const std::vector<std::string>& names) {
    for (const std::string& name : names) {
      const text::Rule& rule = table[table.find(name)];
      // Core rules, and the parts of deep expressions, are not the user's to mend.
      if (rule.place.starts_with("core rules:") || name.find('.') != std::string::npos) continue;
      std::cout << rule.place << ": " << what << " rule " << name << '\n';
    }
  };
  std::vector<std::string> local = table.names(std::vector(table.size(), true));
  std::erase_if(local, [](const std::string& name) { return name.find('#') == std::string::npos; });
  report("defined differently in an earlier file, so used only in its own:", local);
  report("unused", table.names(find_unused(table, grammar.start, !options.rule.empty())));
  report("nullable", text::nullable(grammar));
  report("left-recursive", text::left_recursive(grammar));
  return options.strict && !faults.empty() ? 1 : 0;
}

}  // namespace weft::tool
