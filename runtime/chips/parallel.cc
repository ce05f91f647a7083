#include "weft/chips/parallel.h"

namespace weft::internal {

// It shrinks at once and grows by doubling, so a few quick values do not put slow ones in one
// batch.
void BatchSize::record(std::size_t values, std::chrono::nanoseconds took) noexcept {
  constexpr std::chrono::nanoseconds kAim = std::chrono::microseconds(200);
  const std::size_t fits =
      static_cast<std::size_t>(kAim.count()) * values / static_cast<std::size_t>(took.count() + 1);
  const std::size_t size = std::clamp<std::size_t>(fits, 1, std::min(kLargestBatch, 2 * get()));
  if (size != get()) size_.store(size, std::memory_order_relaxed);
}

}  // namespace weft::internal
