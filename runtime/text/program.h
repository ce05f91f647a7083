// A grammar as a network of automata over bytes, which call each other. Small rules that are not
// recursive are written out where they are used.
#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "runtime/text/rule_table.h"

namespace weft::internal {

struct Program {
  // Every rule ends at this step, so a call whose `next` it is, is a tail call.
  static constexpr NodeId kReturn = 0;

  enum class Op : std::uint8_t {
    kReturn,
    kFail,
    kByte,    // From `low` to `high`. If it begins a character, `other` is which of `characters`.
    kSplit,   // To `next`, by preference, and to `other`.
    kCall,    // The rule that starts at `other`.
    kCustom,  // `terminals[other]`.
    kOpen,    // Of capture `other`.
    kClose,
  };

  struct Step {
    Op op;
    std::uint8_t low = 0;
    std::uint8_t high = 0;
    NodeId next = kNoNode;
    NodeId other = kNoNode;
  };

  std::vector<Step> steps;
  NodeId start = 0;
  std::vector<text::Expression> terminals;
  std::vector<std::pair<char32_t, char32_t>> characters;

  // Bytes that no step tells apart have one class.
  std::array<std::uint8_t, 256> classes = {};
  std::uint32_t class_count = 0;
};

// `captures` gives the rule of each capture. Throws StatusError past the limits.
Program make_program(const RuleTable& table, NodeId start, text::Alphabet alphabet,
                     const std::vector<NodeId>& captures);

}  // namespace weft::internal
