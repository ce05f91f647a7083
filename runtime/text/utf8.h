// Strict UTF-8: no overlong form, no surrogate, and nothing past U+10FFFF.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>
#include <utility>
#include <vector>

namespace weft::internal {

struct Decoded {
  char32_t code_point = 0;
  std::size_t length = 0;  // 0 if the text does not begin with a valid character.
};

Decoded decode_utf8(std::string_view text);

// The offset of the first byte that is not valid, or `npos`.
std::size_t find_invalid_utf8(std::string_view text);

inline bool is_continuation(char byte) { return (static_cast<unsigned char>(byte) & 0xc0) == 0x80; }

// The encodings of the characters from `first` to `last`, as rows of ranges of bytes.
using ByteRange = std::pair<std::uint8_t, std::uint8_t>;
std::vector<std::vector<ByteRange>> utf8_ranges(char32_t first, char32_t last);

}  // namespace weft::internal
