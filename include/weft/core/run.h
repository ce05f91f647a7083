// `run`: fibres as a subroutine of ordinary code.
//
//   absl::Status status = weft::run(source | transducer | sink);
#pragma once

#include <cstdint>
#include <optional>

#include "absl/status/status.h"
#include "weft/core/entry.h"

namespace weft {

struct RunOptions {
  // Makes every unspecified choice at random, the same way each time for one seed, so long as no
  // other thread, descriptor or real timer takes part.
  std::optional<std::uint64_t> seed = std::nullopt;

  // `now()` stands still while any fibre is active or waits on a descriptor or an offloaded call,
  // and then jumps to the next timer.
  bool virtual_time = false;
};

// Runs `task` (as `spawn` takes it) and all that it spawns on a new scheduler on the calling
// thread. It nests: a fibre may call it, and the outer scheduler is suspended on this thread
// meanwhile.
//
// Returns when none of its fibres is running, active, or waiting on a timer, descriptor or
// offloaded call, with its garbage collected. An uncaught exception cancels the other fibres and
// comes back as the status.
//
// A fibre left waiting on a channel that is still known outside is adopted by the pool or `run`
// that next matches it, or destroyed with the last endpoint. If a thread that runs no fibres
// matches it, it runs there until it waits again, and on a thread of its own if that wait is for a
// timer, descriptor or offloaded call.
absl::Status run(Entry task, const RunOptions& options = {});

}  // namespace weft
