// One pass: a snapshot, a plan, and carrying it out. Any number may run at once.
#pragma once

#include <atomic>
#include <cstddef>

#include "runtime/core/collector/snapshot.h"

namespace weft::internal {

struct PassOptions {
  ActiveSet* own = nullptr;   // A `run` settles only its own fibres and what could wake them.
  int rounds = 0;             // See `make_plan`.
  bool follow_up = true;      // Leave an `Agenda`.
  bool only_reclaim = false;  // For a pass in the middle of a slice, which must wake nobody.
};

struct PassResult {
  std::size_t holders = 0;      // Looked at.
  std::size_t other_items = 0;  // Edges beyond the two that a waiting fibre has.
  std::size_t acted = 0;        // Acted on, or found to have been by another.
  std::size_t reclaimed = 0;    // Of those, fibres and buffers that are to be destroyed.
  std::size_t discarded = 0;    // Of those, the buffers.
  std::size_t deferred = 0;     // Knots that are stuck, and left for later.
  bool own_stuck = false;       // Some fibre of `own` was stuck.
  bool crowded = false;         // As the plan was.
  bool unsure = false;          // These two are as the snapshot was.
  bool put_off = false;
};

// Throws std::bad_alloc, having lost nothing.
PassResult run_pass(const SnapshotRequest& request, const PassOptions& options = {});

// How many passes are running the destructors of objects, which may be waiting for anything.
inline std::atomic<int> passes_in_destructors{0};

// A request for everything but the seeded runs of other threads.
SnapshotRequest whole_process();

}  // namespace weft::internal
