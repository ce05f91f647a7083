// Where records of JSON end.
#include "absl/strings/ascii.h"
#include "runtime/formats/json.h"

namespace weft::internal {
namespace {

class JsonFramer final : public RecordFramer {
 public:
  using RecordFramer::RecordFramer;

  bool take_start(std::string_view& text, bool ended, std::string& notes) const override {
    const std::size_t first = text.find_first_not_of(" \t\r\n");
    if (first == text.npos) return text.remove_prefix(text.size()), true;
    const std::size_t second = text.find_first_not_of(" \t\r\n", first + 1);
    if (text[first] == '[' && second == text.npos && !ended) return false;
    // A log may begin with a line such as "[INFO] ready".
    const bool is_array =
        text[first] == '[' && (second != first + 1 || !absl::ascii_isalpha(text[second]));
    notes = is_array ? kJsonArray : "lines";
    if (notes == kJsonArray) text.remove_prefix(first + 1);
    return true;
  }

  bool may_end_in(std::string_view chunk) const override {
    return chunk.find_first_of("}\n") != chunk.npos;
  }

  std::size_t find_end(std::string_view text, std::size_t least,
                       const std::string& notes) const override {
    if (notes != kJsonArray) return Framer::find_end(text, least, notes);
    std::size_t end = 0;
    for (std::size_t more = 0; end <= least && (more = end_of_element(text.substr(end))) > 0;)
      end += more;
    return end;
  }

  void trim_last(std::string_view& rest, const std::string& notes) const override {
    if (notes != kJsonArray) return;
    rest = without_spaces(rest);
    if (!rest.ends_with(']')) throw BadText{"the array is not closed, or something follows it"};
    rest.remove_suffix(1);
  }
};

}  // namespace

std::size_t end_of_element(std::string_view text) {
  std::size_t depth = 0;
  for (std::size_t i = 0; i < text.size(); ++i) {
    const char it = text[i];
    if (it == '"') {
      for (++i; i < text.size() && text[i] != '"'; ++i) i += text[i] == '\\' ? 1 : 0;
    } else if (it == '{' || it == '[') {
      ++depth;
    } else if (it == '}' || it == ']') {
      if (depth <= 1) return depth == 0 ? 0 : i + 1;
      --depth;
    }
  }
  return 0;
}

std::shared_ptr<const Framer> json_framer(const RecordTerms& terms) {
  return std::make_shared<JsonFramer>(terms.max_length);
}

}  // namespace weft::internal
