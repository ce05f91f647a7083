// State for each key, with timers and expiry.
//
//   readings | flow::key_by(&Reading::sensor)
//            | flow::process<int>(0, [](int& seen, const Reading&, auto& context) {
//                context.emit(++seen);
//              })
#pragma once

#include <algorithm>
#include <memory>
#include <optional>
#include <string>
#include <type_traits>
#include <utility>
#include <variant>
#include <vector>

#include "weft/flow/internal/alarms.h"
#include "weft/flow/internal/by_value.h"
#include "weft/flow/windows.h"

namespace weft {
namespace internal {
struct ContextAccess;
}  // namespace internal

namespace flow {

// For `process`.
struct ProcessOptions {
  // A key's state is dropped when the watermark is this far past the time of its latest value.
  Duration expire_after = Duration::infinite();
};

// What the functions of `process` are given. It is valid only during the call.
template <typename Result, typename Key, typename Time>
class Context {
 public:
  // The key of the value or the timer.
  const Key& key() const noexcept { return *key_; }

  // That of the value or the timer.
  Time time() const {
    static_assert(kTimed, "This flow has no times: put flow::timed(f) before flow::process.");
    return internal::TimeCodec<Time>::from_nanos(time_);
  }

  // Writes a result, with that time; or for a timer that was set in the past, the watermark's.
  void emit(Result result) { emit_at(std::max(time_, position_.mark), std::move(result)); }

  // Has `on_timer` called once for this key when the watermark reaches `when`, before any later
  // value. At the end of the stream every timer fires, and those that they set are ignored.
  // A time that is not a whole number of nanoseconds is rounded up to one.
  void set_timer(Time when) {
    static_assert(kTimed, "A timer needs times: put flow::timed(f) before flow::process.");
    set_timer_at(internal::nanos_not_before(when));
  }

  // Drops the key's state once the call returns. Its timers stay.
  void clear() noexcept { cleared_ = true; }

 private:
  friend internal::ContextAccess;
  using Timer = internal::KeyAndTime<Key>;
  static constexpr bool kTimed = !std::is_same_v<Time, Untimed>;

  explicit Context(const internal::StageSetup& setup)
      : timers_(setup.saving), alarms_(setup.ordered), out_(setup) {}

  void emit_at(internal::Nanos time, Result result) {
    internal::Position position = position_;
    if (kTimed) position.mark = std::min(position.mark, time);
    out_.add(std::move(result), kTimed ? time : internal::kNoTime, position);
  }

  void set_timer_at(internal::Nanos time) {
    if (closing_) return;
    bool fresh = false;
    timers_.change(Timer{*key_, time}, [&fresh] { return fresh = true, std::monostate(); });
    if (fresh) alarms_.set(time, *key_);
  }

  const Key* key_ = nullptr;
  internal::Nanos time_ = internal::kNoTime;
  internal::Position position_;
  bool cleared_ = false;
  bool closing_ = false;
  internal::Table<Timer, std::monostate> timers_;
  internal::Alarms<Key> alarms_;
  internal::Results<Result> out_;
};

}  // namespace flow

namespace internal {

struct NoTimers {
  template <typename State, typename Context>
  void operator()(State& /*state*/, Context& /*context*/) const {
    throw_usage_error("weft: a timer was set, but flow::process was given no on_timer");
  }
};

struct Expiry {
  Nanos after = kEndOfTime;
  bool renewed = true;  // By each value.
};

struct ContextAccess {
  template <typename C>
  static Nanos time(const C& context) {
    return context.time_;
  }
  template <typename C>
  static Nanos watermark(const C& context) {
    return context.position_.mark;
  }
  template <typename C>
  static void set_timer(C& context, Nanos time) {
    context.set_timer_at(time);
  }
  // For a timer that has more to write. If it gives true, the timer fires again for the next piece.
  template <typename C>
  static bool pauses(C& context) {
    if (context.out_.is_full()) context.alarms_.set(context.time_, *context.key_);
    return context.out_.is_full();
  }
  template <typename C, typename Result>
  static void emit(C& context, Nanos time, Result&& result) {
    context.emit_at(time, std::forward<Result>(result));
  }

  template <typename T, typename Time, typename KeyOf, typename Result, typename State,
            typename OnValue, typename OnTimer>
  class ProcessStage;
};

// Before each value, it fires the timers that the value's own watermark has reached. So what
// happens first does not depend on where a batch ends.
template <typename T, typename Time, typename KeyOf, typename Result, typename State,
          typename OnValue, typename OnTimer>
class ContextAccess::ProcessStage final : public Stage {
 public:
  struct Recipe {
    KeyOf key_function;
    State initial;
    OnValue on_value;
    OnTimer on_timer;
    Expiry expiry;
  };

