// The joins by interval. A straggler is late once every partner's own interval would be past its
// grace. Until then all its partners are kept, so one that is not late gets all its pairs.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <string>
#include <type_traits>
#include <utility>
#include <variant>

#include "weft/flow/internal/sides.h"
#include "weft/flow/internal/timeline.h"
#include "weft/flow/process.h"

namespace weft::internal {

enum class Fate : std::uint8_t { kOpen, kPaired, kWrittenAlone };

// A value of a side that is written even if it has no partner.
template <typename T>
struct OuterValue {
  static constexpr auto fields() {
    return flow::fields("value", &OuterValue::value, "fate", &OuterValue::fate);
  }

  T value;
  Fate fate = Fate::kOpen;
};

struct Reach {
  // How far a partner may be after a value of that side.
  Nanos ahead(std::size_t side) const { return side == 0 ? after : before; }
  Nanos deadline(Nanos time) const { return plus(time, before + after + grace + 1); }

  Nanos before;
  Nanos after;
  Nanos grace;
  Nanos unit;
};

template <Outer kOuter, typename A, typename B, typename F>
struct IntervalJoin {
  template <std::size_t kSide>
  static constexpr bool kIsOuter = kSide == 0 ? kOuter.left : kOuter.right;
  using State = std::pair<Timeline<std::conditional_t<kOuter.left, OuterValue<A>, A>>,
                          Timeline<std::conditional_t<kOuter.right, OuterValue<B>, B>>>;
  static constexpr bool kJudges = true;

  template <typename Context>
  bool is_late(State& state, const std::variant<A, B>& value, Context& context) {
    const Nanos time = ContextAccess::time(context);
    if (reach.deadline(time) <= ContextAccess::watermark(context) ||
        plus(time, -reach.ahead(1 - value.index())) < ContextAccess::horizon(context).restored) {
      return true;
    }
    return value.index() == 0 ? has_missed_partner<0>(state, time)
                              : has_missed_partner<1>(state, time);
  }

  template <typename Context>
  void operator()(State& state, std::variant<A, B>&& value, Context& context) {
    value.index() == 0 ? match<0>(state, std::get<0>(std::move(value)), context)
                       : match<1>(state, std::get<1>(std::move(value)), context);
  }

  // Its timers.
  template <typename Context>
  void operator()(State& state, Context& context) {
    write_alone<0>(state, context);
    write_alone<1>(state, context);
  }

  template <std::size_t kSide, typename Visit>
  void for_each_partner(State& state, Nanos time, Visit visit) {
    std::get<1 - kSide>(state).for_each(time - reach.ahead(1 - kSide), time + reach.ahead(kSide),
                                        visit);
  }

  // No pair may follow the result which said that a value had none.
  template <std::size_t kSide>
  bool has_missed_partner(State& state, Nanos time) {
    bool missed = false;
    if constexpr (kIsOuter<1 - kSide>) {
      for_each_partner<kSide>(state, time, [&](Nanos /*time*/, const auto& other) {
        missed |= other.fate == Fate::kWrittenAlone;
      });
    }
    return missed;
  }

  template <std::size_t kSide, typename Own, typename Other>
  auto result(const Own* own, const Other* other) {
    if constexpr (kSide == 0) {
      return call_join<kOuter>(f, own, other);
    } else {
      return call_join<kOuter>(f, other, own);
    }
  }

  template <std::size_t kSide, typename T, typename Context>
  void match(State& state, T value, Context& context) {
    const Nanos time = ContextAccess::time(context);
    Fate fate = Fate::kOpen;
    for_each_partner<kSide>(state, time, [&](Nanos its_time, auto& other) {
      fate = Fate::kPaired;
      if constexpr (kIsOuter<1 - kSide>) {
        other.fate = fate;
        ContextAccess::emit(context, std::max(time, its_time), result<kSide>(&value, &other.value));
      } else {
        ContextAccess::emit(context, std::max(time, its_time), result<kSide>(&value, &other));
      }
    });
    const Nanos horizon = plus(ContextAccess::watermark(context),
                               -std::max(ContextAccess::horizon(context).keep, wait()));
    state.first.forget_before(plus(horizon, -reach.after));
    state.second.forget_before(plus(horizon, -reach.before));
    if constexpr (kIsOuter<kSide>) {
      if (fate == Fate::kOpen) {
        ContextAccess::set_timer(context,
                                 floor_to(plus(time, reach.ahead(kSide) + wait()), reach.unit));
      }
      std::get<kSide>(state).insert(time, {std::move(value), fate});
    } else {
      std::get<kSide>(state).insert(time, std::move(value));
    }
  }

  template <std::size_t kSide, typename Context>
  void write_alone(State& state, Context& context) {
    if constexpr (kIsOuter<kSide>) {
      const Nanos first = ContextAccess::time(context) - reach.ahead(kSide) - wait();
      const std::conditional_t<kSide == 0, B, A>* const none = nullptr;
      std::get<kSide>(state).for_each(first, first + reach.unit - 1, [&](Nanos /*time*/, auto& it) {
        if (it.fate != Fate::kOpen) return;
        it.fate = Fate::kWrittenAlone;
        context.emit(result<kSide>(&it.value, none));
      });
    }
  }

  // From the end of a value's interval until it is known to have no partner.
  Nanos wait() const { return kOuter.left || kOuter.right ? reach.grace + reach.unit : 0; }

  F f;
  Reach reach;
};

std::string interval_terms(const Reach& reach, const Outer& outer);

template <Outer kOuter, typename A, typename Time, typename KeyA, typename Right, typename F>
auto join_within(const Flow<A, Time, KeyA>& left, const Right& right, Reach reach, F f) {
  using B = typename Right::value_type;
  check_join_function<kOuter, F, A, B>();
  constexpr bool kIsOuter = kOuter.left || kOuter.right;
  const auto both = side_by_side(left, right);
  reach.unit = TimeCodec<Time>::kUnit;
  using Result = Joined<kOuter, A, B, F>;
  using Join = IntervalJoin<kOuter, A, B, F>;
  const Join join{std::move(f), reach};
  const auto on_timer = [&] {
    if constexpr (kIsOuter) {
      return join;
    } else {
      return NoTimers();
    }
  }();
  const Expiry expiry = {.after = std::max(reach.before, reach.after) + join.wait() + 1,
                         .keep = 2 * (reach.before + reach.after) + reach.grace + reach.unit};
  const Inputs joined =
      add_process<Result>(both, "interval_join", KeyedOperator::Order::kOrderOfResults,
                          typename Join::State(), join, on_timer, expiry);
  const auto describe = [&](KeyedOperator& op) {
    op.terms = interval_terms(reach, kOuter);
    op.lateness.deadline = [reach](Nanos time) { return reach.deadline(time); };
    op.lateness.terms = std::to_string(reach.deadline(0));
    if (kIsOuter) op.order = KeyedOperator::Order::kResults;
  };
  return FlowAccess::make<Result, Time>(as_join<B>(changed(joined, describe), left));
}

}  // namespace weft::internal
