// Joins: results from the values of two flows that have the same key. Both flows need `timed`, by
// one type of time, and `key_by`, with one type of key. The results have no key.
#pragma once

#include <algorithm>
#include <chrono>
#include <cstddef>
#include <functional>
#include <iterator>
#include <string>
#include <type_traits>
#include <utility>
#include <variant>
#include <vector>

#include "weft/flow/internal/timeline.h"
#include "weft/flow/process.h"
#include "weft/flow/values.h"

namespace weft {
namespace internal {

// One flow of both, in which each stays an input of its own.
template <typename A, typename Time, typename KeyA, typename B, typename TimeB, typename KeyB>
auto side_by_side(const Flow<A, Time, KeyA>& left, const Flow<B, TimeB, KeyB>& right) {
  static_assert(std::is_same_v<Time, TimeB> && !std::is_same_v<Time, flow::Untimed>,
                "Both sides of a join need flow::timed, with the same type of time.");
  check_key_is_current<std::conditional_t<std::is_base_of_v<WrongKey, KeyA>, KeyA, KeyB>>();
  static_assert(!std::is_same_v<NoKey, KeyA> && !std::is_same_v<NoKey, KeyB> &&
                    !std::is_same_v<LostKey, KeyA>,
                "Both sides of a join need flow::key_by, after any map.");
  static_assert(std::is_same_v<KeyType<KeyA, A>, KeyType<KeyB, B>>,
                "Both sides of a join must have the same type of key.");
  using Either = std::variant<A, B>;
  const auto key = [of_left = FlowAccess::key_of(left), of_right = FlowAccess::key_of(right)](
                       const Either& value) mutable -> KeyType<KeyA, A> {
    return value.index() == 0 ? key_of(of_left, std::get<0>(value))
                              : key_of(of_right, std::get<1>(value));
  };
  return flow::merge(
             left | flow::map([](A&& a) { return Either(std::in_place_index<0>, std::move(a)); }) |
                 flow::named("left"),
             right | flow::map([](B&& b) { return Either(std::in_place_index<1>, std::move(b)); }) |
                 flow::named("right")) |
         flow::key_by(key);
}

template <typename A, typename B, typename F>
using Joined = std::remove_cvref_t<std::invoke_result_t<F&, const A&, const B&>>;

template <typename A, typename B>
struct PairsOf {
  using Sides = std::pair<std::vector<A>, std::vector<B>>;

  static std::string name() { return "pairs"; }
  template <typename T>
  static constexpr bool kExact = false;
  template <typename T>
  static Sides start() {
    return {};
  }
  static void add(Sides& sides, const std::variant<A, B>& value) {
    value.index() == 0 ? sides.first.push_back(std::get<0>(value))
                       : sides.second.push_back(std::get<1>(value));
  }
  static void merge(Sides& sides, const Sides& later) {
    sides.first.insert(sides.first.end(), later.first.begin(), later.first.end());
    sides.second.insert(sides.second.end(), later.second.begin(), later.second.end());
  }
  static Sides finish(Sides sides) { return sides; }
};

// `f(a, b)` for each pair of a window's sides, each made only when it is asked for.
template <typename A, typename B, typename F>
class Pairing {
 public:
  struct Iterator {
    using value_type = Joined<A, B, F>;
    using difference_type = std::ptrdiff_t;

    value_type operator*() const { return std::invoke(*f, sides->first[a], sides->second[b]); }
    Iterator& operator++() {
      if (++b == sides->second.size()) ++a, b = 0;
      return *this;
    }
    void operator++(int) { ++*this; }
    bool operator==(std::default_sentinel_t /*end*/) const {
      return a == sides->first.size() || sides->second.empty();
    }

    const typename PairsOf<A, B>::Sides* sides;
    F* f;
    std::size_t a = 0;
    std::size_t b = 0;
  };

  Iterator begin() const { return {&sides, &f}; }
  static std::default_sentinel_t end() { return {}; }

