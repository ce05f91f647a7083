// The fibre that runs a row of fusible stages.
#pragma once

#include <span>

#include "weft/chips/internal/fusion.h"

namespace weft::internal {

struct FusedStage {
  FusibleBody* body;
  bool last;
  Shortcut shortcut = nullptr;
};

// `in` is empty if the first stage is a source, and `out` if the last is a sink. A row that reads a
// channel of the user's `on_demand` waits to be asked for each value.
Task<> start_fused(std::span<const FusedStage> stages, Endpoint<kRead> in, Endpoint<kWrite> out,
                   bool on_demand);

}  // namespace weft::internal
