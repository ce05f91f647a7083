// How far the times of one input, or one partition, have come.
#pragma once

#include <algorithm>
#include <cstdint>

#include "weft/flow/internal/batch.h"

namespace weft::internal {

struct Progress {
  static constexpr int kToBelieveAJump = 3;

  void add(Nanos time, Nanos max_jump) {
    if (greatest != kNoTime && time <= greatest + max_jump) {
      greatest = std::max(greatest, time);
      suspects = 0;
      return;
    }
    least_suspect = suspects == 0 ? time : std::min(least_suspect, time);
    if (++suspects < kToBelieveAJump) return;
    greatest = std::max(greatest, least_suspect);  // An idle input may have been urged past them.
    suspects = 0;
  }

  Nanos watermark(Nanos lateness) const {
    return greatest == kNoTime ? kNoTime : greatest - lateness;
  }
  // A silence must end the windows of an input that has had too few values to have a watermark.
  Nanos watermark_for_silence(Nanos lateness) const {
    return greatest == kNoTime && suspects > 0 ? least_suspect - lateness : watermark(lateness);
  }

  template <typename A>
  void serialize(A& archive) {
    archive(greatest, count, suspects, least_suspect);
  }

  Nanos greatest = kNoTime;
  std::uint64_t count = 0;
  int suspects = 0;  // Values in a row that were too far ahead.
  Nanos least_suspect = kNoTime;
};

}  // namespace weft::internal
