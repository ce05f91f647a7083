// The way in which the functions of `process` write results and set timers.
#pragma once

#include <algorithm>
#include <chrono>
#include <functional>
#include <type_traits>
#include <utility>

#include "weft/flow/internal/stragglers.h"
#include "weft/flow/internal/timers.h"
#include "weft/flow/stream.h"

namespace weft {
namespace internal {
struct ContextAccess;
}  // namespace internal

namespace flow {

// A time of day, for timers by the clock.
using ClockTime = std::chrono::sys_time<std::chrono::nanoseconds>;

// What the functions of `process` are given. It is valid only during the call.
template <typename Result, typename Key, typename Time>
class Context {
 public:
  // The key of the value or the timer.
  const Key& key() const noexcept { return *key_; }

  // That of the value or the timer. For a timer by the clock it is the watermark, or the time at
  // which that was set if that is later.
  Time time() const {
    static_assert(kTimed, "This flow has no times: put flow::timed(f) before flow::process.");
    return Times::from_nanos(time_);
  }

  // That of the value's own input as it came, or the one that fired the timer. With `disorder`, a
  // value's time may be behind it. Before an input has one, it is centuries ago.
  Time watermark() const {
    static_assert(kTimed, "This flow has no times: put flow::timed(f) before flow::process.");
    return Times::edge(std::max(position_.mark, -internal::kFurthestTime));
  }

  // Writes a result, with that time; or for a timer that was set in the past, the watermark's.
  void emit(Result result) { emit_at(result_time_, std::move(result)); }

  // Has `on_timer` called once for this key when the watermark reaches `when`, before any later
  // value. At the end of the stream every timer fires, and those that they set are ignored.
  // A time that is not a whole number of nanoseconds is rounded up to one.
  void set_timer(Time when) {
    static_assert(kTimed, "A timer needs times: put flow::timed(f) before flow::process.");
    set_timer_at(internal::nanos_not_before(when));
  }

  // Removes this key's timer for that time, if it has one.
  void cancel_timer(Time when) {
    static_assert(kTimed, "A timer needs times: put flow::timed(f) before flow::process.");
    timers_.cancel(*key_, internal::nanos_not_before(when));
  }

  // The system's clock, or the virtual one in a run or `Harness` that has that.
  ClockTime clock() const { return ClockTime(std::chrono::nanoseconds(clock_())); }

  // The same two by that clock, whether or not the flow has times. They need
  // `ProcessOptions::clock_resolution`. One that came due while the job was down fires at its
  // start.
  void set_clock_timer(ClockTime when) {
    if (!watches_clock_) {
      internal::throw_usage_error(
          "weft: a timer by the clock needs a clock_resolution in the options of flow::process");
    }
    if (!closing_) clock_timers_.set(*key_, when.time_since_epoch().count(), time_);
  }
  void cancel_clock_timer(ClockTime when) {
    clock_timers_.cancel(*key_, when.time_since_epoch().count());
  }

  // In `on_timer`: whether it is one by the clock.
  bool by_clock() const noexcept { return by_clock_; }

  // Drops the key's state once the call returns. Its timers stay.
  void clear() noexcept { cleared_ = true; }

 private:
  friend internal::ContextAccess;
  using Times = internal::TimeCodec<Time>;
  static constexpr bool kTimed = !std::is_same_v<Time, Untimed>;

  Context(const internal::StageSetup& setup, internal::Nanos keep, bool watches_clock)
      : horizon_{setup.stragglers ? keep : 0},
        has_stragglers_(setup.stragglers),
        watches_clock_(watches_clock),
        clock_(setup.clock),
        timers_(setup),
        clock_timers_(setup),
        out_(setup) {}

  void emit_at(internal::Nanos time, Result result) {
    out_.add(std::move(result), kTimed ? time : internal::kNoTime, position_);
  }

  void set_timer_at(internal::Nanos time) {
    if (!closing_) timers_.set(*key_, time);
  }

  const Key* key_ = nullptr;
  internal::Nanos time_ = internal::kNoTime;
  internal::Nanos result_time_ = internal::kNoTime;
  internal::Position position_;
  internal::Horizon horizon_;  // Of a join.
  bool cleared_ = false;
  bool closing_ = false;
  bool by_clock_ = false;
  const bool has_stragglers_;
  const bool watches_clock_;
  const std::function<internal::Nanos()> clock_;
  internal::Timers<Key> timers_;
  internal::Timers<Key, internal::Nanos> clock_timers_;  // With the times at which they were set.
  internal::Results<Result> out_;
};

}  // namespace flow
}  // namespace weft
