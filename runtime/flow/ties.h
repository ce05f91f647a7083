// Telling apart the results of one value, before they go to different lanes.
//
// Until then they are in one lane, side by side. Each gets its number among them, in a code that
// keeps their order and is no prefix of another. That is added to `Position::part`, which fills
// from its top bit, and has a 1 after its codes unless it has none.
#pragma once

#include <cstdint>
#include <optional>

#include "weft/flow/internal/batch.h"

namespace weft::internal {

class Ties {
 public:
  // Throws ResourceExhausted if a position has no room left.
  void break_in(Batch& batch);

 private:
  std::optional<Position> last_;
  std::uint64_t count_ = 0;  // Of those before that had it too.
};

}  // namespace weft::internal
