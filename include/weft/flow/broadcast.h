// A small flow, such as one of rules, that every key's `process` can read.
//
//   auto limits = flow::broadcast(changes, Limits(), [](Limits& all, Change c) { all.apply(c); });
//   sales | flow::key_by(&Sale::user)
//         | flow::process_with<Alert>(limits, Account(),
//               [](Account& account, const Sale& sale, const Limits& all, auto& context) { ... })
#pragma once

#include <functional>
#include <memory>
#include <type_traits>
#include <utility>
#include <variant>

#include "weft/flow/internal/sides.h"
#include "weft/flow/process.h"

namespace weft {
namespace internal {

template <typename Rules, typename Update>
struct Shared {
  // Each lane has a copy. That of the lane which has the one key is saved.
  class Lane {
   public:
    Lane(const Shared& recipe, const StageSetup& setup)
        : is_saved_here(group_of(std::monostate()) % setup.lanes == setup.lane),
          table(setup.saving),
          how_(recipe) {
      if (setup.lane == 0) setup.shared = std::make_shared<Lane*>();
      saved_ = std::static_pointer_cast<Lane*>(setup.shared);
      if (is_saved_here) *saved_ = this;
    }

    const Rules& get() const { return *rules_; }

    // Gives false unless they are changes. A batch is of one input.
    template <typename Either>
    bool take(BatchOf<Either>& values) {
      if (values[0].index() == 0) return false;
      Rules& rules = change();
      for (auto& cell : values.cells) update_state(how_.update, rules, std::get<1>(cell.value));
      return true;
    }

    void restore() {
      const auto found = (*saved_)->table.find({});
      if (found) rules_ = is_saved_here ? &found->second : &(change() = found->second);
    }

    void measure(StateSize& size) const { table.measure(size); }

    const bool is_saved_here;
    Table<std::monostate, Rules> table;  // It is empty until the first change.

   private:
    Rules& change() {
      Rules& rules = table.change(std::monostate(), [this] { return how_.initial; })->second;
      rules_ = &rules;
      return rules;
    }

    Shared how_;
    const Rules* rules_ = &how_.initial;
    std::shared_ptr<Lane*> saved_;
  };

  static TableType type() { return table_type<std::monostate, Rules>("broadcast"); }

  Rules initial;
  Update update;
};

}  // namespace internal

namespace flow {

// For `broadcast`.
struct BroadcastOptions {
  // As in `LatestOptions`.
  Duration loaded_after = Duration::infinite();
};

// What `broadcast` gives.
template <typename Change, typename Rules, typename Update>
struct Broadcast {
  Flow<Change> changes;                    // As it was given.
  internal::Shared<Rules, Update> shared;  // Weft's own.
  BroadcastOptions options;                // As they were given.
};

// A state that starts as `initial`, with `update(state, x)` called for each `x` of `changes`, a
// flow or source. That changes the state, or returns the next. Each worker keeps a copy of it.
template <typename Changes, typename Rules, typename Update>
auto broadcast(Changes changes, Rules initial, Update update,
               const BroadcastOptions& options = {}) {
  auto flow = internal::as_flow(std::move(changes));
  internal::check_side_input(flow);
  return Broadcast<typename decltype(flow)::value_type, Rules, Update>{
      std::move(flow), {std::move(initial), std::move(update)}, options};
}

// As `process`, but it calls `on_value(state, x, shared, context)` and `on_timer(state, shared,
// context)`, where `shared` is a const reference to the broadcast's state. At each start the flow
// waits until the changes so far have been made. Later ones are made as they come, and so depend on
// timing. They never hold the flow up, and their times do not count.
template <typename Result, typename Change, typename Rules, typename Update, typename State,
          typename OnValue, typename OnTimer>
auto process_with(Broadcast<Change, Rules, Update> broadcast, State initial, OnValue on_value,
                  OnTimer on_timer, const ProcessOptions& options = {})
  requires(!std::is_same_v<OnTimer, ProcessOptions>)
{
  const internal::Expiry expiry = {internal::expiry_span(options.expire_after)};
  return internal::StepOf([=]<typename T, typename Time, typename KeyOf>(
                              Flow<T, Time, KeyOf> flow) {
    using namespace internal;
    check_key_is_current<KeyOf>();
    using Either = std::variant<T, Change>;
    using Own = Context<Result, KeyType<KeyOf, T>, Time>;
    static_assert(
        std::is_invocable_v<OnValue&, State&, T&&, const Rules&, Own&> ||
            std::is_invocable_v<OnValue&, State&, T&, const Rules&, Own&>,
        "Give flow::process_with the broadcast, the initial state, and then a function of "
        "(State&, the flow's value, const Shared&, auto& context), in that order.");
    check_state_is_not_copied<OnValue, State, T, const Rules&, Own&>();
    const auto key = [of =
                          FlowAccess::key_of(flow)](const Either& it) mutable -> KeyType<KeyOf, T> {
      return key_of(of, std::get<0>(it));
    };
    const auto call = [f = on_value](State& state, Either& it, const Rules& rules,
                                     Own& context) mutable {
      if constexpr (std::is_invocable_v<OnValue&, State&, T&&, const Rules&, Own&>) {
        f(state, std::get<0>(std::move(it)), rules, context);
      } else {
        f(state, std::get<0>(it), rules, context);
      }
    };
    const Inputs keyed = add_process<Result>(
        as_either(flow, broadcast.changes) | key_by(key), "process", KeyedOperator::Order::kResults,
        initial, call, on_timer, expiry, options.clock_resolution, broadcast.shared);
    return FlowAccess::make<Result, Time, KeyAfterMap<KeyOf>>(with_merge(
        as_join<Change>(keyed, flow), {.side_inputs = FlowAccess::inputs(broadcast.changes).size(),
                                       .broadcasts = true,
                                       .loaded_after = broadcast.options.loaded_after,
                                       .tick = options.clock_resolution}));
  });
}

template <typename Result, typename Change, typename Rules, typename Update, typename State,
          typename OnValue>
auto process_with(Broadcast<Change, Rules, Update> broadcast, State initial, OnValue on_value,
                  const ProcessOptions& options = {}) {
  return process_with<Result>(std::move(broadcast), std::move(initial), std::move(on_value),
                              internal::NoTimers(), options);
}

}  // namespace flow
}  // namespace weft
