#include "runtime/text/abnf_lexer.h"

#include <algorithm>
#include <charconv>
#include <string_view>

#include "absl/strings/ascii.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"
#include "re2/re2.h"
#include "runtime/text/expression.h"
#include "runtime/text/utf8.h"
#include "weft/io/decoder.h"

namespace weft::internal {
namespace {

// A page's footer or header, or the markers around an RFC's code.
bool is_furniture(const std::string& line) {
  static const RE2* const kFurniture = new RE2(
      R"(\s*([^;=]*\s\[Page \d+\]|(RFC \d+|Internet-Draft)\s[^;=]*\s\d{4}|<CODE (BEGINS>.*|ENDS>))\s*)",
      RE2::Latin1);
  return RE2::FullMatch(line, *kFurniture);
}

class Lexer {
 public:
  Lexer(const std::string& file, std::span<const std::string> lines, std::size_t first_number)
      : file_(file), lines_(lines), number_(first_number - 1) {}

  bool next_line() {
    if (lines_.empty()) return false;
    rest_ = lines_.front();
    lines_ = lines_.subspan(1);
    column_ = 0;
    ++number_;
    return true;
  }

  void append_to(std::vector<AbnfToken>& tokens) {
    for (bool first = true; skip_spaces(); first = false) {
      token_ = {.line = number_, .column = column_ + 1, .starts_line = first};
      const std::size_t before = rest_.size();
      read_token();
      if (number_ == token_.line) column_ += before - rest_.size();
      tokens.push_back(token_);
    }
  }

 private:
  [[noreturn]] void fail(const std::string& what) const { throw_syntax_error(file_, token_, what); }

  bool take(std::string_view prefix) {
    if (!rest_.starts_with(prefix)) return false;
    rest_.remove_prefix(prefix.size());
    return true;
  }

  // Returns false if only a comment is left. Text from a web page may have no-break spaces.
  bool skip_spaces() {
    for (;;) {
      if (take("\t")) {
        column_ += 8 - column_ % 8;
      } else if (take(" ") || take("\xc2\xa0")) {
        ++column_;
      } else if (!take("\f") && !take("\xef\xbb\xbf")) {
        return !rest_.empty() && rest_.front() != ';';
      }
    }
  }

  std::string through(char last, const char* what) {
    const std::size_t end = rest_.find(last);
    if (end == std::string_view::npos) fail(std::string(what) + " is not closed on its line");
    std::string text(rest_.substr(0, end));
    rest_.remove_prefix(end + 1);
    return text;
  }

  // It goes on over lines that are indented, up to a blank one or a rule.
  std::string prose() {
    static const RE2* const kGoesOn = new RE2(R"(\s+\S.*)", RE2::Latin1);
    static const RE2* const kRule = new RE2(R"(\s*[A-Za-z][-\w]*\s*=.*)", RE2::Latin1);
    std::string text;
    while (rest_.find('>') == std::string_view::npos) {
      text.append(rest_).push_back(' ');
      if (lines_.empty() || !RE2::FullMatch(lines_.front(), *kGoesOn) ||
          RE2::FullMatch(lines_.front(), *kRule)) {
        fail("the prose is not closed");
      }
      next_line();
      rest_.remove_prefix(std::min(rest_.find_first_not_of(" \t"), rest_.size()));
    }
    return text + through('>', "the prose");
  }

  // Weft's own names, such as "sum#1" or "sum#1.2", can be read back.
  std::string name() {
    static const RE2* const kName = new RE2(R"(([-\w]+(?:#\d+(?:\.\d+)?)*))", RE2::Latin1);
    re2::StringPiece rest(rest_.data(), rest_.size());
    std::string found;
    RE2::Consume(&rest, *kName, &found);
    rest_.remove_prefix(found.size());
    return found;
  }

  // One that is too large becomes the largest, which a later limit refuses.
  std::optional<std::uint64_t> number(int base) {
    std::uint64_t value = 0;
    const auto [end, error] =
        std::from_chars(rest_.data(), rest_.data() + rest_.size(), value, base);
    if (end == rest_.data()) return std::nullopt;
    rest_.remove_prefix(end - rest_.data());
    return error == std::errc() ? std::min(value, text::kUnbounded - 1) : text::kUnbounded - 1;
  }

  char32_t value(int base) {
    const std::optional<std::uint64_t> found = number(base);
    if (!found) fail("a digit of base " + std::to_string(base) + " is missing");
    if (*found > 0xffffffff) fail("the value is over 32 bits");
    return static_cast<char32_t>(*found);
  }

  text::Expression quoted(bool any_case) {
    std::string text = through('"', "the string");
    if (find_invalid_utf8(text) != std::string_view::npos) fail("the string is not valid UTF-8");
    return any_case ? text::caseless(std::move(text)) : text::literal(std::move(text));
  }

