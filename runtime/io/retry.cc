#include "weft/io/retry.h"

#include <algorithm>
#include <cmath>
#include <random>
#include <stdexcept>
#include <string>

#include "runtime/core/scheduler/worker.h"

namespace weft::internal {

void check_retry(const RetryOptions& options) {
  const auto require = [](bool holds, const char* rule) {
    if (!holds) throw std::invalid_argument(std::string("weft: RetryOptions::") + rule);
  };
  require(options.attempts >= 1, "attempts must be at least 1");
  require(options.growth >= 1, "growth must be at least 1");
  require(options.jitter >= 0 && options.jitter <= 1, "jitter must be from 0 to 1");
}

// A worker's own numbers could be the same in two processes.
Duration retry_pause(const RetryOptions& options, int failures) {
  constexpr std::size_t kSteps = 1 << 20;
  using Length = std::chrono::duration<double, std::nano>;
  Worker& worker = *current_worker();
  const std::size_t steps =
      worker.set().seeded() ? worker.random(kSteps) : std::random_device()() % kSteps;
  const double scale = std::min(std::pow(options.growth, failures - 1), 1e30);
  const Length full = std::min<Length>(Length(options.first_pause.nanoseconds()) * scale,
                                       options.longest_pause.nanoseconds());
  return full * (1 - options.jitter * static_cast<double>(steps) / kSteps);
}

}  // namespace weft::internal
