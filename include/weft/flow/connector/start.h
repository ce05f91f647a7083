// What a source or sink starts a run from.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>

#include "absl/status/status.h"
#include "weft/core/internal/config.h"

namespace weft::flow {

// A *position* is any bytes by which a source or sink can find its place again. Each checkpoint
// holds one for each of them.
struct Start {
  // Where the run starts from.
  enum class From : std::uint8_t {
    kNoCheckpoints,  // The job has none, so it always starts afresh.
    kLatest,         // Its latest checkpoint, or its beginning.
    kSavepoint,      // A savepoint, which earlier runs may have gone past.
    kBeforeDamage,   // The checkpoint before a damaged one, which an earlier run did go past.
  };

  From from = From::kNoCheckpoints;                    // See above.
  std::optional<std::string> position = std::nullopt;  // None the first time.

  // Unlike that of any other source or sink. It lasts through each run, and into any job that
  // starts from a savepoint. One that is added again with no position has it too, unless `discard`
  // names it.
  std::string identity = {};

  // The job has finished, or this source has ended, so no more values will pass.
  bool finished = false;

  // Any thread may call these, for as long as the run lasts. The first goes to
  // `CheckpointOptions::on_warning`, or else to standard error. The second is for a source that has
  // caught up and now has more: it is read again at once.
  std::function<void(const absl::Status&)> warn = nullptr;
  std::function<void()> wake = nullptr;
};

}  // namespace weft::flow
