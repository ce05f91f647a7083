// Joins: results from the values of two flows that have the same key. Both flows need `timed`, by
// one type of time, and `key_by`, with one type of key. The results have no key.
#pragma once

#include <algorithm>
#include <chrono>
#include <functional>
#include <string>
#include <type_traits>
#include <utility>
#include <variant>
#include <vector>

#include "weft/flow/process.h"
#include "weft/flow/values.h"

namespace weft {
namespace internal {

// One flow of both, in which each stays an input of its own.
template <typename A, typename Time, typename KeyA, typename B, typename TimeB, typename KeyB>
auto side_by_side(const Flow<A, Time, KeyA>& left, const Flow<B, TimeB, KeyB>& right) {
  static_assert(std::is_same_v<Time, TimeB> && !std::is_same_v<Time, flow::Untimed>,
                "Both sides of a join need flow::timed, with the same type of time.");
  static_assert(!std::is_base_of_v<NoKey, KeyA> && !std::is_base_of_v<NoKey, KeyB>,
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

template <typename A, typename B, typename F>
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
  auto finish(const Sides& sides) {
    std::vector<Joined<A, B, F>> pairs;
    for (const A& a : sides.first) {
      for (const B& b : sides.second) pairs.push_back(std::invoke(f, a, b));
    }
    return pairs;
  }

  F f;
};

// Values in the order of their times; those of one time in the order that they came.
template <typename T>
using Timeline = std::vector<std::pair<Nanos, T>>;

template <typename T>
auto first_after(Timeline<T>& line, Nanos time) {
  if (line.empty() || line.back().first <= time) return line.end();
  return std::partition_point(line.begin(), line.end(),
                              [time](const auto& it) { return it.first <= time; });
}

// Erasing from the front costs the whole length, so it waits until half can go.
template <typename T>
void forget_before(Timeline<T>& line, typename Timeline<T>::iterator first_kept) {
  if (first_kept - line.begin() >= line.end() - first_kept) line.erase(line.begin(), first_kept);
}

// `value` matches those of `others` from `before` earlier to `after` later.
template <typename T, typename Other, typename Context, typename Make>
void match_interval(T&& value, Timeline<T>& own, Timeline<Other>& others, Nanos before, Nanos after,
                    Context& context, Make make) {
  const Nanos time = ContextAccess::time(context);
  for (auto other = first_after(others, time - before - 1);
       other != others.end() && other->first <= time + after; ++other) {
    ContextAccess::emit(context, std::max(time, other->first), make(value, other->second));
  }
  if (const Nanos watermark = ContextAccess::watermark(context); watermark != kNoTime) {
    forget_before(own, first_after(own, watermark - after - 1));
    forget_before(others, first_after(others, watermark - before - 1));
  }
  own.emplace(first_after(own, time), time, std::forward<T>(value));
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
  return add_windows(side_by_side(left, right), windows, PairsOf<A, B, F>{std::move(f)}, "join",
                     Operator::Order::kForDownstream) |
         flat_map([](auto&& window) { return std::move(window.value); }) | named("pairs");
}

// For `interval_join`.
struct Interval {
  // The right value's time is from this much before the left's, to this much after, inclusive.
  Duration before = std::chrono::seconds(0);
  Duration after = std::chrono::seconds(0);
};

// `f(a, b)` for each pair that has one key and is within `interval`, with the later of their times.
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
  return FlowAccess::make<Result, Time>(add_process<Result>(
      side_by_side(left, right), "interval_join", Operator::Order::kForDownstream, State(),
      on_value, NoTimers(), {std::max(before, after) + 1}));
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
      waiting.emplace(first_after(waiting, time), time, std::get<0>(std::move(value)));
      return ContextAccess::set_timer(context, time + 1);
    }
    rows.emplace(first_after(rows, time), time, std::get<1>(std::move(value)));
    const auto current = first_after(rows, ContextAccess::watermark(context));
    if (current != rows.begin()) forget_before(rows, current - 1);
  };
  const auto on_timer = [f = std::move(f)](State& state, auto& context) mutable {
    auto& [waiting, rows] = state;
    const Nanos time = ContextAccess::time(context) - 1;
    const auto later = first_after(rows, time);
    const B* const row = later == rows.begin() ? nullptr : &later[-1].second;
    const auto end = first_after(waiting, time);
    for (auto it = first_after(waiting, time - 1); it != end; ++it) {
      ContextAccess::emit(context, time, std::invoke(f, std::as_const(it->second), row));
    }
    forget_before(waiting, end);
    if (waiting.empty() && rows.empty()) context.clear();
  };
  return FlowAccess::make<Result, Time>(
      add_process<Result>(side_by_side(stream, table), "table_join", Operator::Order::kWithMarks,
                          State(), on_value, on_timer, {}));
}

}  // namespace flow
}  // namespace weft