  ProcessStage(Recipe recipe, const StageSetup& setup)
      : how_(std::move(recipe)),
        in_order_(setup.reads_positions),
        behind_timers_(kHasTimers && setup.after_keys ? 1 : 0),
        keys_(setup.saving),
        expiries_(/*ordered=*/setup.saving.repeatable),
        context_(setup) {}

  Batch* run(Batches in, Front& front) override {
    Results<Result>& out = context_.out_;
    if (out.begin()) next_batch_ = 0;
    for (; next_batch_ < in.size(); ++next_batch_, next_row_ = 0) {
      auto& values = BatchOf<T>::of(*in[next_batch_]);
      const bool placed = in_order_ && !values.positions.empty();
      const auto key_at = [&](std::size_t row) -> decltype(auto) {
        return key_of(how_.key_function, std::as_const(values[row]));
      };
      const std::size_t prefetched = is_worth_prefetching(keys_) ? values.size() : 0;
      for (std::size_t row = next_row_, count = values.size(); row < count; ++row) {
        keys_.look_ahead(key_at, row, prefetched);
        Position position = placed ? values.positions[row] : Position{reached_};
        if (out.is_full() || !advance(position.mark)) {
          next_row_ = row;
          return out.pause(front);
        }
        position.input += behind_timers_;
        context_.position_ = position;
        handle(values[row], values.times.empty() ? kNoTime : values.times[row]);
        while (context_.alarms_.due(position.mark))
          fire(context_.alarms_.take(), /*in_the_past=*/true);
      }
    }
    context_.closing_ = front.watermark == kEndOfTime;
    return advance(front.watermark) ? out.finish(front) : out.pause(front);
  }

  StateSize measure() const override {
    StateSize size;
    keys_.measure(size);
    context_.timers_.measure(size);
    context_.alarms_.measure(size);
    expiries_.measure(size);
    return size;
  }

  static std::vector<TableType> tables() {
    return {table_type<Key, Entry>("state"), table_type<Timer, std::monostate>("timers")};
  }

  void visit_tables(const TableVisitor& visit) override {
    visit({0}, keys_);
    visit({1}, context_.timers_);
  }
  AnyTable* table_to_fill(TableId id) override {
    return id.type == 0 ? static_cast<AnyTable*>(&keys_) : &context_.timers_;
  }

  void restore(Nanos watermark, std::string_view /*position*/) override {
    reached_ = watermark;
    if (!kHasTimers && context_.timers_.size() > 0) {
      Loader::refuse("it has timers, and flow::process is now given no on_timer");
    }
    context_.timers_.for_each_map([this](const auto& map) {
      for (const auto& [timer, nothing] : map) context_.alarms_.set(timer.time, timer.key);
    });
    if (how_.expiry.after == kEndOfTime) return;
    keys_.for_each_map([this](auto& map) {
      for (auto& [key, entry] : map) expiries_.set(entry.alarm = entry.expires, key);
    });
  }

  Nanos load_format_1(Loader& loader, Peers peers) override {
    const auto reached = loader.next<Nanos>();
    if constexpr (is_savable<Key>() && is_savable<State>()) {
      for (std::size_t keys = loader.count(); keys > 0; --keys) {
        const auto key = loader.next<Key>();
        auto& table = owner_of<ProcessStage>(key, peers).keys_;
        loader(table.change(key, [] { return Entry(); })->second);
      }
      for (std::size_t keys = loader.count(); keys > 0; --keys) {
        const auto key = loader.next<Key>();
        auto& table = owner_of<ProcessStage>(key, peers).context_.timers_;
        for (const Nanos time : loader.next<std::vector<Nanos>>()) {
          table.change(Timer{key, time}, [] { return std::monostate(); });
        }
      }
    }
    return reached;
  }

  void answer(const Query& query) override {
    const auto found = keys_.find(query.key_as<Key>());
    auto& state = query.answer_as<std::optional<State>>();
    if (found) state.emplace(std::as_const(found->second.state));
  }

 private:
  using Key = KeyType<KeyOf, T>;
  using Timer = KeyAndTime<Key>;
  static constexpr bool kHasTimers = !std::is_same_v<OnTimer, NoTimers>;

  struct Entry {
    static constexpr auto fields() {
      return flow::fields("state", &Entry::state, "expires", &Entry::expires);
    }

    State state;
    Nanos expires = kNoTime;
    Nanos alarm = kEndOfTime;  // Any other of its alarms in `expiries_` is stale.
  };

  template <typename Call>
  void with_state(const Key& key, Nanos time, bool renews, Call call) {
    const auto found = keys_.change(key, [this] { return Entry{how_.initial}; });
    Entry& entry = found->second;
    context_.key_ = &found->first;
    context_.time_ = time;
    if (how_.expiry.after != kEndOfTime && (renews || entry.alarm == kEndOfTime)) {
      entry.expires = std::max(entry.expires, time + how_.expiry.after);
      if (entry.alarm == kEndOfTime) expiries_.set(entry.alarm = entry.expires, found->first);
    }
    call(entry.state);
    if (std::exchange(context_.cleared_, false)) forget(found);
  }

