// What a `CompiledGrammar` is. Its members throw StatusError.
#pragma once

#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "runtime/text/automaton.h"
#include "runtime/text/shelf.h"
#include "runtime/text/walker.h"

namespace weft::internal {

class Engine {
 public:
  Engine(const text::Grammar& grammar, const text::CompileOptions& options);

  static const std::shared_ptr<const Engine>& of(const text::CompiledGrammar& grammar) {
    return grammar.engine_;
  }

  const Program& program() const { return program_; }
  text::Alphabet alphabet() const { return alphabet_; }
  const std::string& start_name() const { return table_[start_].name; }
  bool may_repeat(std::size_t capture) const { return may_repeat_.at(capture); }

  std::unique_ptr<Automaton> take_automaton() const { return automata_.take(program_, budget_); }
  void put_back(std::unique_ptr<Automaton> automaton) const {
    automata_.put_back(std::move(automaton));
  }

  // Gives what `use(automaton)` does.
  template <typename Use>
  auto with_automaton(Use use) const {
    std::unique_ptr<Automaton> automaton = take_automaton();
    auto result = use(*automaton);
    put_back(std::move(automaton));
    return result;
  }

  bool matches(std::string_view text) const;
  text::Match match(std::string_view text) const;
  text::Tree tree(std::string_view text) const;

  // In ambiguity.cc.
  std::optional<text::Ambiguity> find_ambiguity(std::string_view text) const;

  // As `parse`, by the search alone. For tests.
  std::vector<text::Span> spans_by_search(std::string_view text) const;

 private:
  // Returns false if the text does not match.
  bool parse(std::string_view text, Parse& parse) const;
  text::Match explain(std::string_view text) const;
  [[noreturn]] void refuse(std::string_view text) const;

  const RuleTable table_;
  const text::Alphabet alphabet_;
  const text::Budget budget_;
  const std::shared_ptr<const std::vector<std::string>> names_;
  NodeId start_ = kNoNode;
  std::vector<NodeId> captures_;
  std::vector<bool> may_repeat_;

  Program program_;
  // Apart, since the end of a capture would stand in the way of a tail call.
  std::optional<Program> capturing_;
  std::optional<Program> unrolled_;
  // It captures every rule, by its number.
  mutable std::once_flag made_complete_;
  mutable Program complete_;

  mutable Shelf<Automaton> automata_;
  mutable Shelf<Walker> walkers_;
};

}  // namespace weft::internal
