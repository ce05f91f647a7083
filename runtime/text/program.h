// A grammar as a network of automata over bytes, which call each other. Small rules that are not
// recursive are written out where they are used.
#pragma once

#include <array>
#include <cstdint>
#include <string>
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
    kWrap,  // Opens it where the span that has just closed began.
  };

  struct Step {
    Op op;
    std::uint8_t low = 0;
    std::uint8_t high = 0;
    NodeId next = kNoNode;
    NodeId other = kNoNode;
  };

  std::vector<Step> steps;
  std::vector<NodeId> owners;  // For each step, the rule that it was made for.
  std::vector<std::string> rule_names;
  std::size_t entries = 0;  // Of rules and repeated parts that are called.
  bool unrolled = false;    // Left recursion became a loop, with another order of preference.
  NodeId start = 0;
  std::vector<text::Expression> terminals;
  std::vector<std::pair<char32_t, char32_t>> characters;

  // Bytes that no step tells apart have one class.
  std::array<std::uint8_t, 256> classes = {};
  std::uint32_t class_count = 0;
};

// `captures` gives the rule of each capture. With `unroll`, a rule that begins with itself becomes
// a loop. Throws StatusError past the limits.
Program make_program(const RuleTable& table, NodeId start, text::Alphabet alphabet,
                     const std::vector<NodeId>& captures, bool unroll = false);

}  // namespace weft::internal
