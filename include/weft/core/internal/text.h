// Writing users' text into other formats, so that it stays text.
#pragma once

#include <cstddef>
#include <string>
#include <string_view>

#include "weft/core/internal/config.h"

namespace weft::internal {

// Of the UTF-8 character at the front of `text`, or 0 if there is none. RFC 3629, section 4.
inline std::size_t character_length(std::string_view text) {
  const auto byte = [&](std::size_t i) { return static_cast<unsigned char>(text[i]); };
  if (byte(0) < 0x80) return 1;
  const std::size_t length = byte(0) < 0xe0 ? 2 : byte(0) < 0xf0 ? 3 : 4;
  if (byte(0) < 0xc2 || byte(0) > 0xf4 || text.size() < length) return 0;
  const int least = byte(0) == 0xe0 ? 0xa0 : byte(0) == 0xf0 ? 0x90 : 0x80;
  const int most = byte(0) == 0xed ? 0x9f : byte(0) == 0xf4 ? 0x8f : 0xbf;
  for (std::size_t i = 2; i < length; ++i) {
    if ((byte(i) & 0xc0) != 0x80) return 0;
  }
  return byte(1) >= least && byte(1) <= most ? length : 0;
}

// In double quotes, with quotes, backslashes and line feeds escaped, and other control characters
// made spaces, and bytes that are not UTF-8 made U+FFFD: a Prometheus label value. It is an object,
// so that a call cannot find `std::quoted`.
inline constexpr auto quoted = [](std::string_view text) {
  std::string out = "\"";
  while (!text.empty()) {
    const char c = text.front();
    const std::size_t length = character_length(text);
    if (c == '"' || c == '\\') out += '\\';
    if (length == 0) {
      out += "\xef\xbf\xbd";
    } else if (static_cast<unsigned char>(c) < ' ') {
      out += c == '\n' ? "\\n" : " ";
    } else {
      out += text.substr(0, length);
    }
    text.remove_prefix(length == 0 ? 1 : length);
  }
  return out + '"';
};

// The same for Graphviz, which also reads entities such as "&lt;" in a label.
inline std::string dot_string(std::string_view text) {
  std::string out;
  for (const char c : quoted(text)) {
    out += c;
    if (c == '&') out += "amp;";
  }
  return out;
}

}  // namespace weft::internal