  typename PairsOf<A, B>::Sides sides;
  F& f;
};

// `value` matches those of `others` from `before` earlier to `after` later.
template <typename T, typename Other, typename Context, typename Make>
void match_interval(T&& value, Timeline<T>& own, Timeline<Other>& others, Nanos before, Nanos after,
                    Context& context, Make make) {
  const Nanos time = ContextAccess::time(context);
  others.for_each(time - before, time + after, [&](Nanos its_time, const Other& other) {
    ContextAccess::emit(context, std::max(time, its_time), make(value, other));
  });
  if (const Nanos watermark = ContextAccess::watermark(context); watermark != kNoTime) {
    own.forget_before(watermark - after);
    others.forget_before(watermark - before);
  }
  own.insert(time, std::forward<T>(value));
}

}  // namespace internal

namespace flow {

// `f(a, b)` for each pair that has one key and is in one window. It comes when the window ends,
// with the time of its last moment.
template <typename A, typename TimeA, typename KeyA, typename B, typename TimeB, typename KeyB,
          typename F>
auto join(const Flow<A, TimeA, KeyA>& left, const Flow<B, TimeB, KeyB>& right, Windows windows,
          F f) {
  using namespace internal;
  const auto pairs = [f = std::move(f)](auto&& window) mutable {
    return Pairing<A, B, F>{std::move(window.value), f};
  };
  const auto sides = add_windows(side_by_side(left, right), windows, PairsOf<A, B>(), "join",
                                 KeyedOperator::Order::kOrderOfResults, /*sides_apart=*/true);
  return FlowAccess::make<typename decltype(sides)::value_type, TimeA>(
             as_join(FlowAccess::inputs(sides), FlowAccess::inputs(left).size())) |
         flat_map_step(pairs, "pairs", /*ends_join=*/true);
}

// For `interval_join`.
struct Interval {
  // The right value's time is from this much before the left's, to this much after, inclusive.
  Duration before = std::chrono::seconds(0);
  Duration after = std::chrono::seconds(0);
};

// `f(a, b)` for each pair that has one key and is within `interval`, with the later of their times.
// It comes once both sides' watermarks have passed those at which the two values came.
template <typename A, typename Time, typename KeyA, typename B, typename TimeB, typename KeyB,
          typename F>
auto interval_join(const Flow<A, Time, KeyA>& left, const Flow<B, TimeB, KeyB>& right,
                   const Interval& interval, F f) {
  using namespace internal;
  using Result = Joined<A, B, F>;
  using State = std::pair<Timeline<A>, Timeline<B>>;
  const Nanos before = checked_span("an interval", interval.before, /*may_be_zero=*/true);
  const Nanos after = checked_span("an interval", interval.after, /*may_be_zero=*/true);
  const auto on_value = [=](State& state, std::variant<A, B>&& value, auto& context) mutable {
    if (value.index() == 0) {
      match_interval(std::get<0>(std::move(value)), state.first, state.second, before, after,
                     context,
                     [&](const A& a, const B& b) -> Result { return std::invoke(f, a, b); });
    } else {
      match_interval(std::get<1>(std::move(value)), state.second, state.first, after, before,
                     context,
                     [&](const B& b, const A& a) -> Result { return std::invoke(f, a, b); });
    }
  };
  const Inputs joined = add_process<Result>(side_by_side(left, right), "interval_join",
                                            KeyedOperator::Order::kOrderOfResults, State(),
                                            on_value, NoTimers(), {std::max(before, after) + 1});
  return FlowAccess::make<Result, Time>(
      as_join(joined, FlowAccess::inputs(left).size(),
              span_text(before) + " before and " + span_text(after) + " after"));
}

// `f(a, row)` for each `a` of `stream`, with its time. `row` points to the latest value of `table`
// that has the same key and is no later than `a`, or is null if there is none. It comes once the
// watermark has passed `a`. Each key's latest row is kept for ever.
template <typename A, typename Time, typename KeyA, typename B, typename TimeB, typename KeyB,
          typename F>
auto table_join(const Flow<A, Time, KeyA>& stream, const Flow<B, TimeB, KeyB>& table, F f) {
  using namespace internal;
  using Result = std::remove_cvref_t<std::invoke_result_t<F&, const A&, const B*>>;
  using State = std::pair<Timeline<A>, Timeline<B>>;
  const auto on_value = [](State& state, std::variant<A, B>&& value, auto& context) {
    auto& [waiting, rows] = state;
    const Nanos time = ContextAccess::time(context);
    if (value.index() == 0) {
      waiting.insert(time, std::get<0>(std::move(value)));
      return ContextAccess::set_timer(context, time + 1);
    }
    rows.insert(time, std::get<1>(std::move(value)));
    rows.forget_before_latest(ContextAccess::watermark(context));
  };
  const auto on_timer = [f = std::move(f)](State& state, auto& context) mutable {
    auto& [waiting, rows] = state;
    const Nanos time = ContextAccess::time(context) - 1;
    const B* const row = rows.latest(time);
    // Format 1 may have kept some that are earlier, and have had their results.
    for (waiting.forget_before(time); !waiting.empty() && waiting.first_time() == time;
         waiting.pop_front()) {
      if (ContextAccess::pauses(context)) return;
      ContextAccess::emit(context, time, std::invoke(f, std::as_const(waiting.front()), row));
    }
    if (waiting.empty() && rows.empty()) context.clear();
  };
  const Inputs joined =
      add_process<Result>(side_by_side(stream, table), "table_join", KeyedOperator::Order::kResults,
                          State(), on_value, on_timer, {});
  return FlowAccess::make<Result, Time>(as_join(joined, FlowAccess::inputs(stream).size()));
}

}  // namespace flow
}  // namespace weft
