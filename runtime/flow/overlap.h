// Whether a new source would read a file again that an earlier one has read, where either reads a
// folder or a pattern.
#pragma once

#include <optional>
#include <string>

#include "runtime/flow/head.h"

namespace weft::internal {

// The path of such a file. It blocks.
std::optional<std::string> file_read_again(const SavedOperator& saved, const SavedOperator& today);

}  // namespace weft::internal