  // Its alarm is left stale, until those are most of all.
  void forget(const typename Table<Key, Entry>::Place& found) {
    constexpr std::size_t kFew = 1024;
    keys_.erase(found);
    if (expiries_.size() < 2 * keys_.capacity() + kFew) return;
    expiries_.clear();
    keys_.for_each_map([this](const auto& map) {
      for (const auto& [key, entry] : map) expiries_.set(entry.alarm, key);
    });
  }

  void handle(T& value, Nanos time) {
    with_state(key_of(how_.key_function, std::as_const(value)), time, how_.expiry.renewed,
               [&](State& state) {
                 if constexpr (std::is_invocable_v<OnValue&, State&, T&&, decltype(context_)&>) {
                   how_.on_value(state, std::move(value), context_);
                 } else {
                   how_.on_value(state, value, context_);
                 }
               });
  }

  // Gives false if it stopped early, for a full piece.
  [[gnu::always_inline]] bool advance(Nanos watermark) {
    const bool any_due = context_.alarms_.due(watermark) || expiries_.due(watermark);
    if (any_due && !attend_alarms(watermark)) return false;
    reached_ = std::max(reached_, watermark);
    return true;
  }

  bool attend_alarms(Nanos watermark) {
    Alarms<Key>& timers = context_.alarms_;
    while (timers.due(watermark) || expiries_.due(watermark)) {
      if (timers.next() > expiries_.next()) {
        expire(expiries_.take());
        continue;
      }
      if (context_.out_.is_full()) return false;
      const Nanos time = timers.next();
      fire(timers.take(), /*in_the_past=*/false);
      while (timers.due(time - 1)) fire(timers.take(), /*in_the_past=*/true);
    }
    return true;
  }

  // One that was set `in_the_past` keeps the position of what set it.
  void fire(const typename Alarms<Key>::Alarm& alarm, bool in_the_past) {
    const auto timer = context_.timers_.find({alarm.key, alarm.time});
    if (timer) context_.timers_.erase(timer);
    if (!in_the_past) context_.position_ = {alarm.time, 0, alarm.hash};
    with_state(alarm.key, alarm.time, false, [&](State& state) { how_.on_timer(state, context_); });
  }

  void expire(typename Alarms<Key>::Alarm alarm) {
    const auto found = keys_.find(alarm.key);
    if (!found || found->second.alarm != alarm.time) return;
    if (found->second.expires <= alarm.time) return keys_.erase(found);
    expiries_.set(found->second.alarm = found->second.expires, std::move(alarm.key));
  }

  Recipe how_;
  const bool in_order_;
  // A timer comes before any value of its time, and so must its position, whose input is 0.
  const std::uint64_t behind_timers_;
  std::size_t next_batch_ = 0;
  std::size_t next_row_ = 0;
  Table<Key, Entry> keys_;
  Alarms<Key> expiries_;
  Nanos reached_ = kNoTime;
  flow::Context<Result, Key, Time> context_;
};

template <typename Result, typename T, typename Time, typename KeyOf, typename State,
          typename OnValue, typename OnTimer>
Inputs add_process(const Flow<T, Time, KeyOf>& flow, const char* name, KeyedOperator::Order order,
                   State initial, OnValue on_value, OnTimer on_timer, Expiry expiry) {
  check_key_is_current<KeyOf>();
  if (std::is_same_v<Time, flow::Untimed> && expiry.after != kEndOfTime) {
    throw_usage_error(
        "weft: state can expire only in a flow that has times: put flow::timed(f) before it");
  }
  using S = ContextAccess::ProcessStage<T, Time, KeyOf, Result, State, OnValue, OnTimer>;
  const KeyOf& key = FlowAccess::key_of(flow);
  const typename S::Recipe recipe{key, std::move(initial), std::move(on_value), std::move(on_timer),
                                  expiry};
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
  return add_to_all(FlowAccess::inputs(flow), name,
                    KeyedOperator{.make = make,
                                  .make_router = make_router,
                                  .hash_keys = key_hasher<T>(key),
                                  .order = order,
                                  .terms = expires ? "expiry after " + span_text(expiry.after) : "",
                                  .tables = S::tables,
                                  .format_1_shape = shape,
                                  .held = &kHeldValues<T>});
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
// interleaved by their watermarks, so they wait until every input has passed them.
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
                                       on_value, on_timer, expiry);
        }
        return FlowAccess::make<Result, Time, KeyAfterMap<KeyOf>>(std::move(inputs));
      });
}

template <typename Result, typename State, typename OnValue>
auto process(State initial, OnValue on_value, const ProcessOptions& options = {}) {
  return process<Result>(std::move(initial), std::move(on_value), internal::NoTimers(), options);
}

// Passes on the first value of each key, and drops the rest. A key is forgotten when the watermark
// is `within` past that first value's time. The flow keeps its key.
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
