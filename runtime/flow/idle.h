// Letting the other inputs of a merge go on while one is silent.
//
// A merge never passes an input's watermark, since what that input sent next would have nowhere to
// go. An idle input's watermark is raised instead, at its `timed`:
//
// 1. A *watch* in front of that operator marks its rounds as idle once it has had no value for a
// while.
// 2. A merge *urges* each idle input on to the watermark of the rest.
// 3. The watch answers with an empty round that has that watermark.
//
// So lateness is still judged in one place, and windows on the way to the merge close in time.
#pragma once

#include "runtime/flow/lane.h"

namespace weft::internal {

// The last lane has it, and decides each round as it would for a merge.
class IdleWatch {
 public:
  explicit IdleWatch(const Lane& lane) : lane_(lane), heard_(now()) {}

  // Waits for a round, and puts this lane's part of it in `message`. The watermark is the furthest
  // that the input has been urged to.
  Task<Decision> decide(Message& message);

 private:
  Decision accept(const Message& message);
  void judge_silence(bool has_values);
  Decision decision(std::size_t input, Barrier barrier = Barrier::kNone) const {
    return {input, urged_to_, barrier, idle_};
  }

  const Lane& lane_;
  TimePoint heard_;
  Nanos urged_to_ = kNoTime;
  bool idle_ = false;
  bool ended_ = false;
};

// It never waits, since the watch may itself be waiting for the merge.
void urge(const Urger& urger, Nanos watermark);

}  // namespace weft::internal
