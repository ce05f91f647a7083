// Finding the rule that makes matching slow.
#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <string_view>

#include "weft/text/compile.h"

namespace weft::internal {

struct Blame {
  std::string rule;
  std::size_t readings;  // That were open at once,
  std::size_t offset;    // at that place.
};

// Matching is linear while few readings are open at once. This gives the rule in which they pile up
// as `sample` goes on, if there is one. It reads no further than it needs to.
std::optional<Blame> find_blame(const text::CompiledGrammar& grammar, std::string_view sample);

}  // namespace weft::internal
