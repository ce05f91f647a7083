// The definitions in one ABNF file, with names as they are written.
#pragma once

#include <span>
#include <string>
#include <vector>

#include "weft/text/abnf.h"

namespace weft::internal {

struct AbnfDefinition {
  text::Rule rule;
  bool extends = false;   // "=/".
  bool prose = false;     // It is one piece of prose, and nothing else.
  bool has_list = false;  // "#".
};

// Parts that nest deeply become rules of their own, with '#' and `file_number` in their names.
// These throw StatusError.
std::vector<AbnfDefinition> parse_abnf(const std::string& file, std::size_t file_number,
                                       std::span<const std::string> lines,
                                       std::size_t first_number = 1);

// The same for a whole source, which may be a document with rules among its text. It is in
// abnf_document.cc.
std::vector<AbnfDefinition> read_definitions(const text::AbnfSource& source,
                                             std::size_t file_number);

}  // namespace weft::internal
