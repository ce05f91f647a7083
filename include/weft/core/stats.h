// Counters. They are always on, and reading them stops nothing. Each is exact when the fibres that
// it counts are at rest, and otherwise close.
#pragma once

#include <cstdint>

#include "weft/core/internal/config.h"

namespace weft {

// The runtime's counters.
struct Stats {
  std::int64_t live_fibres = 0;       // Started, and not yet destroyed.
  std::int64_t live_channels = 0;     // Made, and not yet destroyed.
  std::int64_t spawned_fibres = 0;    // Since the process began.
  std::int64_t collected_fibres = 0;  // Reclaimed by the collector, or starved by one that was.
  std::int64_t collector_passes = 0;  // Searches for stuck fibres.
};

// For the whole process.
Stats stats();

// See `Pool::stats`.
struct PoolStats {
  std::int64_t workers = 0;  // Places for a thread to run fibres.

  std::int64_t running_fibres = 0;   // On a worker.
  std::int64_t active_fibres = 0;    // Ready to run.
  std::int64_t waiting_fibres = 0;   // On a channel.
  std::int64_t sleeping_fibres = 0;  // On a timer, descriptor, offloaded call or scope.

  std::int64_t spawned_fibres = 0;    // Since the pool was made.
  std::int64_t reclaimed_fibres = 0;  // Starved, blocked or collected.
  std::int64_t cancelled_fibres = 0;  // By a stop, a timeout or another's failure.
  std::int64_t failed_fibres = 0;     // Ended by an uncaught exception.
  std::int64_t messages = 0;          // One for each rendezvous; one each way through a buffer.
  std::int64_t steals = 0;            // Times that one worker took fibres from another.
  std::int64_t wakeups = 0;           // Times that a sleeping worker was signalled.
};

}  // namespace weft
