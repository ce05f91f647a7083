// Giving values their times.
//
// An input's *watermark* is the greatest time that it has had, less the lateness that you allow. It
// is the promise that nothing earlier will follow. A value that breaks that promise is *late*. An
// operator's watermark is the least of its inputs', and a window is written when that reaches its
// end.
#pragma once

#include <algorithm>
#include <chrono>
#include <functional>
#include <memory>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

#include "weft/chips/basic.h"
#include "weft/flow/internal/times.h"
#include "weft/flow/values.h"

namespace weft {
namespace flow {

// For `timed`.
struct TimeOptions {
  // How far a value may be behind the greatest time before it, on its input, and still be on time.
  Duration lateness = std::chrono::seconds(0);

  // A value that is further than this ahead of that time is kept, but does not move the watermark.
  // So one bad timestamp cannot make all that follows late. Time does jump once three such values
  // come in a row, and it starts with the first three. With this set, a time that is over 250 years
  // from zero is late; without, it fails the job.
  Duration max_jump = Duration::infinite();

  // After this long with no value, by the clock, the input's watermark follows those of the inputs
  // that it is merged or joined with, and so stops holding them back. A value that it then sends
  // behind that watermark is late. Time for which later stages hold the input up does not count.
  Duration idle_after = Duration::infinite();
};

}  // namespace flow

namespace internal {

// The time of a late value, until it is taken out.
inline constexpr Nanos kLate = kNoTime;

// Judges each batch of one input in turn, whichever lane it is in.
class TimingStage : public Stage {
 public:
  // Unless they are `handled` downstream, it drops the late values, and warns.
  TimingStage(const flow::TimeOptions& options, bool handled, const StageSetup& setup);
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
  TimingStageOf(F function, const flow::TimeOptions& options, bool handled, const StageSetup& setup)
      : TimingStage(options, handled, setup), function_(std::move(function)) {}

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

// Keeps only the values that are late, or only the rest.
Inputs split_late(const Inputs& judged, bool late, const std::vector<NodePtr>& side_sinks = {});
void check_options(const flow::TimeOptions& options);

struct NoSideFlow {};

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
  template <typename Other>
  [[nodiscard]] Timed<F, Other> late_to(Other branch) const {
    return {f_, options_, std::move(branch)};
  }

  // Calls `handler(x)` for each late value, from one fibre at a time.
  template <typename Handler>
  [[nodiscard]] auto on_late(Handler handler) const {
    return late_to(chips::procedure(std::move(handler)));
  }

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
    constexpr bool kHandled = !std::is_same_v<Branch, NoSideFlow>;
    Inputs inputs;
    if constexpr (EventTime<Given>) {
      const auto make = [f = f_, options = options_](const StageSetup& setup) -> StagePtr {
        return std::make_unique<TimingStageOf<T, Time, F>>(f, options, bool{kHandled}, setup);
      };
      inputs = add_to_each(
          FlowAccess::inputs(flow), "timed",
          TimingOperator{make, options_.lateness.nanoseconds().count(), options_.idle_after});
    }
    if constexpr (kHandled) {
      const Job side = FlowAccess::make<T>(split_late(inputs, true)) | branch_;
      inputs = split_late(inputs, false, FlowAccess::sinks(side));
    }
    return FlowAccess::make<T, Time>(std::move(inputs), FlowAccess::key_of(flow));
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
