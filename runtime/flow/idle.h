// Letting the other inputs of a merge go on while one is silent.
//
// A merge never passes an input's watermark, since what that input sent next would have nowhere to
// go. An idle input's watermark is raised instead, at its `timed`:
//
// 1. A *watch* in front of that operator marks its rounds as idle after a while with no value.
// 2. A merge *urges* each idle input on to the watermark of the rest.
// 3. The watch answers with an empty round that has that watermark.
//
// So lateness is still judged in one place, and windows on the way to the merge close in time. With
// `quiet_after`, the watch also urges its input on by the length of its silence.
#pragma once

#include <atomic>
#include <chrono>
#include <cstddef>
#include <memory>
#include <variant>
#include <vector>

#include "runtime/flow/gatherer.h"
#include "runtime/flow/silence.h"

namespace weft::internal {

// A merge's way to a watch.
struct Urger {
  // It never waits, since the watch may itself be waiting for the merge.
  void urge(Nanos watermark) const;

  std::shared_ptr<std::atomic<Nanos>> urged_to;
  Out<std::monostate> wake;
};

// The first lane has it, and decides each round as it would for a merge.
class IdleWatch {
 public:
  // `sources` are those that feed it. It sets `urger`.
  IdleWatch(const TimingOperator& timing, Holdback::Watch sources, Urger& urger);

  // Where its `timed` is to show its watermark as of its last value. The silence is added to that.
  const std::shared_ptr<std::atomic<Nanos>>& shown() const { return shown_; }

  // The watermark is the furthest that the input has been urged to.
  Task<Decision> decide(Gatherers& inputs, Round& round);

 private:
  Decision accept(Gatherer& input, Round& round);
  Decision decision(const Gatherer& from, std::size_t input, Barrier barrier = Barrier::kNone);
  std::chrono::nanoseconds begin_wait();
  bool is_idle() const { return silence_.length() >= patience_; }

  std::chrono::nanoseconds patience_;
  std::chrono::nanoseconds quiet_after_;
  Silence silence_;  // Since the last value.
  std::shared_ptr<std::atomic<Nanos>> asked_;
  std::shared_ptr<std::atomic<Nanos>> shown_;
  In<std::monostate> urges_;
  Nanos urged_to_ = kNoTime;
  bool ended_ = false;
};

}  // namespace weft::internal
