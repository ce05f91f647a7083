// Windows: a result for each key and span of time.
//
//   bids | flow::timed(&Bid::time, {.disorder = 1s}) | flow::key_by(&Bid::auction)
//        | flow::aggregate(flow::sliding(10s, 2s), flow::count())
#pragma once

#include <chrono>
#include <memory>
#include <optional>
#include <string>
#include <type_traits>
#include <utility>

#include "weft/flow/aggregators.h"
#include "weft/flow/internal/combiner.h"
#include "weft/flow/internal/pane_stage.h"
#include "weft/flow/internal/sessions.h"
#include "weft/flow/stream.h"
#include "weft/flow/windowed.h"  // IWYU pragma: export

namespace weft {
namespace internal {
struct WindowsAccess;
}  // namespace internal

namespace flow {

// What the functions below give. They throw `std::invalid_argument` for a length of zero or over 30
// years, as `aggregate` does for one that the flow's type of time cannot express.
class Windows {
 public:
  // The same windows, beginning that much later, or earlier if it is negative. For those of a
  // calendar it is by the zone's clocks, in whole seconds, and at most a day. Sessions have none.
  [[nodiscard]] Windows offset(std::chrono::nanoseconds by) const;

 private:
  friend internal::WindowsAccess;

  Windows(internal::Nanos length, internal::Nanos step, const internal::Calendar& calendar)
      : length_(length), step_(step), calendar_(calendar) {}

  internal::Nanos length_;
  internal::Nanos step_;  // 0 for sessions.
  internal::Nanos offset_ = 0;
  internal::Calendar calendar_;
};

// Windows of `length` that begin at every multiple of `step` from time zero. The step is from a
// ten-thousandth of the length to all of it.
Windows sliding(Duration length, Duration step);

// Windows that follow each other, so that each value is in one.
inline Windows tumbling(Duration length) { return sliding(length, length); }

// The days, weeks and months of a time zone such as "Europe/Paris", from midnight to midnight, so
// that a day may have 23 or 25 hours. The flow's times must count from 1970 in UTC, as the system's
// clock and `absl::Time` do. They throw `std::invalid_argument` for a zone that is not installed.
Windows days(const std::string& zone);
Windows weeks(const std::string& zone, std::chrono::weekday first = std::chrono::Monday);
Windows months(const std::string& zone);

// A key's values are in one session while each is less than `gap` from the next. It starts at the
// first and ends `gap` after the last. With `disorder`, a value is late if it would touch a session
// that is closed, or make one that is; and if it is over two gaps and the grace behind its
// watermark, and not within an open one.
Windows sessions(Duration gap);

}  // namespace flow

namespace internal {

struct WindowsAccess {
  static flow::Windows make(Nanos length, Nanos step, const Calendar& calendar = {}) {
    return {length, step, calendar};
  }
  // None for sessions.
  static std::optional<Grid> grid(const flow::Windows& it) {
    if (it.step_ == 0) return std::nullopt;
    return Grid(it.length_, it.step_, it.offset_, it.calendar_);
  }
  static Nanos gap(const flow::Windows& it) { return it.length_; }
};

Triggers checked_triggers(const flow::WindowOptions& options);

// Gives `op` all that does not depend on types. It throws unless `unit` can express the windows.
void describe_windows(KeyedOperator& op, const flow::Windows& windows, const Triggers& triggers,
                      Nanos unit, bool is_steady);

template <typename T, typename Time, typename KeyOf, typename Aggregator>
auto add_windows(const Flow<T, Time, KeyOf>& flow, const flow::Windows& windows,
                 Aggregator aggregator, const Triggers& triggers, const char* name,
                 KeyedOperator::Order order, bool sides_apart = false) {
  using A = Aggregation<T, Time, KeyOf, Aggregator>;
  const std::optional<Grid> grid = WindowsAccess::grid(windows);
  const A how{FlowAccess::key_of(flow), std::move(aggregator)};
  const auto make = [=, gap = WindowsAccess::gap(windows)](const StageSetup& setup) -> StagePtr {
    if (!grid) return std::make_unique<SessionStage<A>>(how, gap, triggers, setup);
    return std::make_unique<PaneStage<A>>(how, *grid, triggers, setup);
  };
  const auto make_router = [how, grid](Routing routing) -> StagePtr {
    if (A::kExact && grid && routing.may_combine) {
      return std::make_unique<Combiner<A>>(how, *grid, routing.repeatable);
    }
    return std::make_unique<Router<T, KeyOf>>(how.key_function);
  };
  const auto shape = [] {
    return Aggregator::name() + ' ' + old_shapes<typename A::Key, typename A::State>();
  };
  KeyedOperator op{.make = make,
                   .make_router = make_router,
                   .hash_keys = key_hasher<T>(how.key_function),
                   .order = order,
                   .terms = terms_of(how.aggregator),
                   .tables = grid ? PaneStage<A>::tables : SessionStage<A>::tables,
                   .format_1_shape = shape,
                   .held = &kHeldValues<T>,
                   .windows = true,
                   .sides_apart = sides_apart && grid,
                   .lateness = {.sides = {late_side<T>()}}};
  describe_windows(
      op, windows, triggers, TimeCodec<Time>::kUnit, requires { requires Time::clock::is_steady; });
  return FlowAccess::make<typename A::Result, Time>(
      add_to_all(FlowAccess::inputs(flow), name, std::move(op)));
}

template <typename KeyOf>
void check_key_is_current() {
  static_assert(
      !std::is_same_v<KeyOf, LostKey>,
      "This flow had a key, but lost it in a map or a merge: put flow::key_by after that.");
  static_assert(!std::is_same_v<KeyOf, UnhashableKey>,
                "The key that flow::key_by gives cannot be hashed: give its type a fields(), or an "
                "AbslHashValue and an operator==.");
}

}  // namespace internal

namespace flow {

// A `Windowed` for each key and window that has any value, with what `aggregator` makes of them.
// With no `key_by`, all the values have one key. Results come in the order of their windows' ends,
// and the time of each is its window's last moment: one unit of the flow's type of time before its
// end. So they can be joined, or put in windows again. Early and updated results have that time
// too, so filter by `kind` before you count results.
template <typename Aggregator>
auto aggregate(Windows windows, Aggregator aggregator, const WindowOptions& options = {}) {
  return internal::StepOf(
      [windows, aggregator = std::move(aggregator),
       triggers = internal::checked_triggers(options)]<typename T, typename Time, typename KeyOf>(
          Flow<T, Time, KeyOf> flow) {
        using namespace internal;
        constexpr bool kTimed = !std::is_same_v<Time, Untimed>;
        static_assert(kTimed,
                      "A window needs times: put flow::timed(f) or flow::timed_by_clock() before "
                      "flow::aggregate, and declare a timed flow with auto.");
        check_key_is_current<KeyOf>();
        using Known = std::conditional_t<kTimed, Time, TimePoint>;
        const auto known =
            FlowAccess::make<T, Known>(FlowAccess::inputs(flow), FlowAccess::key_of(flow));
        using enum KeyedOperator::Order;
        if constexpr (kAccepts<Aggregator, T>) {
          return add_windows(known, windows, aggregator, triggers, "aggregate",
                             Aggregator::template kExact<T> ? kNothing : kResults);
        } else {
          static_assert(kNever<T>,
                        "The aggregator's function or member pointer does not fit the values of "
                        "this flow.");
          return add_windows(known, windows, CountOf(), triggers, "aggregate", kNothing);
        }
      });
}

}  // namespace flow
}  // namespace weft
