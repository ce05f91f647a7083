// Matching one piece, and wording what `weft match` says of it.
#pragma once

#include <cstdint>
#include <string>

#include "tools/weft/pieces.h"
#include "weft/text/compile.h"

namespace weft::tool {

struct Verdict {
  Piece piece;  // Without its text.
  std::string output = {};
  std::string messages = {};  // For standard error.
  std::uint64_t selected = 0;
  bool failed = false;
};

Verdict judge(const MatchOptions& options, const text::CompiledGrammar& grammar, Piece piece);

}  // namespace weft::tool
