// Saying where a match failed, and why.
#pragma once

#include <cstddef>
#include <string>
#include <string_view>
#include <vector>

#include "runtime/text/automaton.h"

namespace weft::internal {

// As `Match::expected`.
std::vector<std::string> describe_expected(const Program& program,
                                           const Automaton::Outcome& outcome);

// The character at `offset`, in the same form.
std::string describe_found(std::string_view text, std::size_t offset, text::Alphabet alphabet);

// "expected A or B, found C".
std::string describe_mismatch(const std::vector<std::string>& expected, const std::string& found);

// "LINE:COLUMN". Columns count characters, or in a grammar of bytes, bytes.
std::string describe_place(std::string_view text, std::size_t offset, text::Alphabet alphabet,
                           std::uint64_t first_line = 1);

}  // namespace weft::internal
