// Finding the rules in an RFC's text.
//
// Only a source that has a section's heading, which no ABNF can, is searched. So a mistake in a
// plain grammar is never passed over as text. Something that begins like a rule and is not ABNF
// becomes a rule that cannot be matched, and so is reported if it is needed.
#include <algorithm>
#include <optional>
#include <string_view>

#include "absl/container/flat_hash_map.h"
#include "absl/container/flat_hash_set.h"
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

// `npos` for a line that has only spaces or a comment.
std::size_t indent_of(const std::string& line) {
  const std::size_t first = line.find_first_not_of(" \t\f");
  if (first == std::string::npos || line[first] == ';') return std::string::npos;
  std::size_t column = 0;
  for (const char c : std::string_view(line).substr(0, first))
    column += c == '\t' ? 8 - column % 8 : 1;
  return column;
}

// Web pages indent with no-break spaces.
std::string with_plain_indent(std::string line) {
  static const RE2* const kNoBreak = new RE2("^( *)\xc2\xa0", RE2::Latin1);
  for (int most = 200; most > 0 && RE2::Replace(&line, *kNoBreak, R"(\1 )");) --most;
  return line;
}

class Document {
 public:
  Document(const std::string& file, std::size_t file_number, std::vector<std::string> lines)
      : file_(file), file_number_(file_number), lines_(std::move(lines)) {
    for (std::string& line : lines_) line = with_plain_indent(std::move(line));
    std::size_t tight = 0;
    std::size_t spaced = 0;
    for (std::size_t at = 0; at < lines_.size(); ++at) {
      const std::optional<Head> head = head_at(at);
      if (!head) continue;
      names_.insert(absl::AsciiStrToLower(head->name));
      ++(head->tight ? tight : spaced);
    }
    mostly_spaced_ = spaced > tight;
  }

  std::vector<AbnfDefinition> rules() && {
    for (std::size_t at = 0; at < lines_.size();) {
      const std::optional<Head> head = head_at(at);
      at = head ? take(*head, at) : at + 1;
    }
    if (found_.empty()) throw_syntax_error(file_, {.line = 1, .column = 1}, "there are no rules");
    absl::flat_hash_map<std::string, Standing> best;
    const auto key = [](const AbnfDefinition& it) { return absl::AsciiStrToLower(it.rule.name); };
    for (const auto& [it, standing] : found_) {
      if (!it.extends) best[key(it)] = std::max(best[key(it)], standing);
    }
    std::vector<AbnfDefinition> kept;
    for (auto& [it, standing] : found_) {
      if (it.extends || standing == best[key(it)]) kept.push_back(std::move(it));
    }
    return kept;
  }

 private:
  // Of the definitions of one name, only those of the highest standing count.
  enum class Standing {
    kExample,  // Such as host="a", where the rules have a space before "=".
    kBroken,
    kProse,
    kList,  // HTTP's documents give a rule with "#", and again without it in an appendix.
    kPlain,
  };

  struct Head {
    std::string name;
    bool extends = false;
    bool tight = false;  // No space is on either side of "=" or "=/".
  };

  std::optional<Head> head_at(std::size_t at) const {
    static const RE2* const kHead =
        new RE2(R"(\s*([A-Za-z][-\w]*)(\s*)=(/?)(\s?)(?:[^=].*)?)", RE2::Latin1);
    std::string line = lines_[at];
    if (line.find('=') == std::string::npos && at + 1 < lines_.size() &&
        indent_of(lines_[at + 1]) > indent_of(line)) {
      line += lines_[at + 1];
    }
    std::string name, before, slash, after;
    if (!RE2::FullMatch(line, *kHead, &name, &before, &slash, &after)) return std::nullopt;
    return Head{name, !slash.empty(), before.empty() && after.empty()};
  }

  // After a blank line, what is indented further may be more of the rule or may be text. It counts
  // as the rule unless it reads as text.
  std::size_t end_of_rule(std::size_t first) const {
    const std::size_t indent = indent_of(lines_[first]);
    std::size_t end = first + 1;
    bool gap = false;
    for (std::size_t at = end; at < lines_.size() && !head_at(at); ++at) {
      const std::string& line = lines_[at];
      const std::size_t own = indent_of(line);
      if (own == std::string::npos) {
        gap = gap || line.find(';') == std::string::npos;
        continue;
      }
      const bool goes_on = starts_with_any(line, "/)]");
      if ((own <= indent && !goes_on) || (gap && !goes_on && is_text(line))) break;
      end = at + 1;
      gap = false;
    }
    return end;
  }

  // Gives the line after the rule.
  std::size_t take(const Head& head, std::size_t first) {
    const std::size_t end = end_of_rule(first);
    const bool example = head.tight && mostly_spaced_;
    if (example && head.extends) return end;
    const auto add = [&](AbnfDefinition it, Standing standing) {
      it.prose = it.prose || example;  // So it gives way to another file's rule too.
      found_.emplace_back(std::move(it), example ? Standing::kExample : standing);
    };
    try {
      const auto lines = std::span(lines_).subspan(first, end - first);
      for (const AbnfDefinition& it : parse_abnf(file_, file_number_, lines, first + 1)) {
        add(it, it.prose ? Standing::kProse : it.has_list ? Standing::kList : Standing::kPlain);
      }
    } catch (const StatusError& error) {
      const std::string place = file_ + ":" + std::to_string(first + 1);
      const std::string why = "is not ABNF: " + std::string(error.status().message());
      add({{head.name, fault(why, place), place}, head.extends}, Standing::kBroken);
    }
    return end;
  }

  static bool starts_with_any(const std::string& line, std::string_view characters) {
    return characters.find(line[line.find_first_not_of(" \t\f")]) != std::string_view::npos;
  }

  bool is_text(const std::string& line) const {
    if (starts_with_any(line, "\"%<[(*")) return false;
    static const RE2* const kWord = new RE2(R"(\s*([A-Za-z][-\w]*))", RE2::Latin1);
    re2::StringPiece rest(line);
    std::size_t words = 0;
    std::size_t rules = 0;
    for (std::string word; RE2::Consume(&rest, *kWord, &word); ++words) {
      if (names_.contains(absl::AsciiStrToLower(word)) || word == absl::AsciiStrToUpper(word))
        ++rules;
    }
    if (words > 0 && rules == words) return false;  // The core rules are written in capitals.
    try {
      tokenise(file_, {&line, 1}, 1);
    } catch (const StatusError&) {
      return true;
    }
    return words >= 5;
  }

  const std::string& file_;
  const std::size_t file_number_;
  std::vector<std::string> lines_;
  absl::flat_hash_set<std::string> names_;  // Of the rules, in lower case.
  bool mostly_spaced_ = false;
  std::vector<std::pair<AbnfDefinition, Standing>> found_;
};

}  // namespace

std::vector<AbnfDefinition> read_definitions(const text::AbnfSource& source,
                                             std::size_t file_number) {
  const std::vector<std::string> lines = lines_of(source);
  if (std::ranges::none_of(lines, is_heading)) return parse_abnf(source.name, file_number, lines);
  return Document(source.name, file_number, lines).rules();
}

}  // namespace weft::internal
