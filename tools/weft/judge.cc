#include "tools/weft/judge.h"

#include <algorithm>
#include <string_view>

#include "absl/strings/ascii.h"
#include "absl/strings/str_join.h"
#include "nlohmann/json.hpp"
#include "runtime/text/expression.h"
#include "runtime/text/utf8.h"

namespace weft::tool {
namespace {

class Judge {
 public:
  Judge(const MatchOptions& options, const text::CompiledGrammar& grammar, Verdict& verdict)
      : options_(options), grammar_(grammar), verdict_(verdict) {}

  void take(std::string_view input, std::uint64_t line) {
    input_ = input;
    line_ = line;
    const absl::StatusOr<bool> matched = grammar_.matches(input);
    if (!matched.ok()) return fail(matched.status());
    if (!*matched) explain();
    if (*matched == options_.invert) return;
    ++verdict_.selected;
    if (options_.quiet || options_.list || options_.count) return;
    options_.captures.empty() ? print_input() : print_captures();
  }

 private:
  const std::string& file() const { return verdict_.piece.file->name; }

  // Columns count characters, or with --bytes, bytes.
  void say(std::size_t offset, const std::string& what) {
    const std::string_view before = input_.substr(0, offset);
    const std::string_view row = before.substr(before.rfind('\n') + 1);
    const auto column = std::ranges::count_if(
        row, [&](char c) { return options_.bytes || !internal::is_continuation(c); });
    verdict_.messages += file() + ":" + std::to_string(line_ + std::ranges::count(before, '\n')) +
                         ":" + std::to_string(column + 1) + ": " + what + "\n";
  }

  void fail(const absl::Status& status) {
    verdict_.failed = true;
    verdict_.messages += "weft: " + file() + ":" + std::to_string(line_) + ": " +
                         std::string(status.message()) + "\n";
  }

  std::string found_at(std::size_t offset) const {
    if (offset == input_.size()) return "end of input";
    const auto byte = static_cast<unsigned char>(input_[offset]);
    if (absl::ascii_isprint(byte)) {
      return byte == '"' ? "'\"'" : std::string{'"', input_[offset], '"'};
    }
    const internal::Decoded decoded = internal::decode_utf8(input_.substr(offset));
    const char32_t code = options_.bytes || decoded.length == 0 ? byte : decoded.code_point;
    return internal::hex_range(code, code);
  }

  void explain() {
    const std::size_t invalid =
        options_.bytes ? std::string_view::npos : internal::find_invalid_utf8(input_);
    if (invalid != std::string_view::npos) {
      say(invalid,
          "warning: not valid UTF-8, at byte " + found_at(invalid) + "; --bytes matches raw bytes");
    }
    if (!options_.explain) return;
    const absl::StatusOr<text::Match> match = grammar_.match(input_);
    if (!match.ok()) return fail(match.status());
    const std::string expected = match->expected.empty() ? "nothing that could match"
                                                         : absl::StrJoin(match->expected, " or ");
    say(match->furthest, "does not match " + options_.rule + ": expected " + expected + ", found " +
                             found_at(match->furthest));
  }

  void print_input() {
    std::string& out = verdict_.output;
    if (options_.files.size() > 1) out.append(file()).push_back(':');
    if (options_.numbers) out.append(std::to_string(line_)).push_back(':');
    out += input_;
    if (!input_.ends_with('\n')) out += '\n';
  }

  // A key's type follows from the grammar, so it is the same on every line. No rule's name starts
  // with "_".
  void print_captures() {
    const absl::StatusOr<text::Match> match = grammar_.match(input_);
    if (!match.ok()) return fail(match.status());
    auto object = nlohmann::ordered_json::object();
    if (options_.files.size() > 1) object["_file"] = file();
    if (options_.numbers) object["_line"] = line_;
    for (std::size_t i = 0; i < options_.captures.size(); ++i) {
      object[options_.captures[i]] =
          grammar_.may_repeat(i) ? nlohmann::ordered_json::array() : nlohmann::ordered_json();
    }
    for (const text::Span& span : match->spans) {
      auto& value = object[options_.captures[span.capture]];
      (value.is_array() ? value.emplace_back() : value) =
          input_.substr(span.begin, span.end - span.begin);
    }
    verdict_.output += object.dump(-1, ' ', false, nlohmann::json::error_handler_t::replace) + "\n";
  }

  const MatchOptions& options_;
  const text::CompiledGrammar& grammar_;
  Verdict& verdict_;
  std::string_view input_;
  std::uint64_t line_ = 0;
};

}  // namespace

Verdict judge(const MatchOptions& options, const text::CompiledGrammar& grammar, Piece piece) {
  const std::string text = std::exchange(piece.text, {});
  Verdict verdict{std::move(piece)};
  Judge matcher(options, grammar, verdict);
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
