// The untyped part of `when_any`.
#include "runtime/core/scheduler/worker.h"
#include "weft/core/when_any.h"

namespace weft::internal {

void end_race() noexcept {
  Group& race = current_worker()->running()->group();
  race.note(Group::Fate::kWon);
  race.interrupt({absl::StatusCode::kCancelled, "weft: another task of when_any returned first"});
}

void throw_no_winner() {
  throw StatusError(absl::AbortedError(
      "weft: no task of when_any returned: each met the end of a stream, or was reclaimed"));
}

std::source_location users_site() noexcept {
  const Fibre& fibre = *current_worker()->running();
  for (const Frame* frame = fibre.top; frame != nullptr; frame = frame->caller) {
    if (!frame->is_branch && !is_wefts(frame->awaiting)) return frame->awaiting;
  }
  return fibre.site;
}

}  // namespace weft::internal
