#include "tools/weft/matchers.h"

#include <algorithm>

#include "absl/strings/match.h"
#include "runtime/text/rule_table.h"

namespace weft::tool {
namespace {

// Calls `visit(rule, terminal)`.
template <typename Visit>
void for_each_terminal(const text::Grammar& grammar, bool reached_only, Visit visit) {
  const internal::RuleTable table(grammar);
  const std::vector<bool> reached = table.reached_from(table.find_loosely(grammar.start));
  for (internal::NodeId rule = 0; rule < table.size(); ++rule) {
    if (reached_only && !reached[rule]) continue;
    internal::for_each_node(table[rule].body, [&](const internal::ExpressionNode& node) {
      if (node.kind == text::Expression::Kind::kTerminal) visit(table[rule], node);
    });
  }
}

bool could_be_of_bytes(const text::Grammar& grammar) {
  std::uint64_t highest = 0;
  for_each_terminal(grammar, /*reached_only=*/true,
                    [&](const auto& /*rule*/, const auto& terminal) {
                      highest = std::max(highest, terminal.most);
                    });
  return highest >= 0x80 && highest <= 0xff;
}

// The start rule comes first, unless the user named it.
std::vector<std::string> nodes_for(const text::Grammar& grammar, std::vector<std::string> chosen) {
  const internal::RuleTable table(grammar);
  if (chosen.empty()) {
    chosen = text::closure(grammar);
    std::erase_if(chosen,
                  [&](const std::string& name) { return !is_written(table[table.find(name)]); });
  }
  const auto is_start = [&](const std::string& name) {
    return absl::EqualsIgnoreCase(name, grammar.start);
  };
  if (std::ranges::none_of(chosen, is_start)) chosen.insert(chosen.begin(), grammar.start);
  return chosen;
}

}  // namespace

std::vector<std::string> find_no_break_spaces(const text::Grammar& grammar, bool reached_only) {
  std::vector<std::string> found;
  for_each_terminal(grammar, reached_only, [&](const text::Rule& rule, const auto& terminal) {
    if (terminal.terminal == internal::ExpressionNode::Terminal::kFault ||
        terminal.text.find("\xc2\xa0") == std::string::npos) {
      return;
    }
    found.push_back(rule.place + ": rule " + rule.name +
                    " has a no-break space (U+00A0) in a string, which no plain space matches");
  });
  return found;
}

Matchers::Matchers(MatchOptions& options) : whole_(options.whole) {
  text::Grammar grammar =
      value_of(text::load_abnf(options.grammars, options.rule, options.alphabet()));
  const auto compiled = [&](std::vector<std::string> captures) {
    return value_of(text::compile(grammar, {std::move(captures), options.budget}));
  };
  const std::vector<std::string> named = options.captures;
  if (options.format != Format::kInput) options.captures = nodes_for(grammar, named);
  main_ = compiled(options.captures);
  if (options.ambiguity ||
      (options.explain && options.format == Format::kInput && !named.empty())) {
    for (const std::string& name : named) for_ambiguity_.push_back(compiled({name}));
    if (named.empty()) for_ambiguity_.push_back(*main_);
  }
  if (const auto spaces = find_no_break_spaces(grammar, /*reached_only=*/true); !spaces.empty()) {
    no_break_space_ = spaces.front();
  }
  if (!options.bytes && could_be_of_bytes(grammar)) {
    grammar.alphabet = text::Alphabet::kBytes;
    as_bytes_ = compiled({});
  }
}

std::string_view Matchers::hint(std::string_view input) const {
  const auto is_high = [](unsigned char c) { return c >= 0x80; };
  if (as_bytes_ && std::ranges::any_of(input, is_high) &&
      as_bytes_->matches(input).value_or(false)) {
    return "this would match with --bytes. Without that, %x80-FF in a grammar are characters, and "
           "not "
           "the bytes of UTF-8";
  }
  for (std::size_t at = input.find('\r'); at != std::string_view::npos;
       at = input.find('\r', at + 1)) {
    if (input.substr(at, 2) != "\r\n") return "this has a bare CR, and only LF or CRLF ends a line";
  }
  for (const char* ending : {"\r\n", "\n"}) {
    if (whole_ || !main_->matches(std::string(input) + ending).value_or(false)) continue;
    return "this would match with its line's end (CRLF or LF), which is left out of a line. Use "
           "--whole "
           "to keep line ends, or a rule that has none";
  }
  return no_break_space_;
}

}  // namespace weft::tool
