// What an `Expression` is made of.
#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "weft/text/grammar.h"

namespace weft::internal {

struct ExpressionNode {
  enum class Terminal : std::uint8_t {
    kLiteral,
    kCaseless,
    kRange,
    kCustom,
    kFault,  // Something that cannot be matched, such as prose: an error if an engine reaches it.
  };

  text::Expression::Kind kind = text::Expression::Kind::kEpsilon;
  Terminal terminal = Terminal::kLiteral;
  std::string text = {};    // A name, the bytes of a literal, or what is wrong.
  std::string place = {};   // Of a nonterminal or a fault.
  std::uint64_t least = 0;  // A repetition's count, or a range's values.
  std::uint64_t most = 0;
  text::Matcher matcher = nullptr;
  bool may_be_empty = false;
  std::vector<text::Expression> parts = {};

  int depth = 1;
  std::uint64_t size = 1;  // As a tree.
};

struct ExpressionAccess {
  static const ExpressionNode& node(const text::Expression& expression) {
    return *expression.node_;
  }
  static text::Expression make(ExpressionNode node);
};

inline const ExpressionNode& node_of(const text::Expression& expression) {
  return ExpressionAccess::node(expression);
}

text::Expression fault(std::string what, std::string place);

// Where each match of a custom terminal ends, in order and once. Throws UsageError if one is out of
// range.
std::vector<std::size_t> custom_ends(const ExpressionNode& terminal, const text::Buffer& start);

// Calls `visit(node)` for each part of `expression` that can take part in a match.
template <typename Visit>
void for_each_node(const text::Expression& expression, Visit&& visit) {
  const ExpressionNode& node = node_of(expression);
  visit(node);
  if (node.kind == text::Expression::Kind::kRepetition && node.most == 0) return;
  for (const text::Expression& part : node.parts) for_each_node(part, visit);
}

// Such as "%x41-5A".
std::string hex_range(std::uint64_t first, std::uint64_t last);

}  // namespace weft::internal
