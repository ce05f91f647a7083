#include "runtime/text/wording.h"

#include <algorithm>
#include <set>

#include "absl/strings/ascii.h"
#include "absl/strings/str_join.h"
#include "runtime/text/utf8.h"

namespace weft::internal {
namespace {

std::string describe_characters(char32_t first, char32_t last) {
  const auto plain = [](char32_t c) { return c < 0x80 && absl::ascii_isprint(c); };
  const auto quoted = [](char32_t c) {
    return c == '"' ? "'\"'" : std::string{'"', static_cast<char>(c), '"'};
  };
  if (!plain(first) || !plain(last)) return hex_range(first, last);
  return first == last ? quoted(first) : quoted(first) + "-" + quoted(last);
}

}  // namespace

std::vector<std::string> describe_expected(const Program& program,
                                           const Automaton::Outcome& outcome) {
  std::set<std::pair<char32_t, char32_t>> ranges;
  std::set<std::string> customs;
  for (const Item item : outcome.items) {
    const Program::Step& step = program.steps[step_of(item)];
    if (step.op == Program::Op::kCustom) customs.insert(program.terminals[step.other].to_string());
    if (step.op == Program::Op::kByte && step.other != kNoNode) {
      ranges.insert(program.characters[step.other]);
    }
  }
  std::vector<std::string> expected;
  for (auto range = ranges.begin(); range != ranges.end();) {
    auto [first, last] = *range;
    // Overlapping ranges are merged. Neighbours are not, since "+" and "," are clearer apart.
    for (++range; range != ranges.end() && range->first <= last; ++range) {
      last = std::max(last, range->second);
    }
    expected.push_back(describe_characters(first, last));
  }
  expected.insert(expected.end(), customs.begin(), customs.end());
  if (outcome.accepts) expected.emplace_back("end of input");
  return expected;
}

std::string describe_found(std::string_view text, std::size_t offset, text::Alphabet alphabet) {
  if (offset == text.size()) return "end of input";
  const Decoded decoded = decode_utf8(text.substr(offset));
  const char32_t code = alphabet == text::Alphabet::kBytes || decoded.length == 0
                            ? static_cast<unsigned char>(text[offset])
                            : decoded.code_point;
  return describe_characters(code, code);
}

std::string describe_mismatch(const std::vector<std::string>& expected, const std::string& found) {
  return "expected " +
         (expected.empty() ? "nothing that could match" : absl::StrJoin(expected, " or ")) +
         ", found " + found;
}

std::string describe_place(std::string_view text, std::size_t offset, text::Alphabet alphabet,
                           std::uint64_t first_line) {
  const std::string_view before = text.substr(0, offset);
  const auto column = std::ranges::count_if(before.substr(before.rfind('\n') + 1), [&](char c) {
    return alphabet == text::Alphabet::kBytes || !is_continuation(c);
  });
  return std::to_string(first_line + std::ranges::count(before, '\n')) + ":" +
         std::to_string(column + 1);
}

}  // namespace weft::internal
