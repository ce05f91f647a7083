// Context-free grammars, as values.
//
//   using namespace weft::text;
//   Grammar sums("sum");
//   sums.add("sum", nonterminal("digit"));
//   sums.add("sum", nonterminal("sum") >> literal("+") >> nonterminal("digit"));
//   sums.add("digit", range('0', '9'));
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <limits>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "weft/text/recogniser.h"

namespace weft {
namespace internal {
struct ExpressionNode;
struct ExpressionAccess;
}  // namespace internal

namespace text {

// For `repeat`: any number of times.
inline constexpr std::uint64_t kUnbounded = std::numeric_limits<std::uint64_t>::max();

// The right side of a rule. Immutable, and cheap to copy. The functions that make one throw
// `std::invalid_argument` if it would nest over 1,000 deep or have over ten million parts.
class Expression {
 public:
  // Which of the forms of a grammar it is.
  enum class Kind : std::uint8_t {
    kEpsilon,
    kTerminal,
    kNonterminal,
    kSequence,
    kAlternatives,
    kRepetition
  };

  Expression();  // Epsilon.

  // Which of the accessors below apply.
  Kind kind() const noexcept;
  // Of a nonterminal.
  const std::string& name() const noexcept;
  std::span<const Expression> parts() const noexcept;
  // Of a repetition.
  std::uint64_t least() const noexcept;
  std::uint64_t most() const noexcept;

  // As ABNF. A terminal of yours is `<name>`.
  std::string to_string() const;

 private:
  friend internal::ExpressionAccess;

  std::shared_ptr<const internal::ExpressionNode> node_;
};

// Matches the empty text.
Expression epsilon();

// These bytes; and the same with ASCII letters in either case.
Expression literal(std::string text);
Expression caseless(std::string text);

// One code point, in UTF-8; or in a grammar of bytes, one byte.
Expression range(char32_t first, char32_t last);

// A terminal of your own. `matcher` gives the position where each match ends, and several threads
// may call it at once. Only the analyses use `may_be_empty`.
using Matcher = std::function<std::vector<std::size_t>(const Buffer& start)>;
Expression terminal(std::string name, Matcher matcher, bool may_be_empty = false);
Expression terminal(std::string name, Recogniser recogniser, bool may_be_empty = false);

// Matches what the rule of that name does.
Expression nonterminal(std::string name);

// Matches each part in turn.
Expression sequence(std::vector<Expression> parts);
// Unordered. With none, it matches nothing.
Expression alternatives(std::vector<Expression> parts);

// Matches the part from `least` to `most` times.
Expression repeat(Expression part, std::uint64_t least = 0, std::uint64_t most = kUnbounded);

// `sequence` and `alternatives`, for two parts.
Expression operator>>(const Expression& first, const Expression& second);
Expression operator|(const Expression& either, const Expression& other);

// A name, and what it stands for.
struct Rule {
  std::string name;        // By which expressions refer to it.
  Expression body;         // What it matches.
  std::string place = {};  // Such as "uri.abnf:12", for messages.
};

// What a grammar's numbers stand for: code points in UTF-8, or bytes.
enum class Alphabet : std::uint8_t { kCodePoints, kBytes };

// Rules, and the name of the one to start from.
struct Grammar {
  explicit Grammar(std::string start_rule = {}) : start(std::move(start_rule)) {}

  // Several rules for one name are alternatives.
  Grammar& add(std::string name, Expression body);

  // As ABNF, a rule a line, which `read_abnf` reads back.
  std::string to_string() const;

  // If no rule has just this name, one that differs only in case will do.
  std::string start;
  std::vector<Rule> rules;
  Alphabet alphabet = Alphabet::kCodePoints;
};

// The analyses take linear time, and give names in the order that they are first defined.

// The rules that the start rule reaches, itself among them.
std::vector<std::string> closure(const Grammar& grammar);
// The names that it reaches, or is, and that no rule defines, in the order that they are first
// used.
std::vector<std::string> missing(const Grammar& grammar);
// The rules that can match nothing at all.
std::vector<std::string> nullable(const Grammar& grammar);
// Those that lead to themselves; and those that do so before matching anything.
std::vector<std::string> recursive(const Grammar& grammar);
std::vector<std::string> left_recursive(const Grammar& grammar);

// The same language, with each rule epsilon or a sequence of terminals and nonterminals. New rules
// have names such as "sum#1". ResourceExhausted for a repetition count of over 100,000, or over two
// million symbols in all.
absl::StatusOr<Grammar> flat_normal_form(const Grammar& grammar);

// As that, with all the rules for one name merged into one.
absl::StatusOr<Grammar> merged_normal_form(const Grammar& grammar);

}  // namespace text
}  // namespace weft
