#include "weft/text/compile.h"

#include <algorithm>
#include <array>
#include <atomic>
#include <optional>
#include <set>

#include "absl/strings/ascii.h"
#include "runtime/core/base/sync.h"
#include "runtime/text/automaton.h"
#include "runtime/text/spans.h"
#include "runtime/text/utf8.h"
#include "weft/chips/stream.h"

namespace weft {
namespace internal {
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

std::string describe_characters(char32_t first, char32_t last) {
  const auto plain = [](char32_t c) { return c < 0x80 && absl::ascii_isprint(c); };
  const auto quoted = [](char32_t c) {
    return c == '"' ? "'\"'" : std::string{'"', static_cast<char>(c), '"'};
  };
  if (!plain(first) || !plain(last)) return hex_range(first, last);
  return first == last ? quoted(first) : quoted(first) + "-" + quoted(last);
}

std::vector<std::string> describe_expected(const Program& program,
                                           const Automaton::Outcome& outcome) {
  std::set<std::pair<char32_t, char32_t>> ranges;
  std::set<std::string> customs;
  for (const Item item : outcome.items) {
    const Program::Step& step = program.steps[step_of(item)];
    if (step.op == Program::Op::kCustom) customs.insert(program.terminals[step.other].to_string());
    if (step.op == Program::Op::kByte && step.other != kNoNode) {
      ranges.insert(program.characters[step.other]);
    }
  }
  std::vector<std::string> expected;
  for (auto range = ranges.begin(); range != ranges.end();) {
    auto [first, last] = *range;
    // Overlapping ranges are merged. Neighbours are not, since "+" and "," are clearer apart.
    for (++range; range != ranges.end() && range->first <= last; ++range) {
      last = std::max(last, range->second);
    }
    expected.push_back(describe_characters(first, last));
  }
  expected.insert(expected.end(), customs.begin(), customs.end());
  if (outcome.accepts) expected.emplace_back("end of input");
  return expected;
}

}  // namespace

class Engine {
 public:
  // Throws StatusError.
  Engine(const text::Grammar& grammar, const text::CompileOptions& options)
      : alphabet_(grammar.alphabet), budget_(options.budget) {
    const RuleTable table(grammar);
    const absl::StatusOr<NodeId> start = table.usable_start(grammar.start);
    if (!start.ok()) throw StatusError(start.status());
    std::vector<NodeId> captures;
    for (const std::string& name : options.captures) {
      captures.push_back(table.find_loosely(name));
      const int count =
          captures.back() == kNoNode ? 0 : occurrences(captures.back(), *start, table);
      if (count == 0) {
        throw StatusError(absl::InvalidArgumentError(
            "cannot capture \"" + name + "\": " +
            (captures.back() == kNoNode ? "it is undefined" : "the start rule does not reach it")));
      }
      may_repeat_.push_back(count > 1);
    }
    program_ = make_program(table, *start, alphabet_, {});
    // Apart, since the end of a capture would stand in the way of a tail call.
    if (!captures.empty()) capturing_ = make_program(table, *start, alphabet_, captures);
  }

  ~Engine() {
    for (Slot& slot : idle_) delete slot.automaton.load();
  }
  Engine(const Engine&) = delete;
  Engine& operator=(const Engine&) = delete;

  bool may_repeat(std::size_t capture) const { return may_repeat_.at(capture); }

  // Gives what `use(automaton)` does. Each thread mostly gets back the automaton that it has
  // taught.
  template <typename Use>
  absl::StatusOr<std::invoke_result_t<Use, Automaton&>> with_automaton(Use use) const {
    static std::atomic<std::size_t> threads{0};
    thread_local const std::size_t index = threads++ % kSlots;
    std::atomic<Automaton*>& slot = idle_[index].automaton;
    std::unique_ptr<Automaton> automaton(slot.exchange(nullptr));
    if (automaton == nullptr) automaton = std::make_unique<Automaton>(program_, budget_);
    try {
      auto result = use(*automaton);
      if (!automaton->bloated()) automaton.reset(slot.exchange(automaton.release()));
      return result;
    } catch (const StatusError& error) {
      return error.status();
    }
  }

  text::Match match(Automaton& automaton, std::string_view text) const {
    const text::Buffer start = text::Buffer::borrow(text);
    Automaton::Outcome outcome = automaton.run(start, text.size(), nullptr);
    text::Match result;
    result.matched = outcome.accepts && outcome.position == text.size();
    if (result.matched) {
      if (capturing_) result.spans = find_spans(*capturing_, start, budget_);
      return result;
    }
    // It may have stopped inside a character.
    if (alphabet_ == text::Alphabet::kCodePoints) {
      const std::size_t whole = find_invalid_utf8(text.substr(0, outcome.position));
      if (whole != std::string_view::npos) outcome = automaton.run(start, whole, nullptr);
    }
    result.furthest = outcome.position;
    result.expected = describe_expected(program_, outcome);
    return result;
  }

 private:
  static constexpr std::size_t kSlots = 64;

  struct alignas(kCacheLine) Slot {
    std::atomic<Automaton*> automaton = nullptr;
  };

  const text::Alphabet alphabet_;
  const text::Budget budget_;
  Program program_;
  std::optional<Program> capturing_;
  std::vector<bool> may_repeat_;
  mutable std::array<Slot, kSlots> idle_;
};

}  // namespace internal

namespace text {

using internal::Automaton;

absl::StatusOr<bool> CompiledGrammar::matches(std::string_view text) const {
  return engine_->with_automaton([text](Automaton& automaton) {
    const Automaton::Outcome outcome = automaton.run(Buffer::borrow(text), text.size(), nullptr);
    return outcome.accepts && outcome.position == text.size();
  });
}

absl::StatusOr<Match> CompiledGrammar::match(std::string_view text) const {
  return engine_->with_automaton(
      [&](Automaton& automaton) { return engine_->match(automaton, text); });
}

absl::StatusOr<std::vector<std::size_t>> CompiledGrammar::ends(const Buffer& start) const {
  return engine_->with_automaton([&](Automaton& automaton) {
    std::vector<std::size_t> found;
    automaton.run(start, start.text().size(), &found);
    return found;
  });
}

Recogniser CompiledGrammar::chip() const {
  return chips::flat_map([grammar = *this](const Buffer& start) {
           const absl::StatusOr<std::vector<std::size_t>> found = grammar.ends(start);
           if (!found.ok()) throw StatusError(found.status());
           std::vector<Buffer> buffers;
           for (const std::size_t end : *found) buffers.push_back(start.at(end));
           return buffers;
         })
      .named("compiled_grammar");
}

bool CompiledGrammar::may_repeat(std::size_t capture) const { return engine_->may_repeat(capture); }

absl::StatusOr<CompiledGrammar> compile(const Grammar& grammar, const CompileOptions& options) {
  try {
    CompiledGrammar compiled;
    compiled.engine_ = std::make_shared<internal::Engine>(grammar, options);
    return compiled;
  } catch (const StatusError& error) {
    return error.status();
  }
}

}  // namespace text
}  // namespace weft
