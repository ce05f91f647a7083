#include "weft/chips/internal/limits.h"

#include <stdexcept>
#include <string>

namespace weft::internal {

std::size_t checked_count(const char* chip, const char* what, std::int64_t count, std::int64_t most,
                          std::int64_t least) {
  if (count >= least && count <= most) return static_cast<std::size_t>(count);
  throw std::invalid_argument("weft: " + std::string(chip) + " needs " + what + " from " +
                              std::to_string(least) + " to " + std::to_string(most) + ", not " +
                              std::to_string(count));
}

std::chrono::nanoseconds checked_length(const char* chip, const char* what, Duration length) {
  if (length.nanoseconds().count() > 0 && !length.is_infinite()) return length.nanoseconds();
  throw std::invalid_argument("weft: " + std::string(chip) + " needs " + what +
                              " that is more than zero, and finite");
}

}  // namespace weft::internal
