// Checks of the arguments of library chips. Each throws `std::invalid_argument`, naming the chip.
#pragma once

#include <cstddef>
#include <cstdint>

#include "weft/core/clock.h"

namespace weft::internal {

std::size_t checked_count(const char* chip, const char* what, std::int64_t count,
                          std::int64_t most = INT64_MAX, std::int64_t least = 1);

inline std::size_t checked_size(const char* chip, std::int64_t count) {
  return checked_count(chip, "a count", count, INT64_MAX, 0);
}

inline std::size_t checked_fibres(const char* chip, std::int64_t count) {
  return checked_count(chip, "a number of fibres", count, 65536);
}

// More than zero, and finite.
std::chrono::nanoseconds checked_length(const char* chip, const char* what, Duration length);

}  // namespace weft::internal
