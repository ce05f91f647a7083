// Windows of so many values, whatever their times.
//
//   rows | flow::key_by(&Row::table) | flow::aggregate(flow::by_count(500), flow::to_vector())
#pragma once

#include <algorithm>
#include <cstdint>
#include <string>
#include <type_traits>
#include <utility>

#include "weft/flow/process.h"

namespace weft {
namespace flow {

// What `by_count` gives.
struct CountWindows {
  std::int64_t count;  // In each.
};

// Each key's values in turn, `count` at a time. It throws `std::invalid_argument` for less than 1.
inline CountWindows by_count(std::int64_t count) {
  return {static_cast<std::int64_t>(internal::checked_count("flow::by_count", "a count", count))};
}

// What such a window gives for one key.
template <typename Key, typename Value>
struct Counted {
  bool operator==(const Counted&) const = default;

  // For checkpoints.
  static constexpr auto fields() {
    return flow::fields("key", &Counted::key, "count", &Counted::count, "value", &Counted::value);
  }

  Key key;             // As `key_by` gave it.
  std::int64_t count;  // It is short only at the end of the stream.
  Value value;         // What the aggregator made.
};

}  // namespace flow

namespace internal {

template <typename T, typename Key, typename Aggregator>
struct Counting {
  using Partial = decltype(std::declval<Aggregator&>().template start<T>());
  using Result = flow::Counted<Key, std::remove_cvref_t<decltype(std::declval<Aggregator&>().finish(
                                        std::declval<Partial>()))>>;
  static constexpr bool kActsAtEnd = true;

  struct State {
    static constexpr auto fields() {
      return flow::fields("count", &State::count, "time", &State::time, "partial", &State::partial);
    }

    std::int64_t count;
    Nanos time;  // Of its last value.
    Partial partial;
  };

  template <typename Context>
  void operator()(State& state, const T& value, Context& context) {
    aggregator.add(state.partial, value);
    state.time = ContextAccess::time(context);
    if (++state.count >= count) at_end(state, context);
  }

  template <typename Context>
  void at_end(State& state, Context& context) {
    ContextAccess::emit(
        context, std::max(state.time, ContextAccess::time(context)),
        Result{context.key(), state.count, aggregator.finish(std::move(state.partial))});
    context.clear();
  }

  Aggregator aggregator;
  std::int64_t count;
};

}  // namespace internal

namespace flow {

// A `Counted` for each such window, with the time of its last value. The flow needs no times. At
// the end of the stream each key's unfinished window is written too, no earlier than the watermark.
template <typename Aggregator>
auto aggregate(CountWindows windows, Aggregator aggregator) {
  return internal::StepOf(
      [=]<typename T, typename Time, typename KeyOf>(Flow<T, Time, KeyOf> flow) {
        using namespace internal;
        static_assert(
            kAccepts<Aggregator, T>,
            "The aggregator's function or member pointer does not fit the values of this flow.");
        using How = Counting<T, KeyType<KeyOf, T>, Aggregator>;
        How how{aggregator, by_count(windows.count).count};
        const typename How::State initial{0, kNoTime, how.aggregator.template start<T>()};
        const Inputs keyed = add_process<typename How::Result>(
            flow, "by_count", KeyedOperator::Order::kResults, initial, how, NoTimers(), {});
        return FlowAccess::make<typename How::Result, Time>(changed(keyed, [&](KeyedOperator& op) {
          op.terms = terms_of(aggregator) + " of each " + std::to_string(how.count);
        }));
      });
}

}  // namespace flow
}  // namespace weft
