#include "runtime/text/utf8.h"

#include <algorithm>
#include <array>
#include <bit>
#include <string>

#include "weft/io/decoder.h"

namespace weft::internal {
namespace {

constexpr char32_t kLastCodePoint = 0x10ffff;

// `first` and `last` are encoded in the same number of bytes.
void add_rows(char32_t first, char32_t last, std::vector<std::vector<ByteRange>>& rows) {
  // Split until the trailing bytes that differ each run over their whole range.
  for (char32_t low_bits = 0x3f; last >= 0x80 && low_bits <= 0x3ffff;
       low_bits = low_bits << 6 | 0x3f) {
    if ((first & ~low_bits) == (last & ~low_bits)) break;
    if ((first & low_bits) == 0 && (last & low_bits) == low_bits) continue;
    const char32_t cut = (first & low_bits) != 0 ? first | low_bits : (last & ~low_bits) - 1;
    add_rows(first, cut, rows);
    return add_rows(cut + 1, last, rows);
  }
  std::string from;
  std::string to;
  append_utf8(from, first);
  append_utf8(to, last);
  rows.emplace_back();
  for (std::size_t i = 0; i < from.size(); ++i) rows.back().emplace_back(from[i], to[i]);
}

}  // namespace

Decoded decode_utf8(std::string_view text) {
  if (text.empty()) return {};
  const auto lead = static_cast<unsigned char>(text[0]);
  const auto length = static_cast<std::size_t>(std::countl_one(lead));
  if (length == 0) return {lead, 1};
  if (length == 1 || length > 4 || length > text.size()) return {};
  char32_t value = lead & (0x7fU >> length);
  for (const char byte : text.substr(1, length - 1)) {
    if (!is_continuation(byte)) return {};
    value = value << 6 | (static_cast<unsigned char>(byte) & 0x3fU);
  }
  constexpr std::array<char32_t, 5> kLeast = {0, 0, 0x80, 0x800, 0x10000};
  const bool valid =
      value >= kLeast[length] && value <= kLastCodePoint && (value & ~0x7ffU) != 0xd800;
  return valid ? Decoded{value, length} : Decoded{};
}

std::size_t find_invalid_utf8(std::string_view text) {
  for (std::size_t at = 0; at < text.size();) {
    const std::size_t length =
        static_cast<unsigned char>(text[at]) < 0x80 ? 1 : decode_utf8(text.substr(at)).length;
    if (length == 0) return at;
    at += length;
  }
  return std::string_view::npos;
}

std::vector<std::vector<ByteRange>> utf8_ranges(char32_t first, char32_t last) {
  constexpr std::pair<char32_t, char32_t> kSameLength[] = {
      {0, 0x7f}, {0x80, 0x7ff}, {0x800, 0xd7ff}, {0xe000, 0xffff}, {0x10000, kLastCodePoint}};
  std::vector<std::vector<ByteRange>> rows;
  for (const auto& [least, most] : kSameLength) {
    if (first <= most && last >= least) {
      add_rows(std::max(first, least), std::min(last, most), rows);
    }
  }
  return rows;
}

}  // namespace weft::internal
