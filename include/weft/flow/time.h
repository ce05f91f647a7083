// Giving values their times.
//
// An input's *watermark* is the greatest time that it has had, less the disorder that you expect.
// An operator's watermark is the least of its inputs', and a window is written when that reaches
// its end. A value is *late* if its own input's watermark had already closed every window that it
// is in.
#pragma once

#include <algorithm>
#include <chrono>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <type_traits>
#include <typeinfo>
#include <utility>
#include <vector>

#include "weft/chips/basic.h"
#include "weft/flow/internal/times.h"
#include "weft/flow/values.h"

namespace weft {
namespace flow {

// For `timed`.
struct TimeOptions {
  // A stricter rule than `disorder`, which holds unless that is set. The watermark is this far
  // behind, and any value that is behind the watermark is late, even if its window is still open.
  Duration lateness = std::chrono::seconds(0);

  // A value that is further than this ahead of that time is kept, but does not move the watermark.
  // So one bad timestamp cannot make all that follows late. Time does jump once three such values
  // come in a row, and it starts with the first three. With this set, a time that is over 250 years
  // from zero is late; without, it fails the job.
  Duration max_jump = Duration::infinite();

  // After this long with no value, by the clock, the input's watermark follows those of the inputs
  // that it is merged or joined with, and so stops holding them back. A value that it then sends
  // is judged by that watermark. Time for which later stages hold the input up does not count.
  Duration idle_after = Duration::infinite();

  // How far the watermark is behind the greatest time. A value that is behind the watermark goes
  // on, and counts in each of its windows that the watermark has not closed. It is instead of
  // `lateness`.
  std::optional<Duration> disorder = std::nullopt;

  // After this long with no value, the input is idle, and its watermark also goes on by the clock:
  // as far as the silence has been long. So its last windows and timers come even if all is quiet.
  Duration quiet_after = Duration::infinite();
};

}  // namespace flow

namespace internal {

// The time of a late value, until it is taken out.
inline constexpr Nanos kLate = kNoTime;

// Judges each batch of one input in turn, whichever lane it is in.
class TimingStage : public Stage {
 public:
  // Unless something reads the late values, it drops them, and warns.
  TimingStage(const flow::TimeOptions& options, const StageSetup& setup);
  ~TimingStage() override;

  bool waits() const final { return true; }
  Task<Batch*> run_waiting(Batches in, Front& front) final;
  std::string position() const final;
  void restore(Nanos watermark, std::string_view position) final;

 protected:
  struct Extent {
    Nanos least = kEndOfTime;
    Nanos most = kNoTime;
    bool disordered = false;  // Some value is later than the batch's own earlier values allow.
  };

  // Sets `batch.times`.
  virtual Extent read_times(Batch& batch, Nanos lateness) = 0;

 private:
  struct State;
  const std::unique_ptr<State> state_;
};

template <typename T, typename Time, typename F>
class TimingStageOf final : public TimingStage {
 public:
  TimingStageOf(F function, const flow::TimeOptions& options, const StageSetup& setup)
      : TimingStage(options, setup), function_(std::move(function)) {}

 private:
  Extent read_times(Batch& batch, Nanos lateness) override {
    batch.times.resize(batch.size());
    Nanos* out = batch.times.data();
    Nanos least = kEndOfTime;
    Nanos most = -kFurthestTime;
    bool disordered = false;
    for (const Cell<T>& cell : BatchOf<T>::of(batch).cells) {
      const Nanos time = *out++ = TimeCodec<Time>::to_nanos(std::invoke(function_, cell.value));
      least = std::min(least, time);
      most = std::max(most, time);
      disordered |= time < most - lateness;
    }
    return {least, most, disordered};
  }

  F function_;
};

Inputs add_timing(const Inputs& inputs, const flow::TimeOptions& options, MakeStage make);
// Of those: only the values that are late, which are of that type; and only the rest.
Inputs only_late(const Inputs& judged, const std::type_info& type);
Inputs only_on_time(const Inputs& judged, const std::vector<NodePtr>& side_sinks = {});
void check_options(const flow::TimeOptions& options);

struct NoSideFlow {};
struct BothFlows {};

}  // namespace internal

namespace flow {

// What `timed` gives.
template <typename F, typename Branch = internal::NoSideFlow>
class Timed : public Step {
 public:
  Timed(F f, const TimeOptions& options, Branch branch = {})
      : f_(std::move(f)), options_(options), branch_(std::move(branch)) {
    internal::check_options(options);
  }

