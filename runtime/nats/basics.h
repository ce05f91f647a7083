// Names, numbers and warnings, for the rest of the layer.
#pragma once

#include <cstdint>
#include <iostream>
#include <stdexcept>
#include <string>
#include <string_view>

#include "absl/strings/escaping.h"
#include "runtime/flow/toolbox/digest.h"
#include "weft/flow/connector/tools.h"

namespace weft::nats::internal {

using connectors::digest_of;
using connectors::random_name;

// It is an object, so that a call cannot find `std::quoted`.
inline constexpr auto quoted = [](std::string_view text) {
  return '"' + absl::Utf8SafeCHexEscape({text.data(), text.size()}) + '"';
};

// In one piece, so that the lines of several threads do not mix.
inline void warn(const std::string& line) { std::cerr << line + '\n'; }

inline void checked_count(const char* of, const char* what, std::int64_t count, std::int64_t most) {
  if (count >= 1 && count <= most) return;
  throw std::invalid_argument(std::string("weft: ") + of + " needs " + what + " from 1 to " +
                              std::to_string(most) + ", not " + std::to_string(count));
}

}  // namespace weft::nats::internal
