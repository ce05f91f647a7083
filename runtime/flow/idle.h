// Letting the other inputs of a merge go on while one is silent.
//
// A merge never passes an input's watermark, since what that input sent next would have nowhere to
// go. An idle input's watermark is raised instead, at its `timed`:
//
// 1. A *watch* in front of that operator marks its rounds as idle after a while with no value.
// 2. A merge *urges* each idle input on to the watermark of the rest.
// 3. The watch answers with an empty round that has that watermark.
//
// So lateness is still judged in one place, and windows on the way to the merge close in time.
#pragma once

#include <chrono>
#include <cstddef>

#include "runtime/flow/lane.h"

namespace weft::internal {

// The last lane has it, and decides each round as it would for a merge.
class IdleWatch {
 public:
  explicit IdleWatch(const Lane& lane) : lane_(lane) {}

  // Waits for a round, and puts this lane's part of it in `message`. The watermark is the furthest
  // that the input has been urged to.
  Task<Decision> decide(Message& message);

 private:
  Decision accept(const Message& message);
  Decision decision(std::size_t input, Barrier barrier = Barrier::kNone);
  bool is_idle() const { return silence_ >= lane_.patience.nanoseconds(); }

  const Lane& lane_;
  // How long it has waited for rounds since the last value. Time that it spent held up by later
  // stages is left out, since the input could not have been heard then.
  std::chrono::nanoseconds silence_ = {};
  Nanos urged_to_ = kNoTime;
  bool ended_ = false;
};

// It never waits, since the watch may itself be waiting for the merge.
void urge(const Urger& urger, Nanos watermark);

}  // namespace weft::internal
