// The joins by window: an aggregate of both sides, and then its pairs.
#pragma once

#include <cstddef>
#include <iterator>
#include <optional>
#include <string>
#include <utility>
#include <variant>
#include <vector>

#include "weft/flow/internal/sides.h"

namespace weft::internal {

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

// The result for each pair of a window's sides, each made only when it is asked for.
template <Outer kOuter, typename A, typename B, typename F>
class Pairing {
 public:
  struct Iterator {
    using value_type = Joined<kOuter, A, B, F>;
    using difference_type = std::ptrdiff_t;

    value_type operator*() const {
      return call_join<kOuter>(*f, sides->first.empty() ? nullptr : &sides->first[a],
                               sides->second.empty() ? nullptr : &sides->second[b]);
    }
    Iterator& operator++() {
      if (++b >= sides->second.size()) ++a, b = 0;
      return *this;
    }
    void operator++(int) { ++*this; }
    bool operator==(std::default_sentinel_t /*end*/) const {
      if (sides->first.empty()) return !kOuter.right || a == 1;
      return a == sides->first.size() || (!kOuter.left && sides->second.empty());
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

template <typename A, typename Time, typename KeyA, typename B, typename TimeB, typename KeyB>
auto sides_in_windows(const Flow<A, Time, KeyA>& left, const Flow<B, TimeB, KeyB>& right,
                      const flow::Windows& windows, const Triggers& triggers,
                      KeyedOperator::Order order) {
  const auto sides = add_windows(side_by_side(left, right), windows, PairsOf<A, B>(), triggers,
                                 "join", order, /*sides_apart=*/true);
  return FlowAccess::make<typename decltype(sides)::value_type, Time>(
      as_join<B>(FlowAccess::inputs(sides), left));
}

template <Outer kOuter, typename Left, typename Right, typename F>
auto join_by(const Left& left, const Right& right, const flow::Windows& windows, F f) {
  using A = typename Left::value_type;
  using B = typename Right::value_type;
  check_join_function<kOuter, F, A, B>();
  const auto pairs = [f = std::move(f)](auto&& window) mutable {
    return Pairing<kOuter, A, B, F>{std::move(window.value), f};
  };
  return sides_in_windows(left, right, windows, {}, KeyedOperator::Order::kOrderOfResults) |
         flat_map_step(pairs, "pairs", /*ends_join=*/true);
}

template <Outer kOuter, typename Left, typename Right, typename F>
auto join_by(const Left& left, const Right& right, const flow::Windows& windows, F f,
             const flow::WindowOptions& options) {
  using A = typename Left::value_type;
  using B = typename Right::value_type;
  check_join_function<kOuter, F, A, B>();
  using Pairs = std::vector<Joined<kOuter, A, B, F>>;
  const auto pairs = [f = std::move(f)]<typename Key, typename Time, typename Sides>(
                         flow::Windowed<Key, Time, Sides>&& window) mutable {
    std::optional<flow::Windowed<Key, Time, Pairs>> result(
        {std::move(window.key), window.start, window.end, {}, window.kind});
    for (auto&& pair : Pairing<kOuter, A, B, F>{std::move(window.value), f}) {
      result->value.push_back(std::move(pair));
    }
    if (result->value.empty()) result.reset();
    return result;
  };
  // The order of the pairs is a part of the result.
  return sides_in_windows(left, right, windows, checked_triggers(options),
                          KeyedOperator::Order::kResults) |
         flat_map_step(pairs, "pairs", /*ends_join=*/true);
}

}  // namespace weft::internal
