// Finding a parse of a text that is known to match, for any program that is not unrolled. These
// throw StatusError past the budget.
#pragma once

#include <cstddef>
#include <vector>

#include "runtime/text/parse.h"
#include "runtime/text/program.h"

namespace weft::internal {

// The preferred one.
void find_parse(const Program& program, const text::Buffer& text, const text::Budget& budget,
                Parse& parse);

// An open or a close.
struct Bracket {
  std::size_t capture;
  std::size_t position;
  bool opens;

  bool operator==(const Bracket&) const = default;
};

// Those of a nested `parse` whose captures are `watched`, in order.
std::vector<Bracket> brackets_of(const Parse& parse, const std::vector<bool>& watched);

// One whose `watched` captures do not give just the `known` brackets. Returns false if there is
// none.
bool find_other_parse(const Program& program, const text::Buffer& text, const text::Budget& budget,
                      const std::vector<bool>& watched, const std::vector<Bracket>& known,
                      Parse& parse);

}  // namespace weft::internal
