// State for each key, with timers and expiry.
//
//   readings | flow::key_by(&Reading::sensor)
//            | flow::process<int>(0, [](int& seen, const Reading&, auto& context) {
//                context.emit(++seen);
//              })
#pragma once

#include <memory>
#include <string>
#include <type_traits>
#include <utility>

#include "weft/flow/context.h"
#include "weft/flow/internal/by_value.h"
#include "weft/flow/internal/process_stage.h"
#include "weft/flow/windows.h"

namespace weft {
namespace flow {

// For `process`.
struct ProcessOptions {
  // A key's state is dropped when the watermark is this far past the time of its latest value; or
  // past the watermark at which that came, if it was behind.
  Duration expire_after = Duration::infinite();

  // How often it looks for timers by the clock that are due, while no values come. Those timers
  // need it.
  Duration clock_resolution = Duration::infinite();
};

}  // namespace flow

namespace internal {

template <typename Result, typename T, typename Time, typename KeyOf, typename State,
          typename OnValue, typename OnTimer, typename Shared = NothingShared>
Inputs add_process(const Flow<T, Time, KeyOf>& flow, const char* name, KeyedOperator::Order order,
                   State initial, OnValue on_value, OnTimer on_timer, Expiry expiry,
                   Duration tick = Duration::infinite(), Shared shared = {}) {
  check_key_is_current<KeyOf>();
  if (std::is_same_v<Time, flow::Untimed> && expiry.after != kEndOfTime) {
    throw_usage_error(
        "weft: state can expire only in a flow that has times: put flow::timed(f) before it");
  }
  using S = ContextAccess::ProcessStage<T, Time, KeyOf, Result, State, OnValue, OnTimer, Shared>;
  const KeyOf& key = FlowAccess::key_of(flow);
  const typename S::Recipe recipe{
      key,    std::move(initial),  std::move(on_value), std::move(on_timer),
      expiry, !tick.is_infinite(), std::move(shared)};
  const auto make = [recipe](const StageSetup& setup) -> StagePtr {
    return std::make_unique<S>(recipe, setup);
  };
  const auto make_router = [key](Routing /*routing*/) -> StagePtr {
    return std::make_unique<Router<T, KeyOf>>(key);
  };
  const bool expires = expiry.after != kEndOfTime;
  const auto shape = [=] {
    return (expires ? std::to_string(expiry.after) + ' ' : "") +
           old_shapes<KeyType<KeyOf, T>, State>();
  };
  KeyedOperator op{.make = make,
                   .make_router = make_router,
                   .hash_keys = key_hasher<T>(key),
                   .order = order,
                   .terms = expires ? "expiry after " + span_text(expiry.after) : "",
                   .tables = S::tables,
                   .format_1_shape = shape,
                   .held = &kHeldValues<T>};
  if constexpr (Judges<OnValue>) {
    op.lateness = {.needs = Lateness::Needs::kMarksToJudge, .sides = {LateSide()}};
  }
  op.has_on_timer = !std::is_same_v<OnTimer, NoTimers>;
  Inputs keyed = add_to_all(FlowAccess::inputs(flow), name, std::move(op));
  if (tick.is_infinite()) return keyed;
  checked_span("a clock's resolution", tick);
  return with_merge(keyed, {.tick = tick});
}

inline Nanos expiry_span(Duration span) {
  return span.is_infinite() ? kEndOfTime : checked_span("an expiry", span);
}

}  // namespace internal

namespace flow {

// Calls `on_value(state, x, context)` for each `x`, and `on_timer(state, context)` for each timer,
// with the state of that key, which starts as a copy of `initial`. `context` is a `Context&`,
// through which they write results of type `Result`.
//
// A key gets the values of each input in that input's order. Values of several timed inputs are
// interleaved by their watermarks, so they wait until every input has passed them. With `disorder`
// it gets every value, however far behind. For side outputs, write a `std::variant` and `split` it.
template <typename Result, typename State, typename OnValue, typename OnTimer>
auto process(State initial, OnValue on_value, OnTimer on_timer, const ProcessOptions& options = {})
  requires(!std::is_same_v<OnTimer, ProcessOptions>)
{
  const internal::Expiry expiry = {internal::expiry_span(options.expire_after)};
  return internal::StepOf(
      [=]<typename T, typename Time, typename KeyOf>(Flow<T, Time, KeyOf> flow) {
        using namespace internal;
        using Own = Context<Result, KeyType<KeyOf, T>, Time>;
        Inputs inputs;
        if constexpr (std::is_base_of_v<WrongKey, KeyOf>) {
          check_key_is_current<KeyOf>();
        } else if constexpr (!std::is_invocable_v<OnValue&, State&, T&&, Own&> &&
                             !std::is_invocable_v<OnValue&, State&, T&, Own&>) {
          static_assert(kNever<T>,
                        "Give flow::process the initial state, and then a function of (State&, "
                        "the flow's value, auto& context), in that order.");
        } else if constexpr (!std::is_invocable_v<OnTimer&, State&, Own&>) {
          static_assert(kNever<T>,
                        "The on_timer of flow::process must be a function of (State&, auto& "
                        "context), in that order.");
        } else {
          check_state_is_not_copied<OnValue, State, T, Own&>();
          inputs = add_process<Result>(flow, "process", KeyedOperator::Order::kResults, initial,
                                       on_value, on_timer, expiry, options.clock_resolution);
        }
        return FlowAccess::make<Result, Time, KeyAfterMap<KeyOf>>(std::move(inputs));
      });
}

template <typename Result, typename State, typename OnValue>
auto process(State initial, OnValue on_value, const ProcessOptions& options = {}) {
  return process<Result>(std::move(initial), std::move(on_value), internal::NoTimers(), options);
}

// Passes on the first value of each key, and drops the rest. A key is forgotten when the watermark
// is `within` past that first value's time, or past its own watermark if it was behind that. The
// flow keeps its key.
inline auto deduplicate(Duration within = Duration::infinite()) {
  const internal::Expiry expiry = {internal::expiry_span(within), /*renewed=*/false};
  return internal::StepOf([expiry]<typename T, typename Time, typename KeyOf>(
                              Flow<T, Time, KeyOf> flow) {
    using namespace internal;
    static_assert(!std::is_same_v<KeyOf, NoKey>,
                  "Put flow::key_by before flow::deduplicate, to say which values are the same.");
    const auto on_value = [](bool& seen, T&& value, auto& context) {
      if (!std::exchange(seen, true)) context.emit(std::move(value));
    };
    return FlowAccess::make<T, Time>(
        add_process<T>(flow, "deduplicate", KeyedOperator::Order::kResults, false, on_value,
                       NoTimers(), expiry),
        FlowAccess::key_of(flow));
  });
}

}  // namespace flow
}  // namespace weft
