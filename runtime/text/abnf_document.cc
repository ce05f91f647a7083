// Finding the rules in an RFC's text.
//
// Only a source that has a section's heading, which no ABNF can, is searched. So a mistake in a
// plain grammar is never passed over as text. Something that begins like a rule and is not ABNF
// becomes a rule that cannot be matched, and so is reported if it is needed.
#include <algorithm>
#include <set>
#include <string_view>

#include "absl/strings/ascii.h"
#include "re2/re2.h"
#include "runtime/text/abnf_lexer.h"
#include "runtime/text/abnf_parser.h"
#include "runtime/text/expression.h"
#include "weft/core/errors.h"

namespace weft::internal {
namespace {

// "3.2.  Title", "A.1.  Title" or "Appendix A.  Title".
bool is_heading(const std::string& line) {
  static const RE2* const kHeading = new RE2(
      R"((\d+(\.\d+)*\.|\d+(\.\d+)+|[A-Z](\.\d+)+\.?|Appendix [A-Z0-9][.:]?)\s+[A-Za-z"].*)",
      RE2::Latin1);
  return RE2::FullMatch(line, *kHeading);
}

bool begins_rule(const std::string& line, std::string* name = nullptr) {
  static const RE2* const kRule = new RE2(R"(\s*([A-Za-z][-\w]*)\s*=.*)", RE2::Latin1);
  return name != nullptr ? RE2::FullMatch(line, *kRule, name) : RE2::FullMatch(line, *kRule);
}

// `npos` for a line that has only spaces or a comment.
std::size_t indent_of(const std::string& line) {
  const std::size_t first = line.find_first_not_of(" \t\f");
  if (first == std::string::npos || line[first] == ';') return std::string::npos;
  std::size_t column = 0;
  for (const char c : std::string_view(line).substr(0, first))
    column += c == '\t' ? 8 - column % 8 : 1;
  return column;
}

class Document {
 public:
  Document(const std::string& file, std::size_t file_number, std::span<const std::string> lines)
      : file_(file), file_number_(file_number), lines_(lines) {}

  std::vector<AbnfDefinition> rules() && {
    std::string name;
    for (std::size_t at = 0; at < lines_.size();)
      at = begins_rule(lines_[at], &name) ? take(name, at) : at + 1;
    if (found_.empty()) throw_syntax_error(file_, {.line = 1, .column = 1}, "there are no rules");
    // HTTP's documents give a rule with "#" in their text, and again without it in an appendix.
    const auto is_plain = [](const AbnfDefinition& it) {
      return !it.has_list && !it.prose && !it.extends;
    };
    std::set<std::string> plain;
    for (const AbnfDefinition& it : found_) {
      if (is_plain(it)) plain.insert(absl::AsciiStrToLower(it.rule.name));
    }
    std::erase_if(found_, [&](const AbnfDefinition& it) {
      return it.has_list && !it.extends && plain.contains(absl::AsciiStrToLower(it.rule.name));
    });
    return std::move(found_);
  }

 private:
  // After a blank line, what is indented further may be more of the rule or may be text. It counts
  // as the rule unless it reads as text. Gives the line after the rule.
  std::size_t take(const std::string& name, std::size_t first) {
    const std::size_t indent = indent_of(lines_[first]);
    std::size_t end = first + 1;
    bool gap = false;
    for (std::size_t at = end; at < lines_.size() && !begins_rule(lines_[at]); ++at) {
      const std::string& line = lines_[at];
      const std::size_t own = indent_of(line);
      if (own == std::string::npos) {
        gap = gap || line.find(';') == std::string::npos;
        continue;
      }
      const char start = line[line.find_first_not_of(" \t\f")];
      const bool goes_on = start == '/' || start == ')' || start == ']';
      if ((own <= indent && !goes_on) || (gap && !goes_on && is_text(line))) break;
      end = at + 1;
      gap = false;
    }
    try {
      for (AbnfDefinition& it :
           parse_abnf(file_, file_number_, lines_.subspan(first, end - first), first + 1)) {
        found_.push_back(std::move(it));
      }
    } catch (const StatusError& error) {
      const std::string place = file_ + ":" + std::to_string(first + 1);
      const bool extends = lines_[first].find("=/") == lines_[first].find('=');
      found_.push_back(
          {{name, fault("is not ABNF: " + std::string(error.status().message()), place), place},
           extends,
           /*prose=*/!extends});
    }
    return end;
  }

  bool is_text(const std::string& line) const {
    try {
      tokenise(file_, {&line, 1}, 1);
    } catch (const StatusError&) {
      return true;
    }
    // Five bare words in a row are a sentence.
    static const RE2* const kWords = new RE2(R"(\s*[A-Za-z]+( +[a-z]+){4}.*)", RE2::Latin1);
    return RE2::FullMatch(line, *kWords);
  }

  const std::string& file_;
  const std::size_t file_number_;
  const std::span<const std::string> lines_;
  std::vector<AbnfDefinition> found_;
};

}  // namespace

std::vector<AbnfDefinition> read_definitions(const text::AbnfSource& source,
                                             std::size_t file_number) {
  const std::vector<std::string> lines = lines_of(source);
  if (std::ranges::none_of(lines, is_heading)) return parse_abnf(source.name, file_number, lines);
  return Document(source.name, file_number, lines).rules();
}

}  // namespace weft::internal
