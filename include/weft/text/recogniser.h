// Recognisers: chips that read a position, and write where each match from there ends. On failure
// they write nothing. So `|` is sequence, `chips::tryall_list` is alternatives, and
// `chips::optional`, `oneormore` and `zeroormore` do what they say.
//
//   match_string("let") | match_white() | cident_matcher()
#pragma once

#include <string>

#include "weft/chips/chip.h"
#include "weft/text/buffer.h"

namespace weft::text {

// A chip that reads a place in a text, and writes each place at which a match from there ends.
using Recogniser = Transducer<Buffer, Buffer>;

// Matches exactly this text.
Recogniser match_string(std::string text);

// All the bytes up to and including a space that come next, which may be none.
Recogniser match_white();

// "//", through the line feed or to the end.
Recogniser match_cxx_comment();

// "/*" to its own "*/". It fails on one that is not closed.
Recogniser match_nested_c_comment();

// The same two, but they pass the position on as it is if no comment begins there.
Recogniser skip_cxx_comment();
Recogniser skip_nested_c_comment();

// The one match that RE2 prefers. Throws `std::invalid_argument` if `pattern` is malformed.
Recogniser match_regex(const std::string& pattern);

// The longest `[A-Za-z_][A-Za-z0-9_]*`, and the longest `[0-9]+`.
Recogniser cident_matcher();
Recogniser decimal_integer_matcher();

// Passes on a position only at the end of its text.
Recogniser match_end();

// For each position, only the furthest of those that `recogniser` writes.
Recogniser longest_match(Recogniser recogniser);

}  // namespace weft::text
