// Windows: a result for each key and span of time.
//
//   bids | flow::timed(&Bid::time) | flow::key_by(&Bid::auction)
//        | flow::aggregate(flow::sliding(10s, 2s), flow::count())
#pragma once

#include <memory>
#include <numeric>
#include <string>
#include <type_traits>
#include <utility>

#include "weft/flow/aggregators.h"
#include "weft/flow/internal/combiner.h"
#include "weft/flow/internal/sessions.h"
#include "weft/flow/stream.h"

namespace weft {
namespace internal {
struct WindowsAccess;
}  // namespace internal

namespace flow {

// What `tumbling`, `sliding` and `sessions` give. They throw `std::invalid_argument` for a length
// of zero or over 30 years, as `aggregate` does for one that the flow's type of time cannot
// express.
class Windows {
 private:
  friend Windows sliding(Duration length, Duration step);
  friend Windows sessions(Duration gap);
  friend internal::WindowsAccess;

  Windows(internal::Nanos length, internal::Nanos step) : length_(length), step_(step) {}

  internal::Nanos length_;
  internal::Nanos step_;  // 0 for sessions.
};

// Windows of `length` that begin at every multiple of `step` from time zero. The step is from a
// ten-thousandth of the length to all of it.
Windows sliding(Duration length, Duration step);

// Windows that follow each other, so that each value is in one.
inline Windows tumbling(Duration length) { return sliding(length, length); }

// A key's values are in one session while each is less than `gap` from the next. It starts at the
// first and ends `gap` after the last.
Windows sessions(Duration gap);

}  // namespace flow

namespace internal {

struct WindowsAccess {
  static std::pair<Nanos, Nanos> spans(const flow::Windows& windows) {
    return {windows.length_, windows.step_};
  }
};

std::string window_terms(const std::string& aggregator, Nanos length, Nanos step);

template <typename T, typename Time, typename KeyOf, typename Aggregator>
auto add_windows(const Flow<T, Time, KeyOf>& flow, flow::Windows windows, Aggregator aggregator,
                 const char* name, KeyedOperator::Order order, bool sides_apart = false) {
  using A = Aggregation<T, Time, KeyOf, Aggregator>;
  const auto [length, step] = WindowsAccess::spans(windows);
  check_unit(std::gcd(length, step), TimeCodec<Time>::kUnit);
  const A how{FlowAccess::key_of(flow), std::move(aggregator)};
  const auto make = [how, length = length, step = step](const StageSetup& setup) -> StagePtr {
    if (step == 0) return std::make_unique<SessionStage<A>>(how, length, setup);
    return std::make_unique<PaneStage<A>>(how, length, step, setup);
  };
  const auto make_router = [how, length = length, step = step](Routing routing) -> StagePtr {
    if (A::kExact && step != 0 && routing.may_combine) {
      return std::make_unique<Combiner<A>>(how, std::gcd(length, step), routing.repeatable);
    }
    return std::make_unique<Router<T, KeyOf>>(how.key_function);
  };
  const auto shape = [length = length, step = step] {
    return std::to_string(length) + '/' + std::to_string(step) + ' ' + Aggregator::name() + ' ' +
           old_shapes<typename A::Key, typename A::State>();
  };
  return FlowAccess::make<typename A::Result, Time>(
      add_to_all(FlowAccess::inputs(flow), name,
                 KeyedOperator{.make = make,
                               .make_router = make_router,
                               .hash_keys = key_hasher<T>(how.key_function),
                               .order = order,
                               .terms = window_terms(terms_of(how.aggregator), length, step),
                               .tables = step == 0 ? SessionStage<A>::tables : PaneStage<A>::tables,
                               .format_1_shape = shape,
                               .held = &kHeldValues<T>,
                               .windows = true,
                               .sides_apart = sides_apart && step != 0}));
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
// end. So they can be joined, or put in windows again.
template <typename Aggregator>
auto aggregate(Windows windows, Aggregator aggregator) {
  return internal::StepOf(
      [windows, aggregator = std::move(aggregator)]<typename T, typename Time, typename KeyOf>(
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
          return add_windows(known, windows, aggregator, "aggregate",
                             Aggregator::template kExact<T> ? kNothing : kResults);
        } else {
          static_assert(kNever<T>,
                        "The aggregator's function or member pointer does not fit the values of "
                        "this flow.");
          return add_windows(known, windows, CountOf(), "aggregate", kNothing);
        }
      });
}

}  // namespace flow
}  // namespace weft
