#include "tools/weft/judge.h"

#include <algorithm>
#include <span>
#include <string_view>

#include "absl/strings/str_join.h"
#include "runtime/text/utf8.h"
#include "runtime/text/wording.h"
#include "tools/weft/printing.h"

namespace weft::tool {
namespace {

class Judge {
 public:
  Judge(const MatchOptions& options, const Matchers& matchers, Verdict& verdict)
      : options_(options), matchers_(matchers), grammar_(matchers.main()), verdict_(verdict) {}

  void take(std::string_view input, std::uint64_t line) {
    input_ = input;
    line_ = line;
    noting_failure([&] {
      const bool matched = value_of(grammar_.matches(input));
      noting_failure([&] { matched ? report_ambiguities() : explain(); });
      if (matched == options_.invert) return;
      ++verdict_.selected;
      if (options_.quiet || options_.list || options_.count) return;
      if (options_.format != Format::kInput) return print_tree();
      options_.captures.empty() ? print_input() : print_captures();
    });
  }

 private:
  template <typename Work>
  void noting_failure(const Work& work) {
    try {
      work();
    } catch (const StatusError& error) {
      const std::string why(error.status().message());
      verdict_.failed = true;
      verdict_.messages +=
          "weft: " + file() + ":" + std::to_string(line_) + ": " + why + ". To allow more, use " +
          (why.find("memory budget") != std::string::npos ? "--max-memory\n" : "--max-work\n");
    }
  }

  const std::string& file() const { return verdict_.piece.file->name; }

  std::string place(std::size_t offset) const {
    return internal::describe_place(input_, offset, options_.alphabet(), line_);
  }

  void say(std::size_t offset, const std::string& what) {
    verdict_.messages += file() + ":" + place(offset) + ": " + what + "\n";
  }

  void hint(std::string_view what) {
    const auto is_it = [&](const auto& known) { return known.first == what; };
    if (what.empty() || std::ranges::any_of(verdict_.hints, is_it)) return;
    verdict_.hints.emplace_back(what, file() + ":" + std::to_string(line_));
  }

  void explain() {
    constexpr std::uint64_t kMostLookedInto = 32;  // In a piece, since a hint costs more matching.
    const std::size_t invalid =
        options_.bytes ? std::string_view::npos : internal::find_invalid_utf8(input_);
    if (invalid != std::string_view::npos) {
      say(invalid, "warning: not valid UTF-8, at byte " +
                       internal::describe_found(input_, invalid, options_.alphabet()) +
                       "; --bytes matches raw bytes");
    }
    if (++verdict_.rejected <= kMostLookedInto && invalid == std::string_view::npos)
      hint(matchers_.hint(input_));
    if (!options_.explain) return;
    const text::Match match = value_of(grammar_.match(input_));
    say(match.furthest, "does not match " + options_.rule + ": " +
                            internal::describe_mismatch(
                                match.expected, internal::describe_found(input_, match.furthest,
                                                                         options_.alphabet())));
  }

  std::string describe(const std::vector<text::Ambiguity::Part>& parts) const {
    constexpr std::size_t kMostNamed = 6;
    std::vector<std::string> words;
    for (const text::Ambiguity::Part& part :
         std::span(parts).first(std::min(parts.size(), kMostNamed))) {
      words.push_back(part.rule + " (" + place(part.begin) + " to " + place(part.end) + ")");
    }
    if (parts.size() > kMostNamed) words.emplace_back("and more");
    return words.empty() ? "none of those" : absl::StrJoin(words, ", ");
  }

  void report_ambiguities() {
    for (const text::CompiledGrammar& grammar : matchers_.for_ambiguity()) {
      const std::optional<text::Ambiguity> found = value_of(grammar.find_ambiguity(input_));
      if (!found) continue;
      say(found->offset, "ambiguous in " + describe({found->within}) + "\n  taken as: " +
                             describe(found->chosen) + "\n  could be: " + describe(found->other));
    }
  }

  void note_validity(bool valid) {
    if (valid) return;
    hint(R"(this has bytes that are not UTF-8. Each such byte XX is written as \udcXX)");
  }

  // No rule's name starts with "_".
  std::string leading_fields() const {
    std::string fields;
    if (options_.files.size() > 1) {
      append_json_string(fields = R"("_file":)", file());
      fields += ',';
    }
    if (options_.numbers) fields += R"("_line":)" + std::to_string(line_) + ',';
    return fields;
  }

  void print_tree() {
    note_validity(append_tree(verdict_.output, value_of(grammar_.parse(input_)), options_.format,
                              leading_fields()));
  }

  void print_input() {
    std::string& out = verdict_.output;
    if (options_.files.size() > 1) out.append(file()).push_back(':');
    if (options_.numbers) out.append(std::to_string(line_)).push_back(':');
    out += input_;
    if (!input_.ends_with('\n')) out += '\n';
  }

  // A key's type follows from the grammar, so it is the same on every line.
  void print_captures() {
    const text::Match match = value_of(grammar_.match(input_));
    std::vector<std::string> values(options_.captures.size());
    for (const text::Span& span : match.spans) {
      std::string& value = values[span.capture];
      if (!value.empty()) value += ',';
      note_validity(append_json_string(value, input_.substr(span.begin, span.end - span.begin)));
    }
    std::string& out = verdict_.output;
    out.append("{").append(leading_fields());
    for (std::size_t i = 0; i < values.size(); ++i) {
      append_json_string(out, options_.captures[i]);
      if (grammar_.may_repeat(i)) {
        out.append(":[").append(values[i]).append("],");
      } else {
        out.append(":").append(values[i].empty() ? "null" : values[i]).append(",");
      }
    }
    out.back() = '}';
    out += '\n';
  }

  const MatchOptions& options_;
  const Matchers& matchers_;
  const text::CompiledGrammar& grammar_;
  Verdict& verdict_;
  std::string_view input_;
  std::uint64_t line_ = 0;
};

}  // namespace

Verdict judge(const MatchOptions& options, const Matchers& matchers, Piece piece) {
  const std::string text = std::exchange(piece.text, {});
  Verdict verdict{std::move(piece)};
  Judge matcher(options, matchers, verdict);
  if (!verdict.piece.error.empty()) {
    verdict.failed = true;
    verdict.messages = "weft: " + verdict.piece.error + "\n";
  } else if (options.whole) {
    matcher.take(text, 1);
  } else {
    std::uint64_t number = verdict.piece.first_line;
    for (std::string_view rest = text; !rest.empty(); ++number) {
      if ((options.quiet || options.list) && verdict.selected > 0) break;
      std::string_view line = rest.substr(0, rest.find('\n'));
      rest.remove_prefix(std::min(line.size() + 1, rest.size()));
      if (line.ends_with('\r')) line.remove_suffix(1);
      matcher.take(line, number);
    }
  }
  return verdict;
}

}  // namespace weft::tool
