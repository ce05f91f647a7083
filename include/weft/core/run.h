// `run`: fibres as a subroutine of ordinary code.
//
//   absl::Status status = weft::run(source | transducer | sink);
#pragma once

#include <cstdint>
#include <functional>
#include <optional>

#include "absl/status/status.h"
#include "weft/core/entry.h"

namespace weft {

// For `run` and `sync_wait`.
struct RunOptions {
  // Makes every unspecified choice at random, the same way each time for one seed, so long as no
  // other thread, descriptor or real timer takes part.
  std::optional<std::uint64_t> seed = std::nullopt;

  // `now()` stands still while any fibre is active or waits on a descriptor, an offloaded call or a
  // `Future`, which another thread may be about to set, and then jumps to the next timer.
  bool virtual_time = false;

  // A lock-up (fibres that wait for each other, so that only the collector could end them) cancels
  // the run, which gives Aborted, naming each wait and who holds the other end. So does having to
  // return while `task` itself still waits.
  bool strict = false;

  // Without `strict`, this is told, on the calling thread, when a fibre is shown an end of stream
  // that the collector made, when the collector reclaims the very task of the run or of a scope,
  // and when the run returns while its task still waits. If it throws, the run fails. By default,
  // each spawn site gets one line on standard error.
  std::function<void(const absl::Status&)> on_lock_up = nullptr;
};

// Runs `task` (as `spawn` takes it) and all that it spawns on a new scheduler on the calling
// thread. It nests: a fibre may call it, and the outer scheduler is suspended on this thread
// meanwhile.
//
// Returns when none of its fibres is running, active, or waiting on a timer, descriptor or
// offloaded call, with its garbage collected. An uncaught exception cancels the other fibres and
// comes back as the status. OK does not say that `task` returned, and its value is dropped: for
// those, use `sync_wait`.
//
// A fibre left waiting on a channel that is still known outside is adopted by the pool or `run`
// that next matches it, or destroyed with the last endpoint. If a thread that runs no fibres
// matches it, it runs there until it waits again, and on a thread of its own if that wait is for a
// timer, descriptor or offloaded call.
absl::Status run(Entry task, const RunOptions& options = {});

namespace internal {

// `run`, as `sync_wait` needs it.
absl::Status run_to_return(Entry task, const RunOptions& options);

}  // namespace internal
}  // namespace weft
