// One pass: a snapshot, a plan, and carrying it out. Any number may run at once.
#pragma once

#include <cstddef>

#include "runtime/core/collector/snapshot.h"

namespace weft::internal {

struct PassResult {
  std::size_t holders = 0;      // Looked at.
  std::size_t settled = 0;      // Acted on, or found to have been by another.
  std::size_t reclaimed = 0;    // Of those, fibres and buffers that were destroyed.
  std::size_t passed_over = 0;  // Stuck, and left for a later pass.
  int longest_wait = 0;         // The most passes that one of those has been left for.
  bool own_stuck = false;       // Some fibre of `own` was stuck.
};

// A pass over young fibres only reclaims. It leaves ends of stream to one that sees everything.
PassResult run_pass(const SnapshotRequest& request, const ActiveSet* own = nullptr);

// A request for everything but the seeded runs of other threads.
SnapshotRequest whole_process();

}  // namespace weft::internal
