// An operator's saved state as JSON, by its schema alone.
#pragma once

#include <functional>
#include <string_view>

#include "runtime/flow/stored.h"

namespace weft::tool {

// Gives `print` a line for each entry. Throws `std::out_of_range` for records that make no sense.
void print_state(const internal::Checkpoint& checkpoint, const internal::SavedOperator& op,
                 const std::function<void(std::string_view)>& print);

}  // namespace weft::tool
