// Building and printing expressions and grammars.
#include "runtime/text/expression.h"

#include <algorithm>
#include <set>
#include <stdexcept>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "runtime/text/utf8.h"
#include "weft/chips/basic.h"
#include "weft/core/run.h"

namespace weft {

using Kind = text::Expression::Kind;
using Terminal = internal::ExpressionNode::Terminal;

namespace internal {

text::Expression ExpressionAccess::make(ExpressionNode node) {
  for (const text::Expression& part : node.parts) {
    node.depth = std::max(node.depth, node_of(part).depth + 1);
    node.size += node_of(part).size;
  }
  if (node.depth > 1000 || node.size > 10'000'000) {
    throw std::invalid_argument(
        "weft: an expression nests over 1,000 deep or has over ten million parts: make some of it "
        "a rule");
  }
  text::Expression expression;
  expression.node_ = std::make_shared<const ExpressionNode>(std::move(node));
  return expression;
}

text::Expression fault(std::string what, std::string place) {
  return ExpressionAccess::make({.kind = Kind::kTerminal,
                                 .terminal = Terminal::kFault,
                                 .text = std::move(what),
                                 .place = std::move(place)});
}

std::vector<std::size_t> custom_ends(const ExpressionNode& terminal, const text::Buffer& start) {
  std::vector<std::size_t> ends = terminal.matcher(start);
  std::sort(ends.begin(), ends.end());
  ends.erase(std::unique(ends.begin(), ends.end()), ends.end());
  if (!ends.empty() && (ends.front() < start.position() || ends.back() > start.text().size())) {
    throw UsageError("weft: terminal <" + terminal.text +
                     "> gave an end before its start or past the text");
  }
  return ends;
}

std::string hex_range(std::uint64_t first, std::uint64_t last) {
  const auto hex = [](std::uint64_t value) {
    return absl::AsciiStrToUpper(absl::StrCat(absl::Hex(value, absl::kZeroPad2)));
  };
  return "%x" + hex(first) + (first == last ? "" : "-" + hex(last));
}

}  // namespace internal

namespace text {
namespace {

using internal::ExpressionAccess;
using internal::ExpressionNode;
using internal::node_of;

Expression list_of(Kind kind, std::vector<Expression> parts) {
  if (parts.size() == 1) return parts.front();
  if (parts.empty() && kind == Kind::kSequence) return {};
  return ExpressionAccess::make({.kind = kind, .parts = std::move(parts)});
}

// A chain of operators makes one list, and not a deep tree.
Expression joined(Kind kind, const Expression& left, const Expression& right) {
  std::vector<Expression> parts;
  for (const Expression* side : {&left, &right}) {
    const std::span<const Expression> more =
        side->kind() == kind ? side->parts() : std::span(side, 1);
    parts.insert(parts.end(), more.begin(), more.end());
  }
  return list_of(kind, std::move(parts));
}

// How tightly a printed expression holds together.
enum class Binding : std::uint8_t { kAlternatives, kSequence, kRepetition, kAtom };

std::string print_literal(const ExpressionNode& node, Alphabet alphabet) {
  const bool caseless = node.terminal == Terminal::kCaseless;
  const auto quotable = [](char c) { return absl::ascii_isprint(c) && c != '"'; };
  std::string out;
  int pieces = 0;
  for (std::string_view rest = node.text; !rest.empty() || pieces == 0; ++pieces) {
    if (pieces > 0) out += ' ';
    const std::string run(rest.begin(), std::find_if_not(rest.begin(), rest.end(), quotable));
    if (!run.empty() || rest.empty()) {
      out +=
          (caseless || std::ranges::none_of(run, absl::ascii_isalpha) ? "\"" : "%s\"") + run + '"';
      rest.remove_prefix(run.size());
      continue;
    }
    internal::Decoded next = internal::decode_utf8(rest);
    if (alphabet == Alphabet::kBytes || next.length == 0) {
      next = {static_cast<unsigned char>(rest[0]), 1};
    }
    out += internal::hex_range(next.code_point, next.code_point);
    rest.remove_prefix(next.length);
  }
  return pieces > 1 ? "(" + out + ")" : out;
}

std::string print(const Expression& expression, Binding needed, Alphabet alphabet) {
  const ExpressionNode& node = node_of(expression);
  std::string out;
  Binding binding = Binding::kAtom;
  if (node.kind == Kind::kNonterminal) {
    out = node.text;
  } else if (node.kind == Kind::kRepetition) {
    if (node.least == 0 && node.most == 1) {
      return "[" + print(node.parts[0], Binding::kAlternatives, alphabet) + "]";
    }
    binding = Binding::kRepetition;
    if (node.least > 0 || node.most == 0) out = std::to_string(node.least);
    if (node.most != node.least) {
      out += node.most == kUnbounded ? "*" : "*" + std::to_string(node.most);
    }
    out += print(node.parts[0], Binding::kAtom, alphabet);
  } else if (node.kind == Kind::kSequence || node.kind == Kind::kAlternatives) {
    if (node.parts.empty()) return "%x110000";  // No character.
    const bool in_turn = node.kind == Kind::kSequence;
    binding = in_turn ? Binding::kSequence : Binding::kAlternatives;
    for (const Expression& part : node.parts) {
      out += (out.empty() ? "" : in_turn ? " " : " / ") + print(part, binding, alphabet);
    }
  } else if (node.terminal == Terminal::kRange) {
    out = internal::hex_range(node.least, node.most);
  } else if (node.terminal == Terminal::kCustom || node.terminal == Terminal::kFault) {
    out = "<" + node.text + ">";
    std::replace_if(
        out.begin() + 1, out.end() - 1, [](char c) { return c == '>' || absl::ascii_iscntrl(c); },
        ' ');
  } else {
    out = print_literal(node, alphabet);
  }
  return binding < needed ? "(" + out + ")" : out;
}

}  // namespace

Expression::Expression() {
  static const ExpressionNode* const kEpsilon = new ExpressionNode;
  node_ = std::shared_ptr<const ExpressionNode>(std::shared_ptr<void>(), kEpsilon);
}

Kind Expression::kind() const noexcept { return node_->kind; }
const std::string& Expression::name() const noexcept { return node_->text; }
std::span<const Expression> Expression::parts() const noexcept { return node_->parts; }
std::uint64_t Expression::least() const noexcept { return node_->least; }
std::uint64_t Expression::most() const noexcept { return node_->most; }

std::string Expression::to_string() const {
  return print(*this, Binding::kAlternatives, Alphabet::kCodePoints);
}

Expression epsilon() { return {}; }

Expression literal(std::string text) {
  return ExpressionAccess::make({.kind = Kind::kTerminal, .text = std::move(text)});
}

Expression caseless(std::string text) {
  return ExpressionAccess::make(
      {.kind = Kind::kTerminal, .terminal = Terminal::kCaseless, .text = std::move(text)});
}

Expression range(char32_t first, char32_t last) {
  if (first > last) throw std::invalid_argument("weft: a range ends before it starts");
  return ExpressionAccess::make(
      {.kind = Kind::kTerminal, .terminal = Terminal::kRange, .least = first, .most = last});
}

Expression terminal(std::string name, Matcher matcher, bool may_be_empty) {
  if (!matcher) throw std::invalid_argument("weft: terminal <" + name + "> has no matcher");
  return ExpressionAccess::make({.kind = Kind::kTerminal,
                                 .terminal = Terminal::kCustom,
                                 .text = std::move(name),
                                 .matcher = std::move(matcher),
                                 .may_be_empty = may_be_empty});
}

Expression terminal(std::string name, Recogniser recogniser, bool may_be_empty) {
  const auto matcher = [recogniser = std::move(recogniser)](const Buffer& start) {
    std::vector<std::size_t> ends;
    const absl::Status status =
        run(chips::source_from_list({start}) | recogniser |
            chips::procedure([&](const Buffer& end) { ends.push_back(end.position()); }));
    if (!status.ok()) throw StatusError(status);
    return ends;
  };
  return terminal(std::move(name), matcher, may_be_empty);
}

Expression nonterminal(std::string name) {
  return ExpressionAccess::make({.kind = Kind::kNonterminal, .text = std::move(name)});
}

Expression sequence(std::vector<Expression> parts) {
  return list_of(Kind::kSequence, std::move(parts));
}

Expression alternatives(std::vector<Expression> parts) {
  return list_of(Kind::kAlternatives, std::move(parts));
}

Expression repeat(Expression part, std::uint64_t least, std::uint64_t most) {
  if (least > most) {
    throw std::invalid_argument("weft: a repetition's least count is over its most");
  }
  return ExpressionAccess::make(
      {.kind = Kind::kRepetition, .least = least, .most = most, .parts = {std::move(part)}});
}

Expression operator>>(const Expression& first, const Expression& second) {
  return joined(Kind::kSequence, first, second);
}

Expression operator|(const Expression& either, const Expression& other) {
  return joined(Kind::kAlternatives, either, other);
}

Grammar& Grammar::add(std::string name, Expression body) {
  rules.push_back({std::move(name), std::move(body)});
  return *this;
}

std::string Grammar::to_string() const {
  std::string out;
  std::set<std::string_view> defined;
  for (const Rule& rule : rules) {
    out += rule.name + (defined.insert(rule.name).second ? " = " : " =/ ") +
           print(rule.body, Binding::kAlternatives, alphabet) + "\n";
  }
  return out;
}

}  // namespace text
}  // namespace weft
