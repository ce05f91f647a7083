// `Parser<T>`: a grammar with an action for some of its rules, which build the caller's own value.
//
//   auto sums = Parser<int>::make(grammar, {{"number", read_number}, {"sum", add_parts}});
//   absl::StatusOr<int> total = sums->parse("1+2");
#pragma once

#include <algorithm>
#include <cstddef>
#include <functional>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>
#include <vector>

#include "absl/container/inlined_vector.h"
#include "weft/core/errors.h"
#include "weft/core/internal/in_place.h"
#include "weft/text/compile.h"

namespace weft::internal {
// A name's case counts only if rules differ by it.
bool name_one_rule(const text::Grammar& grammar, const std::string& a, const std::string& b);
}  // namespace weft::internal

namespace weft::text {

// Cheap to copy, and any number of threads may use it at once if the actions allow. For values of
// several types, make `T` a `std::variant`.
template <typename T>
class Parser {
 public:
  // `build` is given a match of `rule`, and the values of the nearest matches inside it that have
  // actions, in order. It may move from those. It is called only for the one parse, innermost
  // first, and only if the whole text matches.
  struct Action {
    std::string rule;  // The name of the rule whose matches it is for.
    std::function<T(Node node, std::span<T> parts)> build;  // Makes a match's value.
  };

  // Fails as `compile` does, and if a rule has two actions or an empty one.
  static absl::StatusOr<Parser> make(const Grammar& grammar, std::vector<Action> actions,
                                     const Budget& budget = {}) {
    CompileOptions options{.budget = budget};
    for (const Action& action : actions) {
      const auto is_same_rule = [&](const std::string& other) {
        return internal::name_one_rule(grammar, action.rule, other);
      };
      if (!action.build || std::ranges::any_of(options.captures, is_same_rule)) {
        return absl::InvalidArgumentError("rule " + action.rule + " must have just one action");
      }
      options.captures.push_back(action.rule);
    }
    absl::StatusOr<CompiledGrammar> compiled = compile(grammar, options);
    if (!compiled.ok()) return compiled.status();
    return Parser(*std::move(compiled), std::move(actions));
  }

  // The value of the outermost match, of which there must be just one: give the start rule an
  // action. It fails as `CompiledGrammar::parse` does. An action's exception passes through.
  absl::StatusOr<T> parse(std::string_view text) const {
    const absl::StatusOr<Tree> tree = grammar_.parse(text);
    if (!tree.ok()) return tree.status();
    absl::InlinedVector<T, 4> values;
    std::vector<std::size_t> firsts;
    tree->walk([&](Node /*node*/) { firsts.push_back(values.size()); },
               [&](Node node) {
                 const std::span<T> parts = std::span(values).subspan(firsts.back());
                 T value = (*actions_)[node.capture()].build(node, parts);
                 while (values.size() > firsts.back()) values.pop_back();
                 firsts.pop_back();
                 values.push_back(std::move(value));
               });
    if (values.size() == 1) return absl::StatusOr<T>(internal::kInPlace, std::move(values.front()));
    return absl::FailedPreconditionError("the actions left " + std::to_string(values.size()) +
                                         " values, and not one: give the start rule an action");
  }

  // For `flow::map` or `chips::function`. It throws the failure as a `StatusError`.
  T operator()(std::string_view text) const {
    absl::StatusOr<T> value = parse(text);
    if (!value.ok()) throw StatusError(value.status());
    return *std::move(value);
  }

 private:
  Parser(CompiledGrammar grammar, std::vector<Action> actions)
      : grammar_(std::move(grammar)),
        actions_(std::make_shared<const std::vector<Action>>(std::move(actions))) {}

  CompiledGrammar grammar_;
  std::shared_ptr<const std::vector<Action>> actions_;
};

}  // namespace weft::text
