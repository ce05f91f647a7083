// Aggregators: what a window makes of its values. Wherever one takes `f`, that is a function or a
// pointer to a member, and by default the value itself.
#pragma once

#include <algorithm>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <tuple>
#include <type_traits>
#include <utility>
#include <vector>

#include "absl/container/flat_hash_set.h"
#include "weft/chips/internal/limits.h"
#include "weft/flow/internal/by_value.h"
#include "weft/flow/internal/keys.h"

namespace weft {
namespace internal {

// An aggregator has `start<T>()`, `add(state, value)`, `merge(state, later)` and `finish(state)`.
// It is `kExact<T>` if the order of those calls cannot change its result, so that values may be
// combined before the shuffle. It may have `subtract(state, part)`, which makes a sliding window
// cheaper. Its `name()` goes into checkpoints, or its `terms()` if its state depends on more.

template <typename A>
std::string terms_of(const A& aggregator) {
  if constexpr (requires { aggregator.terms(); }) return aggregator.terms();
  return A::name();
}

template <typename F, typename T>
using Part = Owned<std::remove_cvref_t<std::invoke_result_t<F&, const T&>>>;

struct CountOf {
  static std::string name() { return "count"; }
  template <typename T>
  static constexpr bool kExact = true;
  template <typename T>
  static std::int64_t start() {
    return 0;
  }
  template <typename T>
  static void add(std::int64_t& count, const T& /*value*/) {
    ++count;
  }
  static void merge(std::int64_t& count, std::int64_t later) { count += later; }
  static void subtract(std::int64_t& count, std::int64_t part) { count -= part; }
  static std::int64_t finish(std::int64_t count) { return count; }
};

template <typename V>
using Widened = std::conditional_t<
    std::is_integral_v<V>,
    std::conditional_t<std::is_signed_v<V> || sizeof(V) < 8, std::int64_t, std::uint64_t>, V>;

template <typename F>
struct SumOf {
  static std::string name() { return "sum"; }
  template <typename T>
  static constexpr bool kExact = std::is_integral_v<Part<F, T>>;
  template <typename T>
  static auto start() {
    return Widened<Part<F, T>>{};
  }
  template <typename S, typename T>
  void add(S& sum, const T& value) {
    merge(sum, static_cast<S>(std::invoke(f, value)));
  }
  // Integers wrap, so that the order of the terms cannot matter.
  template <typename S>
  static void merge(S& sum, const S& later) {
    if constexpr (std::is_integral_v<S>) {
      sum = static_cast<S>(static_cast<std::uint64_t>(sum) + static_cast<std::uint64_t>(later));
    } else {
      sum += later;
    }
  }
  template <std::integral S>
  static void subtract(S& sum, S part) {
    sum = static_cast<S>(static_cast<std::uint64_t>(sum) - static_cast<std::uint64_t>(part));
  }
  template <typename S>
  static S finish(S sum) {
    return sum;
  }

  F f;
};

template <typename F, typename Before>
struct ExtremeOf {
  static std::string name() { return std::is_same_v<Before, std::less<>> ? "min" : "max"; }
  template <typename T>
  static constexpr bool kExact = std::three_way_comparable<Part<F, T>, std::strong_ordering>;
  template <typename T>
  static auto start() {
    return std::optional<Part<F, T>>();
  }
  template <typename V, typename T>
  void add(std::optional<V>& best, const T& value) {
    decltype(auto) part = key_of(f, value);
    if (!best || Before()(part, *best)) best = part;
  }
  template <typename V>
  static void merge(std::optional<V>& best, const std::optional<V>& later) {
    if (later && (!best || Before()(*later, *best))) best = later;
  }
  template <typename V>
  static V finish(std::optional<V> best) {
    return *std::move(best);
  }

