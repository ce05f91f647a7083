// A grammar as one graph of parts, with the shortest sentence of each and the shortest way to each.
#pragma once

#include <cstdint>
#include <vector>

#include "runtime/text/rule_table.h"

namespace weft::internal {

class Derivations {
 public:
  static constexpr std::uint64_t kNever = std::uint64_t{1} << 40;

  // A repetition is a choice of two parts: `kTimes` of its least count, and `kMore`.
  struct Part {
    enum Kind : std::uint8_t { kTerminal, kAll, kChoice, kTimes, kMore };

    Kind kind = kAll;
    NodeId rule = kNoNode;
    const ExpressionNode* source = nullptr;
    std::vector<NodeId> children = {};
    bool alternative = false;

    std::uint64_t least = kNever;  // Bytes of its shortest sentence.
    NodeId best = kNoNode;         // The child of a choice that gives that, in finitely many steps.

    std::uint64_t least_whole = kNever;  // Bytes of the start rule's shortest sentence that has it.
    NodeId parent = kNoNode;             // In that sentence,
    std::size_t place = 0;               // and which of its children this is.
  };

  // Each rule is the part of the same number. Throws StatusError.
  Derivations(const RuleTable& table, NodeId start, text::Alphabet alphabet);

  // How often a part has each of its children, at least.
  static std::uint64_t copies(const Part& part);

  // The characters of a range that there are, and that take at most `room` bytes. `first` is past
  // `last` if there are none. Surrogates between them are not left out.
  struct Characters {
    char32_t first;
    char32_t last;
  };
  Characters characters(const ExpressionNode& range, std::uint64_t room) const;

  std::vector<Part> parts;

 private:
  NodeId add(const text::Expression& expression, NodeId rule);
  NodeId add(Part part);
  void find_shortest();
  void find_ways(NodeId start);

  const RuleTable& table_;
  const text::Alphabet alphabet_;
};

}  // namespace weft::internal
