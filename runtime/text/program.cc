// Thompson's construction, built backwards from what follows each part.
#include "runtime/text/program.h"

#include <algorithm>
#include <utility>

#include "absl/strings/ascii.h"
#include "runtime/text/utf8.h"

namespace weft::internal {
namespace {

using Kind = text::Expression::Kind;
using Op = Program::Op;
using Terminal = ExpressionNode::Terminal;

// The most that a rule or a repeated part may weigh and still be written out.
constexpr std::uint64_t kLightest = 48;

class Builder {
 public:
  Builder(const RuleTable& table, text::Alphabet alphabet, const std::vector<NodeId>& captures,
          bool unroll)
      : table_(table),
        alphabet_(alphabet),
        captures_(table.size()),
        unroll_(unroll),
        weights_(table.size(), kLightest + 1),
        entries_(table.size(), kNoNode) {
    for (NodeId index = 0; index < captures.size(); ++index)
      captures_[captures[index]].push_back(index);
    const std::vector<bool> cyclic = on_cycles(table.uses());
    for (const NodeId rule : strong_groups(table.uses(), cyclic).nodes) {
      weights_[rule] = weight(table[rule].body);
    }
  }

  Program build(NodeId start) && {
    emit({Op::kReturn});
    program_.start = entry_of(start);
    while (!unbuilt_.empty()) {
      owner_ = current_ = unbuilt_.back();
      unbuilt_.pop_back();
      const NodeId body = write_out(current_, Program::kReturn);
      program_.steps[entries_[current_]] = {.op = Op::kSplit, .next = body, .other = body};
    }
    classify();
    program_.rule_names = table_.names(std::vector(table_.size(), true));
    return std::move(program_);
  }

 private:
  // Roughly its steps, up to just past `kLightest`.
  std::uint64_t weight(const text::Expression& expression) const {
    const ExpressionNode& node = node_of(expression);
    std::uint64_t total = 1;
    if (node.kind == Kind::kTerminal) total += node.text.size();
    if (const NodeId rule = node.kind == Kind::kNonterminal ? table_.find(node.text) : kNoNode;
        rule != kNoNode) {
      total += weights_[rule] <= kLightest ? weights_[rule] : 0;
    }
    for (const text::Expression& part : node.parts) total += weight(part);
    if (node.kind == Kind::kRepetition) total *= std::min(copies(node), kLightest + 1);
    return std::clamp<std::uint64_t>(total, 1, kLightest + 1);
  }

  static std::uint64_t copies(const ExpressionNode& repetition) {
    return repetition.most == text::kUnbounded ? std::max<std::uint64_t>(repetition.least, 1)
                                               : repetition.most;
  }

  NodeId emit(const Program::Step& step) {
    if (program_.steps.size() == kMostSteps) throw StatusError(too_large());
    program_.steps.push_back(step);
    program_.owners.push_back(owner_);
    return static_cast<NodeId>(program_.steps.size() - 1);
  }

  // `second` may be missing.
  NodeId either(NodeId first, NodeId second) {
    return second == kNoNode ? first : emit({.op = Op::kSplit, .next = first, .other = second});
  }

  NodeId or_fail(NodeId step) { return step == kNoNode ? emit({Op::kFail}) : step; }

  NodeId entry_of(NodeId rule) {
    if (entries_[rule] == kNoNode) {
      entries_[rule] = emit({Op::kFail});
      program_.owners.back() = rule;
      ++program_.entries;
      unbuilt_.push_back(rule);
    }
    return entries_[rule];
  }

  NodeId mark(Op op, NodeId rule, NodeId next) {
    const std::vector<NodeId>& captures = captures_[rule];
    for (std::size_t i = 0; i < captures.size(); ++i) {
      next = emit({.op = op,
                   .next = next,
                   .other = captures[op == Op::kClose ? i : captures.size() - 1 - i]});
    }
    return next;
  }

  // Sorts the alternatives of a rule into what follows the rule itself, and the others.
  void split_recursion(const text::Expression& body, NodeId rule,
                       std::vector<text::Expression>& tails,
                       std::vector<text::Expression>& bases) const {
    const std::span<const text::Expression> parts = body.parts();
    if (body.kind() == Kind::kAlternatives) {
      for (const text::Expression& part : parts) split_recursion(part, rule, tails, bases);
    } else if (body.kind() == Kind::kSequence && parts.front().kind() == Kind::kNonterminal &&
               table_.find(parts.front().name()) == rule) {
      tails.push_back(text::sequence({parts.begin() + 1, parts.end()}));
    } else {
      bases.push_back(body);
    }
  }

  NodeId write_out(NodeId rule, NodeId next) {
    const NodeId outer = std::exchange(current_, rule);
    std::vector<text::Expression> tails;
    std::vector<text::Expression> bases;
    if (unroll_ && captures_[rule].size() <= 1)
      split_recursion(table_[rule].body, rule, tails, bases);
    if (tails.empty()) {
      next = build(table_[rule].body, mark(Op::kClose, rule, next));
    } else {
      program_.unrolled = true;
      const NodeId loop = emit({.op = Op::kSplit, .other = next});
      const NodeId closed = mark(Op::kClose, rule, loop);
      const NodeId again =
          mark(Op::kWrap, rule, build(text::alternatives(std::move(tails)), closed));
      program_.steps[loop].next = again;
      next = build(text::alternatives(std::move(bases)), closed);
    }
    current_ = outer;
    return mark(Op::kOpen, rule, next);
  }