  F f;
};

template <typename F>
struct TopOf {
  static std::string name() { return "top"; }
  std::string terms() const { return "top " + std::to_string(count); }
  template <typename T>
  static constexpr bool kExact = std::three_way_comparable<T, std::strong_ordering>;
  template <typename T>
  static std::vector<T> start() {
    return {};
  }
  template <typename T>
  void add(std::vector<T>& best, const T& value) {
    const auto better = [this](const T& a, const T& b) {
      if (std::invoke(f, b) < std::invoke(f, a)) return true;
      if constexpr (kExact<T>) return !(std::invoke(f, a) < std::invoke(f, b)) && a < b;
      return false;
    };
    if (best.size() == count && !better(value, best.back())) return;
    if (best.size() == count) best.pop_back();
    best.insert(std::upper_bound(best.begin(), best.end(), value, better), value);
  }
  template <typename T>
  void merge(std::vector<T>& best, const std::vector<T>& later) {
    for (const T& value : later) add(best, value);
  }
  template <typename T>
  static std::vector<T> finish(std::vector<T> best) {
    return best;
  }

  std::size_t count;
  F f;
};

template <typename F, bool kCountOnly>
struct DistinctOf {
  static std::string name() { return kCountOnly ? "count_distinct" : "distinct"; }
  template <typename T>
  static constexpr bool kExact = true;
  template <typename T>
  static auto start() {
    return absl::flat_hash_set<Part<F, T>>();
  }
  template <typename Set, typename T>
  void add(Set& seen, const T& value) {
    seen.insert(key_of(f, value));
  }
  template <typename Set>
  static void merge(Set& seen, const Set& later) {
    seen.insert(later.begin(), later.end());
  }
  template <typename Set>
  static auto finish(const Set& seen) {
    if constexpr (kCountOnly) {
      return static_cast<std::int64_t>(seen.size());
    } else {
      std::vector<typename Set::value_type> sorted(seen.begin(), seen.end());
      std::sort(sorted.begin(), sorted.end());
      return sorted;
    }
  }

  F f;
};

template <typename F>
struct VectorOf {
  static std::string name() { return "to_vector"; }
  template <typename T>
  static constexpr bool kExact = false;
  template <typename T>
  static auto start() {
    return std::vector<Part<F, T>>();
  }
  template <typename V, typename T>
  void add(std::vector<V>& all, const T& value) {
    all.push_back(key_of(f, value));
  }
  template <typename V>
  static void merge(std::vector<V>& all, const std::vector<V>& later) {
    all.insert(all.end(), later.begin(), later.end());
  }
  template <typename V>
  static std::vector<V> finish(std::vector<V> all) {
    return all;
  }

  F f;
};

template <typename... A>
struct AllOf {
  static std::string name() { return (std::string("all") + ... + ('.' + A::name())); }
  std::string terms() const {
    const auto join = [](const A&... each) {
      return (std::string("all") + ... + ('.' + terms_of(each)));
    };
    return std::apply(join, parts);
  }
  template <typename T>
  static constexpr bool kExact = (A::template kExact<T> && ...);
  template <typename T>
  auto start() {
    return std::apply([](A&... each) { return std::make_tuple(each.template start<T>()...); },
                      parts);
  }
  template <typename S, typename T>
  void add(S& states, const T& value) {
    each([&](auto i) {
      std::get<i()>(parts).add(std::get<i()>(states), value);
      return 0;
    });
  }
  template <typename S>
  void merge(S& states, const S& later) {
    each([&](auto i) {
      std::get<i()>(parts).merge(std::get<i()>(states), std::get<i()>(later));
      return 0;
    });
  }
  template <typename S>
  auto finish(S states) {
    return each(
        [&](auto i) { return std::get<i()>(parts).finish(std::move(std::get<i()>(states))); });
  }

  template <typename Visit>
  static auto each(Visit visit) {
    return [&]<std::size_t... kIndex>(std::index_sequence<kIndex...>) {
      return std::make_tuple(visit(std::integral_constant<std::size_t, kIndex>())...);
    }(std::index_sequence_for<A...>());
  }

