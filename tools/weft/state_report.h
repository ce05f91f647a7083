// What `weft state` says of a checkpoint.
#pragma once

#include <string>

#include "runtime/flow/stored.h"

namespace weft::tool {

// It goes through every record, and throws `std::out_of_range` if any makes no sense.
std::string report_on(const internal::Checkpoint& checkpoint);

}  // namespace weft::tool