  NodeId build(const text::Expression& expression, NodeId next) {
    const ExpressionNode& node = node_of(expression);
    if (node.kind == Kind::kTerminal) return build_terminal(expression, next);
    if (node.kind == Kind::kRepetition) return build_repetition(node, next);
    if (node.kind == Kind::kNonterminal) {
      const NodeId rule = table_.find(node.text);
      if (weights_[rule] <= kLightest) return write_out(rule, next);
      return emit({.op = Op::kCall, .next = next, .other = entry_of(rule)});
    }
    const bool in_turn = node.kind != Kind::kAlternatives;
    NodeId first = in_turn ? next : kNoNode;
    for (auto part = node.parts.rbegin(); part != node.parts.rend(); ++part) {
      first = in_turn ? build(*part, first) : either(build(*part, next), first);
    }
    return or_fail(first);
  }

  NodeId build_repetition(const ExpressionNode& node, NodeId next) {
    if (absl::Status status = check_count(node, table_[current_]); !status.ok()) {
      throw StatusError(status);
    }
    const text::Expression& part = node.parts[0];
    const bool shared = copies(node) > 1 && copies(node) * weight(part) > 16 * kLightest;
    const NodeId entry = shared ? build(part, Program::kReturn) : kNoNode;
    program_.entries += shared ? 1 : 0;
    const auto once = [&](NodeId then) {
      return shared ? emit({.op = Op::kCall, .next = then, .other = entry}) : build(part, then);
    };
    NodeId first = next;
    std::uint64_t required = node.least;
    if (node.most == text::kUnbounded) {
      const NodeId loop = emit({.op = Op::kSplit, .other = next});
      const NodeId body = once(loop);
      program_.steps[loop].next = body;
      first = required > 0 ? body : loop;
      required -= required > 0 ? 1 : 0;
    } else {
      for (std::uint64_t i = node.least; i < node.most; ++i) first = either(once(first), next);
    }
    for (; required > 0; --required) first = once(first);
    return first;
  }

  NodeId character(char32_t first, char32_t last) {
    program_.characters.emplace_back(first, last);
    return static_cast<NodeId>(program_.characters.size() - 1);
  }

  NodeId byte(char32_t low, char32_t high, NodeId next, NodeId begins) {
    return emit(
        {Op::kByte, static_cast<std::uint8_t>(low), static_cast<std::uint8_t>(high), next, begins});
  }

  NodeId build_range(char32_t first, char32_t last, NodeId next) {
    if (alphabet_ == text::Alphabet::kBytes) {
      last = std::min<char32_t>(last, 0xff);
      return first > last ? emit({Op::kFail}) : byte(first, last, next, character(first, last));
    }
    const NodeId begins = character(first, std::min<char32_t>(last, 0x10ffff));
    NodeId entry = kNoNode;
    for (const std::vector<ByteRange>& row : utf8_ranges(first, last)) {
      NodeId step = next;
      for (std::size_t i = row.size(); i-- > 0;) {
        step = byte(row[i].first, row[i].second, step, i == 0 ? begins : kNoNode);
      }
      entry = either(step, entry);
    }
    return or_fail(entry);
  }

  NodeId build_terminal(const text::Expression& expression, NodeId next) {
    const ExpressionNode& node = node_of(expression);
    if (node.terminal == Terminal::kRange) return build_range(node.least, node.most, next);
    if (node.terminal == Terminal::kCustom) {
      program_.terminals.push_back(expression);
      return emit({.op = Op::kCustom,
                   .next = next,
                   .other = static_cast<NodeId>(program_.terminals.size() - 1)});
    }
    for (std::size_t i = node.text.size(); i-- > 0;) {
      const auto c = static_cast<unsigned char>(node.text[i]);
      const Decoded decoded = alphabet_ == text::Alphabet::kBytes
                                  ? Decoded{c, 1}
                                  : decode_utf8(std::string_view(node.text).substr(i));
      const NodeId exact =
          byte(c, c, next,
               decoded.length > 0 ? character(decoded.code_point, decoded.code_point) : kNoNode);
      const char32_t other_case = c ^ 0x20U;
      const bool both = node.terminal == Terminal::kCaseless && absl::ascii_isalpha(c);
      next =
          either(exact, both ? byte(other_case, other_case, next, character(other_case, other_case))
                             : kNoNode);
    }
    return next;
  }

  void classify() {
    std::array<bool, 257> starts = {};
    for (const Program::Step& step : program_.steps) {
      if (step.op == Op::kByte) starts[step.low] = starts[step.high + 1] = true;
    }
    for (std::size_t c = 1; c < 256; ++c) {
      program_.classes[c] = program_.classes[c - 1] + (starts[c] ? 1 : 0);
    }
    program_.class_count = program_.classes.back() + 1U;
  }

  const RuleTable& table_;
  const text::Alphabet alphabet_;
  std::vector<std::vector<NodeId>> captures_;  // By rule.
  const bool unroll_;
  std::vector<std::uint64_t> weights_;
  std::vector<NodeId> entries_;
  std::vector<NodeId> unbuilt_;
  NodeId current_ = 0;
  NodeId owner_ = 0;  // The same, but for the rules that are written out in it.
  Program program_;
};

}  // namespace

Program make_program(const RuleTable& table, NodeId start, text::Alphabet alphabet,
                     const std::vector<NodeId>& captures, bool unroll) {
  return Builder(table, alphabet, captures, unroll).build(start);
}

}  // namespace weft::internal