  text::Expression after_percent() {
    const char form = rest_.empty() ? '\0' : absl::ascii_tolower(rest_.front());
    if (!rest_.empty()) rest_.remove_prefix(1);
    if ((form == 's' || form == 'i') && take("\"")) return quoted(form == 'i');
    if (form != 'x' && form != 'd' && form != 'b') {
      fail("% must be followed by x, d or b, or by s or i and a string");
    }
    const int base = form == 'x' ? 16 : form == 'd' ? 10 : 2;
    const char32_t first = value(base);
    const char32_t last = take("-") ? value(base) : first;
    if (last < first) fail("the range ends before it starts");
    std::vector<text::Expression> parts = {text::range(first, last)};
    while (first == last && take(".")) {
      const char32_t next = value(base);
      parts.push_back(text::range(next, next));
    }
    if (!rest_.empty() && absl::ascii_isalnum(rest_.front())) {
      fail("the number has a digit that is not of its base");
    }
    return text::sequence(std::move(parts));
  }

  void read_repeat() {
    const std::optional<std::uint64_t> least = number(10);
    token_.kind = AbnfToken::kRepeat;
    token_.least = least.value_or(0);
    token_.list = take("#");
    token_.most = token_.list || take("*") ? number(10).value_or(text::kUnbounded) : token_.least;
    if (token_.least > token_.most) fail("the repetition's least count is over its most");
  }

  [[noreturn]] void fail_at_character() const {
    const char c = rest_.front();
    if (c == '|') fail("ABNF writes alternatives with \"/\", not \"|\"");
    if (rest_.starts_with("::=") || rest_.starts_with(":=")) {
      fail(
          R"(ABNF defines a rule with "=", not "::=" or ":=". In BNF or EBNF, "|" must become "/" too)");
    }
    if (c == '\0') fail("there is a NUL byte: if the file is UTF-16, it needs a byte-order mark");
    if (absl::ascii_isprint(c)) fail(std::string("unexpected character ") + c);
    const Decoded decoded = decode_utf8(rest_);
    const char32_t code = decoded.length > 0 ? decoded.code_point : static_cast<unsigned char>(c);
    fail("unexpected character " + hex_range(code, code) +
         (code == 0x201c || code == 0x201d ? ": use plain quotation marks" : ""));
  }

  void read_token() {
    const char c = rest_.front();
    if (absl::ascii_isalpha(c)) {
      token_.kind = AbnfToken::kName;
      token_.text = name();
    } else if (absl::ascii_isdigit(c) || c == '*' || c == '#') {
      read_repeat();
    } else if (take("=")) {
      token_.kind = take("/") ? AbnfToken::kExtend : AbnfToken::kDefine;
    } else if (take("/")) {
      token_.kind = AbnfToken::kSlash;
    } else if (take("(") || take("[") || take(")") || take("]")) {
      token_.kind = c == '(' || c == '[' ? AbnfToken::kOpen : AbnfToken::kClose;
      token_.text = c;
    } else if (take("\"") || take("%")) {
      token_.kind = AbnfToken::kTerminal;
      token_.terminal = c == '"' ? quoted(/*any_case=*/true) : after_percent();
    } else if (take("<")) {
      token_.kind = AbnfToken::kProse;
      token_.text = prose();
    } else {
      fail_at_character();
    }
  }

  const std::string& file_;
  std::span<const std::string> lines_;  // After this one.
  std::size_t number_;
  std::string_view rest_;
  std::size_t column_ = 0;
  AbnfToken token_;
};

}  // namespace

void throw_syntax_error(const std::string& file, const AbnfToken& at, const std::string& what) {
  throw StatusError(absl::InvalidArgumentError(file + ":" + std::to_string(at.line) + ":" +
                                               std::to_string(at.column) + ": " + what));
}

std::vector<std::string> lines_of(const text::AbnfSource& source) {
  io::TextDecoder decoder;
  std::string text = decoder.decode(source.text);
  text += decoder.decode({});
  text = absl::StrReplaceAll(text, {{"\r\n", "\n"}, {"\r", "\n"}});
  std::vector<std::string> lines = absl::StrSplit(text, '\n');
  for (std::string& line : lines) {
    if (is_furniture(line)) line.clear();
  }
  return lines;
}

std::vector<AbnfToken> tokenise(const std::string& file, std::span<const std::string> lines,
                                std::size_t first_number) {
  std::vector<AbnfToken> tokens;
  for (Lexer lexer(file, lines, first_number); lexer.next_line();) lexer.append_to(tokens);
  tokens.push_back({.line = tokens.empty() ? 1 : tokens.back().line,
                    .column = tokens.empty() ? 1 : tokens.back().column});
  return tokens;
}

}  // namespace weft::internal
