// The tokens of an ABNF file, without its comments and page furniture.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <vector>

#include "weft/text/abnf.h"

namespace weft::internal {

struct AbnfToken {
  enum Kind : std::uint8_t {
    kName,
    kDefine,
    kExtend,
    kSlash,
    kOpen,
    kClose,
    kRepeat,
    kTerminal,
    kProse,
    kEnd
  };

  Kind kind = kEnd;
  std::string text = {};  // A name, a bracket or prose.
  std::uint64_t least = 1;
  std::uint64_t most = 1;
  text::Expression terminal = {};
  std::size_t line = 0;
  std::size_t column = 0;  // From 1, with tab stops every 8.
  bool starts_line = false;
  bool list = false;  // A repetition with "#".
};

// The source's lines, in UTF-8. Those that are an RFC's page furniture are left empty.
std::vector<std::string> lines_of(const text::AbnfSource& source);

// Of lines that begin at that number. The last is kEnd. Throws StatusError.
std::vector<AbnfToken> tokenise(const std::string& file, std::span<const std::string> lines,
                                std::size_t first_number);

[[noreturn]] void throw_syntax_error(const std::string& file, const AbnfToken& at,
                                     const std::string& what);

}  // namespace weft::internal
