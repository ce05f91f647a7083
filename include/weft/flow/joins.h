// Joins: results from the values of two flows that have the same key. Both flows need `timed`, by
// one type of time, and `key_by`, with one type of key. The results have no key.
//
//   flow::left_join(orders, payments, {.after = 10min},
//                   [](const Order& order, const Payment* paid) { return Status{order, !!paid}; })
#pragma once

#include <chrono>
#include <utility>

#include "weft/flow/internal/interval_join.h"
#include "weft/flow/internal/window_join.h"
#include "weft/flow/process.h"
#include "weft/flow/tables.h"  // IWYU pragma: export
#include "weft/flow/values.h"

namespace weft {
namespace flow {

// For `interval_join` and its outer forms. Each is at most 30 years.
struct Interval {
  // The right value's time is from this much before the left's, to this much after, inclusive.
  Duration before = std::chrono::seconds(0);
  Duration after = std::chrono::seconds(0);

  // With `disorder`, a value may be `before + after` and this much behind its watermark, and still
  // gets all its pairs. An outer join also waits this much longer to say that a value has none.
  Duration grace = std::chrono::seconds(0);
};

}  // namespace flow

namespace internal {

Reach checked_reach(const flow::Interval& interval);

}  // namespace internal

namespace flow {

// `f(a, b)` for each pair that has one key and is in one window. It comes when the window ends,
// with the time of its last moment.
template <typename A, typename TimeA, typename KeyA, typename B, typename TimeB, typename KeyB,
          typename F>
auto join(const Flow<A, TimeA, KeyA>& left, const Flow<B, TimeB, KeyB>& right, Windows windows,
          F f) {
  return internal::join_by<internal::Outer{}>(left, right, windows, std::move(f));
}

// With options a window may be written several times, so each result is a whole one: a `Windowed`
// whose value is a vector of those `f(a, b)`, and is never empty.
template <typename Left, typename Right, typename F>
auto join(const Left& left, const Right& right, const Windows& windows, F f,
          const WindowOptions& options) {
  return internal::join_by<internal::Outer{}>(left, right, windows, std::move(f), options);
}

// `f(a, b)` for each pair that has one key and is within `interval`, with the later of their times.
// It comes once both sides' watermarks have passed those at which the two values came.
template <typename A, typename Time, typename KeyA, typename B, typename TimeB, typename KeyB,
          typename F>
auto interval_join(const Flow<A, Time, KeyA>& left, const Flow<B, TimeB, KeyB>& right,
                   const Interval& interval, F f) {
  return internal::join_within<internal::Outer{}>(left, right, internal::checked_reach(interval),
                                                  std::move(f));
}

// The outer forms of those three. `f` takes `(const A&, const B*)`, and is also called, with a null
// pointer, for each left value that has no partner. By interval, that result comes when the
// watermark has passed the value's interval and grace, and its time is one unit of the flow's after
// those. A partner that comes after it is late.
template <typename Left, typename Right, typename F>
auto left_join(const Left& left, const Right& right, const Windows& windows, F f) {
  return internal::join_by<internal::Outer{.left = true}>(left, right, windows, std::move(f));
}
template <typename Left, typename Right, typename F>
auto left_join(const Left& left, const Right& right, const Windows& windows, F f,
               const WindowOptions& options) {
  return internal::join_by<internal::Outer{.left = true}>(left, right, windows, std::move(f),
                                                          options);
}
template <typename Left, typename Right, typename F>
auto left_join(const Left& left, const Right& right, const Interval& interval, F f) {
  return internal::join_within<internal::Outer{.left = true}>(
      left, right, internal::checked_reach(interval), std::move(f));
}

// The same for the right values: `f` takes `(const A*, const B&)`.
template <typename Left, typename Right, typename F>
auto right_join(const Left& left, const Right& right, const Windows& windows, F f) {
  return internal::join_by<internal::Outer{.right = true}>(left, right, windows, std::move(f));
}
template <typename Left, typename Right, typename F>
auto right_join(const Left& left, const Right& right, const Windows& windows, F f,
                const WindowOptions& options) {
  return internal::join_by<internal::Outer{.right = true}>(left, right, windows, std::move(f),
                                                           options);
}
template <typename Left, typename Right, typename F>
auto right_join(const Left& left, const Right& right, const Interval& interval, F f) {
  return internal::join_within<internal::Outer{.right = true}>(
      left, right, internal::checked_reach(interval), std::move(f));
}

// The same for both: `f` takes `(const A*, const B*)`, of which at most one is null.
template <typename Left, typename Right, typename F>
auto full_join(const Left& left, const Right& right, const Windows& windows, F f) {
  return internal::join_by<internal::Outer{true, true}>(left, right, windows, std::move(f));
}
template <typename Left, typename Right, typename F>
auto full_join(const Left& left, const Right& right, const Windows& windows, F f,
               const WindowOptions& options) {
  return internal::join_by<internal::Outer{true, true}>(left, right, windows, std::move(f),
                                                        options);
}
template <typename Left, typename Right, typename F>
auto full_join(const Left& left, const Right& right, const Interval& interval, F f) {
  return internal::join_within<internal::Outer{true, true}>(
      left, right, internal::checked_reach(interval), std::move(f));
}

}  // namespace flow
}  // namespace weft
