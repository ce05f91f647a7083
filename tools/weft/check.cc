// weft check.
#include <iostream>
#include <set>

#include "runtime/text/blame.h"
#include "runtime/text/rule_table.h"
#include "runtime/text/wording.h"
#include "tools/weft/commands.h"
#include "tools/weft/matchers.h"
#include "tools/weft/pieces.h"
#include "weft/core/wait.h"
#include "weft/io/decoder.h"
#include "weft/io/stream.h"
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

// A slow rule shows long before the end of a large sample.
Task<std::string> read_sample(std::string path) {
  constexpr std::size_t kMostRead = std::size_t{64} << 20;
  const io::Stream file = value_of(co_await open_input(path));
  io::TextDecoder decoder;
  std::string text;
  for (bool more = true; more && text.size() < kMostRead;) {
    std::string chunk = value_of(co_await file.read_chunk());
    more = !chunk.empty();
    text += decoder.decode(std::move(chunk));
  }
  co_return text;
}

void report_slow_rules(const text::Grammar& grammar, const internal::RuleTable& table,
                       const std::vector<std::string>& samples) {
  const text::CompiledGrammar compiled = value_of(text::compile(grammar));
  for (const std::string& path : samples) {
    const std::string sample = value_of(sync_wait(read_sample(path)));
    const std::optional<internal::Blame> blame = internal::find_blame(compiled, sample);
    if (!blame) continue;
    std::cout << table[table.find(blame->rule)].place << ": slow rule " << blame->rule
              << ": it is ambiguous on " << path << ", and its readings pile up ("
              << blame->readings << " at "
              << internal::describe_place(sample, blame->offset, grammar.alphabet)
              << "), so the time grows as the square of the size or worse\n";
  }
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
      if (!is_written(rule)) continue;
      std::cout << rule.place << ": " << what << " rule " << name << '\n';
    }
  };
  std::vector<std::string> local = table.names(std::vector(table.size(), true));
  std::erase_if(local, [](const std::string& name) { return name.find('#') == std::string::npos; });
  if (options.grammars.size() > 1) {
    report("defined differently in an earlier file, so used only in its own:", local);
  }
  std::vector<std::string> hiding;
  for (NodeId rule = 0; rule < table.size(); ++rule) {
    const std::string& name = table[rule].name;
    const std::size_t mark = name.find('#');
    if (mark == std::string::npos || !table[rule].place.starts_with("core rules:")) continue;
    const NodeId own = table.find_loosely(name.substr(0, mark));
    if (own != internal::kNoNode) hiding.push_back(table[own].name);
  }
  report("unlike the core rule, which other files and core rules still use:", hiding);
  for (const std::string& space : find_no_break_spaces(grammar, /*reached_only=*/false))
    std::cout << space << '\n';
  report("unused", table.names(find_unused(table, grammar.start, !options.rule.empty())));
  report("nullable", text::nullable(grammar));
  report("left-recursive", text::left_recursive(grammar));
  if (!options.samples.empty()) report_slow_rules(grammar, table, options.samples);
  return options.strict && !faults.empty() ? 1 : 0;
}

}  // namespace weft::tool
