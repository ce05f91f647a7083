// Times as text. These throw `BadValue`.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "runtime/formats/scalars.h"

namespace weft::internal {

// Whether it is meant for a number, and not a date.
bool is_count(std::string_view text);

// For `Conventions::time_format`. Throws `std::invalid_argument` if Abseil would read a wrong time
// by it.
std::string checked_time_format(std::string_view format);

absl::Time parse_time(std::string_view text, const Conventions& conventions);

// In the unit of that shape, rounded down.
std::int64_t count_of(absl::Time time, const Shape& shape);

// As ISO 8601, in UTC. The second gives false if that would not read back the same.
void append_time(absl::Time time, std::string& out);
bool append_count_as_time(std::int64_t count, const Shape& shape, std::string& out);

}  // namespace weft::internal
