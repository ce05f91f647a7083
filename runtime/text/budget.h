// Keeping one input within its `Budget`.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>

#include "weft/core/errors.h"
#include "weft/text/compile.h"

namespace weft::internal {

// Throws StatusError once `work` or `memory` is too much for an input of which `bytes` have been
// read, with what `cause()` says used it up. The allowance follows what has been read, so that a
// long input is refused as soon as a short one.
template <typename Cause>
void check_budget(const text::Budget& budget, std::uint64_t work, std::size_t memory,
                  std::size_t bytes, std::uint64_t work_a_byte, Cause cause) {
  const std::uint64_t allowance = bytes * work_a_byte;
  if (work > allowance && work - allowance > budget.work) {
    throw StatusError(absl::ResourceExhaustedError(
        "the grammar is too ambiguous for this input: matching it passed the work budget of " +
        std::to_string(budget.work) + " steps at byte " + std::to_string(bytes) + ", " + cause()));
  }
  if (memory > budget.memory) {
    throw StatusError(absl::ResourceExhaustedError(
        "matching this input passed the memory budget of " + std::to_string(budget.memory) +
        " bytes at byte " + std::to_string(bytes) + ", " + cause()));
  }
}

}  // namespace weft::internal
