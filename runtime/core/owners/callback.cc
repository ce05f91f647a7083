#include "weft/core/internal/callback.h"

#include "runtime/core/base/failure.h"
#include "runtime/core/base/process.h"
#include "runtime/core/owners/spawn.h"

namespace weft::internal {

absl::Status cancelled_before_return() noexcept {
  return make_status(
      absl::StatusCode::kCancelled,
      "weft: the pool stopped, failed or ran out of memory before the task returned");
}

absl::Status refusal_to_spawn(const void* borrowed) noexcept {
  try {
    refuse_after_fork();
    if (borrowed != nullptr) refuse_borrowed_endpoint();
    return absl::OkStatus();
  } catch (...) {
    return to_status(std::current_exception());
  }
}

}  // namespace weft::internal
