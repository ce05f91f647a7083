// Finding one parse of a text that is known to match.
#pragma once

#include <vector>

#include "runtime/text/program.h"
#include "weft/text/compile.h"

namespace weft::internal {

// Throws StatusError past the budget.
std::vector<text::Span> find_spans(const Program& program, const text::Buffer& text,
                                   const text::Budget& budget);

}  // namespace weft::internal
