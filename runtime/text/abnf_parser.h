// The definitions in one ABNF file, with names as they are written.
#pragma once

#include <vector>

#include "weft/text/abnf.h"

namespace weft::internal {

struct AbnfDefinition {
  text::Rule rule;
  bool extends = false;  // "=/".
  bool prose = false;    // It is one piece of prose, and nothing else.
};

// Parts that nest deeply become rules of their own, with '#' and `file_number` in their names.
// Throws StatusError.
std::vector<AbnfDefinition> parse_abnf(const text::AbnfSource& source, std::size_t file_number);

}  // namespace weft::internal