  // Sends the late values to a side flow, which has no times: a sink, or steps piped into one.
  //
  // With `disorder`, a value that no window wants comes once. One that only some leave out, or that
  // is late for sessions, for a table, or after a `process`, comes once for each such operator, as
  // that has it. If its type has changed by then, or it is the result of a window or join, it is
  // only counted and warned of.
  template <typename Other>
  [[nodiscard]] Timed<F, Other> late_to(Other branch) const {
    return {f_, options_, std::move(branch)};
  }

  // Calls `handler(x)` for each late value, from one fibre at a time.
  template <typename Handler>
  [[nodiscard]] auto on_late(Handler handler) const {
    return late_to(chips::procedure(std::move(handler)));
  }

  // Has `|` give a pair: the timed flow, and that side flow, to go on with as you like.
  //
  //   auto [sales, late] = lines | flow::timed(&Sale::time, {.disorder = 10s}).with_late();
  [[nodiscard]] auto with_late() const { return late_to(internal::BothFlows()); }

  // What `|` calls.
  template <typename T, typename OldTime, typename KeyOf>
  auto apply(Flow<T, OldTime, KeyOf> flow) const {
    using namespace internal;
    constexpr bool kFits = std::is_invocable_v<F&, const T&>;
    static_assert(
        kFits,
        "The function or member pointer of flow::timed does not fit the values of this flow.");
    using Given =
        std::remove_cvref_t<typename std::conditional_t<kFits, std::invoke_result<F&, const T&>,
                                                        std::type_identity<T*>>::type>;
    static_assert(
        EventTime<Given> || !kFits,
        "A time must be a std::chrono duration or time point, an absl::Time or an "
        "absl::Duration. A bare number has no unit: return std::chrono::milliseconds(n), say.");
    using Time = std::conditional_t<EventTime<Given>, Given, std::chrono::nanoseconds>;
    Inputs inputs;
    if constexpr (EventTime<Given>) {
      const auto make = [f = f_, options = options_](const StageSetup& setup) -> StagePtr {
        return std::make_unique<TimingStageOf<T, Time, F>>(f, options, setup);
      };
      inputs = add_timing(FlowAccess::inputs(flow), options_, make);
    }
    const auto timed = [&](Inputs kept) {
      return FlowAccess::make<T, Time>(std::move(kept), FlowAccess::key_of(flow));
    };
    if constexpr (std::is_same_v<Branch, NoSideFlow>) {
      return timed(std::move(inputs));
    } else if constexpr (std::is_same_v<Branch, BothFlows>) {
      return std::pair(timed(only_on_time(inputs)),
                       FlowAccess::make<T>(only_late(inputs, typeid(T))));
    } else {
      const Job side = FlowAccess::make<T>(only_late(inputs, typeid(T))) | branch_;
      return timed(only_on_time(inputs, FlowAccess::sinks(side)));
    }
  }

 private:
  F f_;
  TimeOptions options_;
  Branch branch_;
};

// Gives each value the event time `f(x)`: a `std::chrono` duration or time point, an `absl::Time`
// or an `absl::Duration`. `f` is a function or a pointer to a member. Each input is judged apart,
// in its own order. Late values are counted, and warned of once, unless they are given somewhere to
// go.
template <typename F>
Timed<F> timed(F f, const TimeOptions& options = {}) {
  return {std::move(f), options};
}

// Gives each value the time at which it comes, by `weft::now()`. No value is late. The watermark
// also moves at each multiple of `resolution`, so a window is written that soon after its end.
inline auto timed_by_clock(Duration resolution = std::chrono::milliseconds(100)) {
  internal::checked_span("a clock's resolution", resolution);
  return internal::StepOf(
      [resolution]<typename T, typename Time, typename KeyOf>(Flow<T, Time, KeyOf> flow) {
        using namespace internal;
        return FlowAccess::make<T, TimePoint>(
            add_to_all(FlowAccess::inputs(flow), "timed_by_clock", ClockOperator{resolution}),
            FlowAccess::key_of(flow));
      });
}

}  // namespace flow
}  // namespace weft
