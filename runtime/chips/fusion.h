// The fibre that runs a row of fusible stages.
#pragma once

#include <memory>
#include <span>
#include <vector>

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

// The links of a sink that is all one row, last first, for a caller that will push to the first
// itself. Empty if it is not such a one.
std::vector<std::unique_ptr<Link>> link_sink(const RecipePtr& sink);

}  // namespace weft::internal
