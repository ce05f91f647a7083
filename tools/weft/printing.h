// Matches and trees as text. These return false if they met a byte that is not UTF-8.
#pragma once

#include <string>
#include <string_view>

#include "tools/weft/commands.h"

namespace weft::tool {

// Such a byte B is written as \udcBB, which no character is, so that it can be had back.
bool append_json_string(std::string& out, std::string_view text);

// `fields` go first in the outermost JSON object, each followed by a comma.
bool append_tree(std::string& out, const text::Tree& tree, Format format, std::string_view fields);

}  // namespace weft::tool
