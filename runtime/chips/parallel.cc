#include "weft/chips/parallel.h"

#include <stdexcept>
#include <string>

namespace weft::internal {

std::size_t checked_count(const char* chip, const char* what, std::int64_t count,
                          std::int64_t most) {
  if (count >= 1 && count <= most) return static_cast<std::size_t>(count);
  throw std::invalid_argument("weft: chips::" + std::string(chip) + " needs " + what +
                              " from 1 to " + std::to_string(most) + ", not " +
                              std::to_string(count));
}

std::size_t checked_fibres(const char* chip, std::int64_t count) {
  return checked_count(chip, "a number of fibres", count, 65536);
}

// It shrinks at once and grows by doubling, so a few quick values do not put slow ones in one batch.
void BatchSize::record(std::size_t values, std::chrono::nanoseconds took) noexcept {
  constexpr std::chrono::nanoseconds kAim = std::chrono::microseconds(200);
  const std::size_t fits = static_cast<std::size_t>(kAim.count()) * values /
                           static_cast<std::size_t>(took.count() + 1);
  const std::size_t size = std::clamp<std::size_t>(fits, 1, std::min(kLargestBatch, 2 * get()));
  if (size != get()) size_.store(size, std::memory_order_relaxed);
}

}  // namespace weft::internal
