// Choosing which input of a merge to take next, and working out the watermark. The last lane does
// it, since only that one's watermark covers the whole of a round.
#pragma once

#include <cstddef>
#include <cstdint>
#include <deque>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "runtime/flow/lane.h"

namespace weft::internal {

class Merger {
 public:
  explicit Merger(const Lane& lane);

  // Waits for a round, and puts this lane's part of it in `message`.
  Task<Decision> decide(Message& message);

  // The watermarks, for a checkpoint.
  std::string save() const;
  static void load(std::string_view saved, Lane& lane);

 private:
  struct Input {
    Nanos watermark = kNoTime;  // The last before its end.
    bool ended = false;
    bool idle = false;
    bool at_barrier = false;  // It is not read again until the others have come to it.
    std::uint64_t turn = 0;   // When it was last taken from.
    // The rounds that it is ahead by: the watermark and size of each.
    std::deque<std::pair<Nanos, std::size_t>> ahead;
    std::size_t values_ahead = 0;
  };

  void choose_candidates();
  Nanos clock_time() const { return now().time_since_epoch().count() + clock_offset_; }
  Duration until_tick() const;
  Barrier pass_barrier();
  void accept(std::size_t index, const Message& message);
  Decision decision(std::size_t input);

  const Lane& lane_;
  const bool clock_;
  std::vector<Input> inputs_;
  std::vector<std::size_t> candidates_;  // Furthest behind first.
  Nanos watermark_;
  Nanos clock_offset_ = 0;  // A checkpoint's clock may have started at another time than this one.
  Barrier barrier_ = Barrier::kNone;  // That some input has come to.
  std::uint64_t turns_ = 0;
};

}  // namespace weft::internal
