// Two flows as one, in which each stays an input of its own.
#pragma once

#include <stdexcept>
#include <string>
#include <type_traits>
#include <utility>
#include <variant>

#include "weft/flow/internal/stragglers.h"
#include "weft/flow/values.h"
#include "weft/flow/windows.h"

namespace weft::internal {

// It has the left one's type of time, and no key.
template <typename A, typename Time, typename KeyA, typename B, typename TimeB, typename KeyB>
auto as_either(const Flow<A, Time, KeyA>& left, const Flow<B, TimeB, KeyB>& right) {
  using Either = std::variant<A, B>;
  Inputs both = FlowAccess::inputs(
      left | flow::map([](A&& a) { return Either(std::in_place_index<0>, std::move(a)); }) |
      flow::named("left"));
  const Inputs more = FlowAccess::inputs(
      right | flow::map([](B&& b) { return Either(std::in_place_index<1>, std::move(b)); }) |
      flow::named("right"));
  both.insert(both.end(), more.begin(), more.end());
  return FlowAccess::make<Either, Time>(std::move(both));
}

template <typename A, typename Time, typename KeyA, typename B, typename TimeB, typename KeyB>
auto by_either_key(const Flow<A, Time, KeyA>& left, const Flow<B, TimeB, KeyB>& right) {
  check_key_is_current<std::conditional_t<std::is_base_of_v<WrongKey, KeyA>, KeyA, KeyB>>();
  static_assert(!std::is_same_v<NoKey, KeyA> && !std::is_same_v<NoKey, KeyB> &&
                    !std::is_same_v<LostKey, KeyA>,
                "Both sides of a join need flow::key_by, after any map.");
  static_assert(std::is_same_v<KeyType<KeyA, A>, KeyType<KeyB, B>>,
                "Both sides of a join must have the same type of key.");
  const auto key = [of_left = FlowAccess::key_of(left), of_right = FlowAccess::key_of(right)](
                       const std::variant<A, B>& value) mutable -> KeyType<KeyA, A> {
    return value.index() == 0 ? key_of(of_left, std::get<0>(value))
                              : key_of(of_right, std::get<1>(value));
  };
  return as_either(left, right) | flow::key_by(key);
}

// The same, for a join by time.
template <typename A, typename Time, typename KeyA, typename B, typename TimeB, typename KeyB>
auto side_by_side(const Flow<A, Time, KeyA>& left, const Flow<B, TimeB, KeyB>& right) {
  static_assert(std::is_same_v<Time, TimeB> && !std::is_same_v<Time, flow::Untimed>,
                "Both sides of a join need flow::timed, with the same type of time.");
  return by_either_key(left, right);
}

// Says that an operator with keys reads `left`, and then a flow of `B`.
template <typename B, typename A, typename Time, typename KeyOf>
Inputs as_join(const Inputs& keyed, const Flow<A, Time, KeyOf>& left) {
  return changed(keyed, [&](KeyedOperator& op) {
    using Either = std::variant<A, B>;
    op.left_inputs = FlowAccess::inputs(left).size();
    if (!op.lateness.sides.empty())
      op.lateness.sides = {late_side<0, Either>(), late_side<1, Either>()};
  });
}

// A side input's values are taken as they come, which is not the order that times would promise.
template <typename T, typename Time, typename KeyOf>
void check_side_input(const Flow<T, Time, KeyOf>& flow) {
  if (std::is_same_v<Time, flow::Untimed> || FlowAccess::inputs(flow).size() == 1) return;
  throw std::invalid_argument(
      "weft: the table of a latest_join, or a broadcast, has several inputs with times, and would "
      "not take them in "
      "the order of those. Convert it to a Flow<T> to take each value as it comes; or pass it "
      "through a flow::process, which puts them in order");
}

// Whose values a join writes even if they have no partner.
struct Outer {
  bool left = false;
  bool right = false;
};

// Calls a join's function, which takes a pointer for a side that may be missing.
template <Outer kOuter, typename F, typename A, typename B>
auto call_join(F& f, const A* a, const B* b) {
  if constexpr (kOuter.left && kOuter.right) {
    return std::invoke(f, a, b);
  } else if constexpr (kOuter.left) {
    return std::invoke(f, *a, b);
  } else if constexpr (kOuter.right) {
    return std::invoke(f, a, *b);
  } else {
    return std::invoke(f, *a, *b);
  }
}

template <Outer kOuter, typename F, typename A, typename B>
constexpr void check_join_function() {
  static_assert(
      !(kOuter.left || kOuter.right) ||
          std::is_invocable_v<F&, std::conditional_t<kOuter.right, const A*, const A&>,
                              std::conditional_t<kOuter.left, const B*, const B&>>,
      "The function of an outer join takes a const pointer for each side that may be missing: "
      "(const A&, const B*) for left_join, (const A*, const B&) for right_join.");
}

template <Outer kOuter, typename A, typename B, typename F>
using Joined = decltype(call_join<kOuter>(std::declval<F&>(), std::declval<const A*>(),
                                          std::declval<const B*>()));

}  // namespace weft::internal
