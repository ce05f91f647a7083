// Fibres that a `run` left on a channel, and that have now been matched or released.
#pragma once

#include "runtime/core/fibre.h"

namespace weft::internal {

// Makes them active in the calling thread's scheduler, or if it has none, runs them on one made for
// the purpose. Empties the list.
void adopt(FibreList& orphans) noexcept;

}  // namespace weft::internal
