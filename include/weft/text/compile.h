// The two engines for any context-free grammar: left recursion, ambiguity and empty loops included.
//
//   absl::StatusOr<weft::text::CompiledGrammar> uri = weft::text::compile(grammar);
//   absl::StatusOr<bool> valid = uri->matches("http://example.com/");
//
// Both give InvalidArgument, with its place, for an undefined or prose rule that the start rule
// reaches, and ResourceExhausted for a repetition count of over 100,000 or a grammar of over two
// million steps.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "weft/text/grammar.h"
#include "weft/text/tree.h"

namespace weft {
namespace text {

// Past either, an input is refused with ResourceExhausted. The defaults come to a second or two for
// an input that is short but very ambiguous.
struct Budget {
  // Steps, over and above a fixed allowance for each byte that has been read.
  std::uint64_t work = 400'000'000;
  std::size_t memory = std::size_t{1} << 30;
};

// For `compile`.
struct CompileOptions {
  // The rules whose spans `match` gives, and which are the nodes of a tree.
  std::vector<std::string> captures = {};
  Budget budget = {};
};

// Whether a text matched, and its captures or where it went wrong.
struct Match {
  bool matched = false;  // Whether the rule matched the text.

  // If it matched: in order of their beginnings, outer before inner. Of several parses it takes the
  // one that a backtracking matcher finds first, trying alternatives from left to right and letting
  // each repetition take all that it can. In a left-recursive rule, shorter matches are tried
  // first.
  std::vector<Span> spans;

  // If not: the furthest offset that could begin a match, and what could have come there, such as
  // `"0"-"9"`, `%x0A` or `end of input`.
  std::size_t furthest = 0;
  std::vector<std::string> expected;
};

// Two ways to read one text.
struct Ambiguity {
  // One match of a rule.
  struct Part {
    // The rule's name, and the offsets of the match's first byte and of the one after its last.
    std::string rule;
    std::size_t begin;
    std::size_t end;

    bool operator==(const Part&) const = default;
  };

  std::size_t offset = 0;  // Where they first differ.
  Part within;             // The innermost match, around that, which both have.

  // The matches at `offset`, of any rule, that only the parse has; and those that only the other
  // reading has. Each list has the outermost first.
  std::vector<Part> chosen;
  std::vector<Part> other;
};

// Cheap to copy, and any number of threads may use it at once.
//
// It takes linear time on repetition and on left and right recursion in unambiguous lists, and
// cubic time at worst. In a grammar of code points, text that is not valid UTF-8 does not match.
class CompiledGrammar {
 public:
  // Whether the whole of `text` matches.
  absl::StatusOr<bool> matches(std::string_view text) const;

  // The same, with the spans or the reason, which is slower.
  absl::StatusOr<Match> match(std::string_view text) const;

  // The same spans as a tree, which points into `text`. If that does not match, it gives
  // InvalidArgument, with the line, the column and what was expected there.
  absl::StatusOr<Tree> parse(std::string_view text) const;

  // Another reading of `text` whose captures are not those of its parse, if it has one. With no
  // captures, any rule's matches count. It is a slow search, and fails as `parse` does.
  absl::StatusOr<std::optional<Ambiguity>> find_ambiguity(std::string_view text) const;

  // Where each match from `start` ends, in order.
  absl::StatusOr<std::vector<std::size_t>> ends(const Buffer& start) const;

  // The same, as a chip. It throws `StatusError` past the budget.
  Recogniser chip() const;

  // Whether one match could have several spans of that capture.
  bool may_repeat(std::size_t capture) const;

 private:
  friend absl::StatusOr<CompiledGrammar> compile(const Grammar& grammar,
                                                 const CompileOptions& options);
  friend internal::Engine;
  CompiledGrammar() = default;

  std::shared_ptr<const internal::Engine> engine_;
};

// Makes a fast matcher, or says what is wrong with the grammar.
absl::StatusOr<CompiledGrammar> compile(const Grammar& grammar, const CompileOptions& options = {});

// The same language as a circuit: for each input, a fibre for every nonterminal and for every place
// in a rule, all gone before it writes the ends, each once and in order. It is far slower than
// `compile`, and throws `StatusError` past the budget.
absl::StatusOr<Recogniser> make_recogniser_from_grammar(const Grammar& grammar,
                                                        const Budget& budget = {});

}  // namespace text
}  // namespace weft