  std::tuple<A...> parts;
};

template <typename F>
struct MeanOf : AllOf<SumOf<F>, CountOf> {
  static std::string name() { return "mean"; }
  static std::string terms() { return name(); }
  template <typename S>
  static auto finish(const std::tuple<S, std::int64_t>& state) {
    const auto& [sum, count] = state;
    if constexpr (std::is_arithmetic_v<S>) {
      return static_cast<double>(sum) / static_cast<double>(count);
    } else {
      return sum / count;
    }
  }
};

// `f` either changes the state that it is given, or returns the next.
template <typename F, typename S, typename T>
void update_state(F& f, S& state, const T& with) {
  if constexpr (std::is_void_v<std::invoke_result_t<F&, S&, const T&>>) {
    check_state_is_not_copied<F, S, T>();
    std::invoke(f, state, with);
  } else {
    state = std::invoke(f, state, with);
  }
}

template <typename Start, typename Add, typename Merge, typename Finish>
struct CustomOf {
  static std::string name() { return "aggregator"; }
  template <typename T>
  static constexpr bool kExact = false;
  template <typename T>
  auto start() {
    if constexpr (std::is_invocable_v<Start&>) {
      return first();
    } else {
      return first;
    }
  }
  template <typename S, typename T>
  void add(S& state, const T& value) {
    update_state(adder, state, value);
  }
  template <typename S>
  void merge(S& state, const S& later) {
    update_state(merger, state, later);
  }
  template <typename S>
  auto finish(S state) {
    return std::invoke(finisher, std::move(state));
  }

  Start first;
  Add adder;
  Merge merger;
  Finish finisher;
};

// Whether the aggregator's own functions can be called with a `T`.
template <typename A, typename T>
inline constexpr bool kAccepts = [] {
  if constexpr (requires { &A::f; }) return std::is_invocable_v<decltype(A::f)&, const T&>;
  return true;
}();
template <typename... A, typename T>
inline constexpr bool kAccepts<AllOf<A...>, T> = (kAccepts<A, T> && ...);
template <typename F, typename T>
inline constexpr bool kAccepts<MeanOf<F>, T> = kAccepts<SumOf<F>, T>;

}  // namespace internal

namespace flow {

// How many values there are, as a `std::int64_t`.
inline internal::CountOf count() { return {}; }

// The sum of `f(x)`. Integers are added in 64 bits, and wrap past that.
template <typename F = std::identity>
internal::SumOf<F> sum(F f = {}) {
  return {std::move(f)};
}

// The least, and the greatest, `f(x)`.
template <typename F = std::identity>
internal::ExtremeOf<F, std::less<>> min(F f = {}) {
  return {std::move(f)};
}
template <typename F = std::identity>
internal::ExtremeOf<F, std::greater<>> max(F f = {}) {
  return {std::move(f)};
}

// The mean of `f(x)`: a `double`, if those are numbers.
template <typename F = std::identity>
internal::MeanOf<F> mean(F f = {}) {
  return {{{{std::move(f)}, {}}}};
}

// A vector of the `count` values with the greatest `f(x)`, greatest first. Between equals it takes
// the least value, if the values have a strong order, and otherwise the first.
template <typename F = std::identity>
internal::TopOf<F> top(std::int64_t count, F f = {}) {
  return {internal::checked_count("flow::top", "a count", count), std::move(f)};
}

// A sorted vector of the different `f(x)`; and how many there are.
template <typename F = std::identity>
internal::DistinctOf<F, false> distinct(F f = {}) {
  return {std::move(f)};
}
template <typename F = std::identity>
internal::DistinctOf<F, true> count_distinct(F f = {}) {
  return {std::move(f)};
}

// A vector of every `f(x)`. In a tumbling window, those of one input are in its order.
template <typename F = std::identity>
internal::VectorOf<F> to_vector(F f = {}) {
  return {std::move(f)};
}

// A `std::tuple` of what each gives.
template <typename... Aggregators>
internal::AllOf<Aggregators...> all(Aggregators... aggregators) {
  return {{std::move(aggregators)...}};
}

// Your own. `start` is the empty state, or a function that makes it. `add(state, value)` and
// `merge(state, later_state)` change the state, or return the next. `finish(state)` gives the
// result. The calls are the same, and in the same order, on any number of workers.
template <typename Start, typename Add, typename Merge, typename Finish = std::identity>
internal::CustomOf<Start, Add, Merge, Finish> aggregator(Start start, Add add, Merge merge,
                                                         Finish finish = {}) {
  return {std::move(start), std::move(add), std::move(merge), std::move(finish)};
}

}  // namespace flow
}  // namespace weft
