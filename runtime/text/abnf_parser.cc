#include "runtime/text/abnf_parser.h"

#include <algorithm>
#include <utility>

#include "runtime/text/abnf_lexer.h"
#include "runtime/text/expression.h"

namespace weft::internal {
namespace {

using text::Expression;

// RFC 9110, section 5.6.1.1.
Expression comma_list(Expression element, std::uint64_t least, std::uint64_t most) {
  const Expression spaces = text::repeat(text::literal(" ") | text::literal("\t"));
  const Expression rest = text::repeat(
      text::sequence({spaces, text::literal(","), spaces, element}),
      std::max<std::uint64_t>(least, 1) - 1, most == text::kUnbounded ? most : most - 1);
  const Expression some = text::sequence({std::move(element), rest});
  return least > 0 ? some : text::repeat(some, 0, 1);
}

class AbnfParser {
 public:
  AbnfParser(const std::string& file, std::size_t file_number, std::vector<AbnfToken> tokens)
      : file_(file), file_number_(file_number), tokens_(std::move(tokens)) {}

  std::vector<AbnfDefinition> parse() && {
    if (tokens_.size() == 1) fail(tokens_.front(), "there are no rules");
    while (tokens_[at_].kind != AbnfToken::kEnd) parse_rule();
    definitions_.insert(definitions_.end(), hoisted_.begin(), hoisted_.end());
    return std::move(definitions_);
  }

 private:
  // What is inside one pair of brackets, or the rule itself.
  struct Group {
    const AbnfToken* opener = nullptr;
    const AbnfToken* repeat = nullptr;  // For the next element.
    std::vector<Expression> alternatives = {};
    std::vector<Expression> elements = {};
  };

  [[noreturn]] void fail(const AbnfToken& at, const std::string& what) const {
    throw_syntax_error(file_, at, what);
  }

  std::string place(const AbnfToken& token) const {
    return file_ + ":" + std::to_string(token.line);
  }

  bool at_rule() const {
    return tokens_[at_].kind == AbnfToken::kName && tokens_[at_].starts_line &&
           (tokens_[at_ + 1].kind == AbnfToken::kDefine ||
            tokens_[at_ + 1].kind == AbnfToken::kExtend);
  }

  void parse_rule() {
    if (!at_rule()) fail(tokens_[at_], "expected a rule, such as: name = elements");
    name_ = &tokens_[at_];
    const bool extends = tokens_[at_ + 1].kind == AbnfToken::kExtend;
    const std::size_t first = at_ += 2;
    groups_.assign(1, {});
    for (; tokens_[at_].kind != AbnfToken::kEnd && !at_rule(); ++at_) accept(tokens_[at_]);
    if (groups_.size() > 1) fail(*groups_.back().opener, "this bracket is not closed");
    definitions_.push_back(
        {{name_->text, finish_group(tokens_[at_ - 1]), place(*name_)},
         extends,
         at_ == first + 1 && tokens_[first].kind == AbnfToken::kProse,
         std::any_of(&tokens_[first], &tokens_[at_], [](const AbnfToken& it) { return it.list; })});
  }

  void accept(const AbnfToken& token) {
    // Without this, a line of an RFC's text would pass for more of the rule above it.
    const bool complete = groups_.size() == 1 && !groups_.back().elements.empty();
    if (complete && token.starts_line && token.column <= name_->column &&
        token.kind != AbnfToken::kSlash) {
      fail(token, "expected a rule, or more of the last one indented further than its name");
    }
    switch (token.kind) {
      case AbnfToken::kName:
        return add(reference(token.text, token));
      case AbnfToken::kTerminal:
        return add(token.terminal);
      case AbnfToken::kProse:
        return add(fault("is given in prose, which cannot be matched: <" + token.text + ">",
                         place(token)));
      case AbnfToken::kRepeat:
        if (std::exchange(groups_.back().repeat, &token) != nullptr) {
          fail(token, "one repetition follows another");
        }
        return;
      case AbnfToken::kSlash:
        return finish_alternative(token);
      case AbnfToken::kOpen:
        return groups_.push_back({&token});
      case AbnfToken::kClose:
        return close(token);
      default:
        fail(token, "a rule's name must start its line, with \"=\" after it");
    }
  }

  Expression reference(const std::string& name, const AbnfToken& at) const {
    return ExpressionAccess::make(
        {.kind = Expression::Kind::kNonterminal, .text = name, .place = place(at)});
  }

  void add(Expression element) {
    constexpr int kDeepest = 64;
    constexpr std::uint64_t kLargestCopied = 64;
    const AbnfToken* const repeat = std::exchange(groups_.back().repeat, nullptr);
    const bool list = repeat != nullptr && repeat->list;
    if (node_of(element).depth > kDeepest || (list && node_of(element).size > kLargestCopied)) {
      const std::string name = name_->text + "#" + std::to_string(file_number_) + "." +
                               std::to_string(name_->line) + "#" + std::to_string(hoisted_.size());
      hoisted_.push_back({{name, std::exchange(element, reference(name, *name_)), place(*name_)}});
    }
    if (repeat != nullptr) {
      element = (list && repeat->most > 0 ? comma_list : text::repeat)(std::move(element),
                                                                       repeat->least, repeat->most);
    }
    groups_.back().elements.push_back(std::move(element));
  }

  void finish_alternative(const AbnfToken& at) {
    Group& group = groups_.back();
    if (group.repeat != nullptr) fail(*group.repeat, "there is nothing to repeat");
    if (group.elements.empty()) fail(at, "an element is missing");
    group.alternatives.push_back(text::sequence(std::exchange(group.elements, {})));
  }

  Expression finish_group(const AbnfToken& at) {
    finish_alternative(at);
    Expression whole = text::alternatives(std::move(groups_.back().alternatives));
    groups_.pop_back();
    return whole;
  }

  void close(const AbnfToken& token) {
    const bool optional = token.text == "]";
    if (groups_.size() == 1 || groups_.back().opener->text != (optional ? "[" : "(")) {
      fail(token, "this bracket closes none");
    }
    Expression inside = finish_group(token);
    add(optional ? text::repeat(std::move(inside), 0, 1) : std::move(inside));
  }

  const std::string& file_;
  const std::size_t file_number_;
  const std::vector<AbnfToken> tokens_;
  std::size_t at_ = 0;
  const AbnfToken* name_ = nullptr;
  std::vector<Group> groups_;
  std::vector<AbnfDefinition> definitions_;
  std::vector<AbnfDefinition> hoisted_;
};

}  // namespace

std::vector<AbnfDefinition> parse_abnf(const std::string& file, std::size_t file_number,
                                       std::span<const std::string> lines,
                                       std::size_t first_number) {
  return AbnfParser(file, file_number, tokenise(file, lines, first_number)).parse();
}

}  // namespace weft::internal
