#include "weft/text/recogniser.h"

#include <algorithm>
#include <memory>
#include <optional>
#include <stdexcept>
#include <utility>

#include "absl/strings/ascii.h"
#include "re2/re2.h"
#include "weft/chips/choice.h"

namespace weft::text {
namespace {

constexpr std::size_t kNoMatch = std::string_view::npos;

// `length` gives how many bytes match, or kNoMatch.
Recogniser primitive(const char* name, std::function<std::size_t(const Buffer&)> length) {
  return chips::filter([length = std::move(length)](const Buffer& start) -> std::optional<Buffer> {
           const std::size_t count = length(start);
           if (count == kNoMatch) return std::nullopt;
           return start.advanced(count);
         })
      .named(name);
}

template <typename Predicate>
std::size_t run_of(const Buffer& start, Predicate predicate) {
  const std::string_view rest = start.rest();
  return std::find_if_not(rest.begin(), rest.end(), predicate) - rest.begin();
}

// These two give `absent` if no comment begins there.
std::size_t cxx_comment(const Buffer& start, std::size_t absent) {
  if (!start.rest().starts_with("//")) return absent;
  return run_of(start, [](char c) { return c != '\n'; }) + 1;
}

std::size_t c_comment(const Buffer& start, std::size_t absent) {
  const std::string_view rest = start.rest();
  if (!rest.starts_with("/*")) return absent;
  std::size_t at = 2;
  for (std::size_t depth = 1; depth > 0;) {
    if (at >= rest.size()) return kNoMatch;
    const std::string_view pair = rest.substr(at, 2);
    depth = depth + (pair == "/*" ? 1 : 0) - (pair == "*/" ? 1 : 0);
    at += pair == "/*" || pair == "*/" ? 2 : 1;
  }
  return at;
}

Task<> longest(Recogniser recogniser, In<Buffer> in, Out<Buffer> out) {
  for (;;) {
    Channel<Buffer> ends = channel<Buffer>();
    internal::spawn_on(recogniser, co_await in.read(), std::move(ends.out));
    std::optional<Buffer> furthest;
    while (std::optional<Buffer> end = co_await ends.in.next()) {
      if (!furthest || end->position() > furthest->position()) furthest = std::move(end);
    }
    if (furthest) co_await out.write(*std::move(furthest));
  }
}

}  // namespace

Recogniser match_string(std::string text) {
  return primitive("match_string", [text = std::move(text)](const Buffer& start) {
    return start.rest().starts_with(text) ? text.size() : kNoMatch;
  });
}

Recogniser match_white() {
  return primitive("match_white", [](const Buffer& start) {
    return run_of(start, [](unsigned char c) { return c <= ' '; });
  });
}

Recogniser match_cxx_comment() {
  return primitive("match_cxx_comment",
                   [](const Buffer& start) { return cxx_comment(start, kNoMatch); });
}

Recogniser skip_cxx_comment() {
  return primitive("skip_cxx_comment", [](const Buffer& start) { return cxx_comment(start, 0); });
}

Recogniser match_nested_c_comment() {
  return primitive("match_nested_c_comment",
                   [](const Buffer& start) { return c_comment(start, kNoMatch); });
}

Recogniser skip_nested_c_comment() {
  return primitive("skip_nested_c_comment",
                   [](const Buffer& start) { return c_comment(start, 0); });
}

Recogniser match_regex(const std::string& pattern) {
  const auto regex = std::make_shared<const RE2>(pattern, RE2::Quiet);
  if (!regex->ok()) throw std::invalid_argument("weft: bad regular expression: " + regex->error());
  return primitive("match_regex", [regex](const Buffer& start) {
    const re2::StringPiece text(start.text().data(), start.text().size());
    re2::StringPiece found;
    const bool matched =
        regex->Match(text, start.position(), text.size(), RE2::ANCHOR_START, &found, 1);
    return matched ? found.size() : kNoMatch;
  });
}

Recogniser cident_matcher() {
  return primitive("cident_matcher", [](const Buffer& start) {
    const std::size_t count =
        run_of(start, [](char c) { return absl::ascii_isalnum(c) || c == '_'; });
    return count == 0 || absl::ascii_isdigit(start.get()) ? kNoMatch : count;
  });
}

Recogniser decimal_integer_matcher() {
  return primitive("decimal_integer_matcher", [](const Buffer& start) {
    const std::size_t count = run_of(start, absl::ascii_isdigit);
    return count == 0 ? kNoMatch : count;
  });
}

Recogniser match_end() {
  return primitive("match_end", [](const Buffer& start) { return start.at_end() ? 0 : kNoMatch; });
}

Recogniser longest_match(Recogniser recogniser) {
  return internal::make_chip<In<Buffer>, Out<Buffer>>({"longest_match", "(R+W)+"}, longest,
                                                      std::move(recogniser));
}

}  // namespace weft::text
