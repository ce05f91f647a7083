// Starting a checkpointed job from its last checkpoint.
#pragma once

#include <string>
#include <vector>

#include "runtime/flow/checkpointer.h"
#include "runtime/flow/layout.h"

namespace weft::internal {

// A line for each operator, which a later run must repeat. Throws `std::invalid_argument` if the
// job cannot be checkpointed.
std::vector<std::string> describe_job(const Outline& outline, const std::string& version);

// Gives everything in `layout` its seat and its state. Nothing outside is changed until all has
// been checked. Gives false if the job had finished.
Task<bool> recover(Layout& layout, std::vector<std::string> description, Checkpointer& checkpointer,
                   std::vector<std::unique_ptr<Writer>>& writers);

}  // namespace weft::internal
