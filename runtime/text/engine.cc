#include "runtime/text/engine.h"

#include <algorithm>
#include <set>
#include <utility>

#include "runtime/text/spans.h"
#include "runtime/text/utf8.h"
#include "runtime/text/wording.h"

namespace weft::internal {
namespace {

using Kind = text::Expression::Kind;

// How often a match of `expression` can contain a capture, up to 2, given the same for each rule.
int occurrences(const text::Expression& expression, const RuleTable& table,
                const std::vector<int>& in_rule) {
  if (expression.kind() == Kind::kNonterminal) {
    const NodeId rule = table.find(expression.name());
    return rule == kNoNode ? 0 : in_rule[rule];
  }
  int total = 0;
  for (const text::Expression& part : expression.parts()) {
    const int count = occurrences(part, table, in_rule);
    total = expression.kind() == Kind::kAlternatives ? std::max(total, count)
                                                     : std::min(total + count, 2);
  }
  if (expression.kind() == Kind::kRepetition) {
    total *= static_cast<int>(std::min<std::uint64_t>(expression.most(), 2));
  }
  return std::min(total, 2);
}

int occurrences(NodeId capture, NodeId start, const RuleTable& table) {
  std::vector<int> in_rule(table.size());
  for (std::set<NodeId> pending = {capture}; !pending.empty();) {
    const NodeId rule = pending.extract(pending.begin()).value();
    const int count =
        std::min(2, (rule == capture ? 1 : 0) + occurrences(table[rule].body, table, in_rule));
    if (std::exchange(in_rule[rule], count) != count) {
      pending.insert(table.users()[rule].begin(), table.users()[rule].end());
    }
  }
  return in_rule[start];
}

}  // namespace

Engine::Engine(const text::Grammar& grammar, const text::CompileOptions& options)
    : table_(grammar),
      alphabet_(grammar.alphabet),
      budget_(options.budget),
      names_(std::make_shared<std::vector<std::string>>(options.captures)) {
  const absl::StatusOr<NodeId> start = table_.usable_start(grammar.start);
  if (!start.ok()) throw StatusError(start.status());
  start_ = *start;
  for (const std::string& name : options.captures) {
    const NodeId rule = captures_.emplace_back(table_.find_loosely(name));
    const int count = rule == kNoNode ? 0 : occurrences(rule, start_, table_);
    if (count == 0) {
      throw StatusError(absl::InvalidArgumentError(
          "cannot capture \"" + name +
          "\": " + (rule == kNoNode ? "it is undefined" : "the start rule does not reach it")));
    }
    may_repeat_.push_back(count > 1);
  }
  program_ = make_program(table_, start_, alphabet_, {});
  if (captures_.empty()) return;
  capturing_ = make_program(table_, start_, alphabet_, captures_, /*unroll=*/true);
  if (capturing_->unrolled) {
    unrolled_ = std::exchange(capturing_, make_program(table_, start_, alphabet_, captures_));
  }
}

bool Engine::matches(std::string_view text) const {
  return with_automaton([text](Automaton& automaton) {
    const Automaton::Outcome outcome =
        automaton.run(text::Buffer::borrow(text), text.size(), nullptr);
    return outcome.accepts && outcome.position == text.size();
  });
}

bool Engine::parse(std::string_view text, Parse& parse) const {
  if (!capturing_) return matches(text);
  if (program_.terminals.empty()) {
    std::unique_ptr<Walker> walker = walkers_.take(unrolled_ ? *unrolled_ : *capturing_, budget_);
    const Walker::Verdict verdict = walker->parse(text, parse);
    walkers_.put_back(std::move(walker));
    if (verdict != Walker::Verdict::kGaveUp) return verdict == Walker::Verdict::kParsed;
    parse.clear();
  }
  if (!matches(text)) return false;
  find_parse(*capturing_, text::Buffer::borrow(text), budget_, parse);
  return true;
}

std::vector<text::Span> Engine::spans_by_search(std::string_view text) const {
  Parse parse(/*nested=*/false);
  find_parse(*capturing_, text::Buffer::borrow(text), budget_, parse);
  return std::move(parse.spans);
}

text::Match Engine::explain(std::string_view text) const {
  return with_automaton([&](Automaton& automaton) {
    const text::Buffer start = text::Buffer::borrow(text);
    Automaton::Outcome outcome = automaton.run(start, text.size(), nullptr);
    // It may have stopped inside a character.
    if (alphabet_ == text::Alphabet::kCodePoints) {
      const std::size_t whole = find_invalid_utf8(text.substr(0, outcome.position));
      if (whole != std::string_view::npos) outcome = automaton.run(start, whole, nullptr);
    }
    return text::Match{false, {}, outcome.position, describe_expected(program_, outcome)};
  });
}

void Engine::refuse(std::string_view text) const {
  const text::Match why = explain(text);
  throw StatusError(absl::InvalidArgumentError(
      describe_place(text, why.furthest, alphabet_) + ": does not match " + start_name() + ": " +
      describe_mismatch(why.expected, describe_found(text, why.furthest, alphabet_))));
}

text::Match Engine::match(std::string_view text) const {
  Parse found(/*nested=*/false);
  return parse(text, found) ? text::Match{true, std::move(found.spans), 0, {}} : explain(text);
}

text::Tree Engine::tree(std::string_view text) const {
  Parse found(/*nested=*/true);
  if (!parse(text, found)) refuse(text);
  return text::Tree(std::make_shared<TreeData>(
      TreeData{text, names_, std::move(found.spans), std::move(found.after)}));
}

}  // namespace weft::internal
