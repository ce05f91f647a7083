// Matching one piece, and wording what `weft match` or `weft parse` says of it.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "tools/weft/matchers.h"
#include "tools/weft/pieces.h"

namespace weft::tool {

struct Verdict {
  Piece piece;  // Without its text.
  std::string output = {};
  std::string messages = {};  // For standard error.
  // Each is a lasting text that is said once in a run, and the place that it is first true of.
  std::vector<std::pair<std::string_view, std::string>> hints = {};
  std::uint64_t rejected = 0;
  std::uint64_t selected = 0;
  bool failed = false;
};

Verdict judge(const MatchOptions& options, const Matchers& matchers, Piece piece);

}  // namespace weft::tool
