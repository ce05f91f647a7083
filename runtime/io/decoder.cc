#include "weft/io/decoder.h"

#include <string_view>
#include <utility>

void weft::internal::append_utf8(std::string& text, char32_t code_point) {
  const int tail = code_point < 0x80 ? 0 : code_point < 0x800 ? 1 : code_point < 0x10000 ? 2 : 3;
  const char32_t lead = tail == 0 ? 0 : 0xff80U >> tail;
  text += static_cast<char>(lead | (code_point >> (6 * tail)));
  for (int i = tail - 1; i >= 0; --i) {
    text += static_cast<char>(0x80 | ((code_point >> (6 * i)) & 0x3f));
  }
}

namespace weft::io {

std::string TextDecoder::decode(std::string chunk) {
  if (encoding_ == Encoding::kBytes) return chunk;
  const bool ended = chunk.empty();
  held_ += chunk;
  if (encoding_ == Encoding::kUnknown) {
    constexpr std::pair<std::string_view, Encoding> kMarks[] = {
        {"\xef\xbb\xbf", Encoding::kBytes},
        {"\xff\xfe", Encoding::kUtf16Little},
        {"\xfe\xff", Encoding::kUtf16Big}};
    for (const auto& [mark, encoding] : kMarks) {
      if (held_.starts_with(mark)) {
        held_.erase(0, mark.size());
        encoding_ = encoding;
        break;
      }
      if (!ended && mark.starts_with(held_)) return {};
    }
    if (encoding_ == Encoding::kUnknown) encoding_ = Encoding::kBytes;
  }
  return encoding_ == Encoding::kBytes ? std::exchange(held_, {}) : from_utf16(ended);
}

// A lone surrogate is encoded as if it were a character, which valid UTF-8 never does.
std::string TextDecoder::from_utf16(bool ended) {
  const std::size_t high = encoding_ == Encoding::kUtf16Big ? 0 : 1;
  const auto unit_at = [&](std::size_t at) -> char32_t {
    return static_cast<unsigned char>(held_[at + high]) << 8 |
           static_cast<unsigned char>(held_[at + 1 - high]);
  };
  std::string text;
  std::size_t at = 0;
  for (; at + 2 <= held_.size(); at += 2) {
    char32_t code_point = unit_at(at);
    if ((code_point & 0xfc00) == 0xd800) {
      const bool has_next = at + 4 <= held_.size();
      if (!has_next && !ended) break;
      if (has_next && (unit_at(at + 2) & 0xfc00) == 0xdc00) {
        at += 2;
        code_point = 0x10000 + ((code_point & 0x3ff) << 10 | (unit_at(at) & 0x3ff));
      }
    }
    internal::append_utf8(text, code_point);
  }
  held_.erase(0, at);
  if (ended && !std::exchange(held_, {}).empty()) text += '\xff';
  return text;
}

}  // namespace weft::io
