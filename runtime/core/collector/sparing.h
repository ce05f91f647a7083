// The collector's work for a pool that is `report_only`.
#pragma once

#include "runtime/core/collector/plan.h"

namespace weft::internal {

// Has each pool told of the knots that `plan` would act on, unless it has been told before. It then
// makes roots of their fibres, so that a new plan leaves them and all that they could wake. Returns
// false if there were none.
bool report_and_spare(Snapshot& snapshot, const Plan& plan);

}  // namespace weft::internal
