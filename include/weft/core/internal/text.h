// Writing users' text into other formats, so that it stays text.
#pragma once

#include <string>
#include <string_view>

#include "weft/core/internal/config.h"

namespace weft::internal {

// In double quotes, with quotes, backslashes and line feeds escaped, and other control characters
// made spaces: a Prometheus label value. It is an object, so that a call cannot find `std::quoted`.
inline constexpr auto quoted = [](std::string_view text) {
  std::string out = "\"";
  for (const char c : text) {
    if (c == '"' || c == '\\') out += '\\';
    if (c == '\n') {
      out += "\\n";
    } else {
      out += static_cast<unsigned char>(c) < ' ' ? ' ' : c;
    }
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
