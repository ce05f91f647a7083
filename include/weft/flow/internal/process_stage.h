// The stage behind `process`, `deduplicate`, windows by count, and the joins that need no window.
#pragma once

#include <algorithm>
#include <optional>
#include <string>
#include <type_traits>
#include <utility>
#include <variant>
#include <vector>

#include "weft/flow/context.h"

namespace weft::internal {

struct NoTimers {
  template <typename State, typename Context>
  void operator()(State& /*state*/, Context& /*context*/) const {
    throw_usage_error("weft: a timer was set, but flow::process was given no on_timer");
  }
};

struct Expiry {
  Nanos after = kEndOfTime;
  bool renewed = true;  // By each value.
  Nanos keep = 0;       // How much longer, if there are stragglers.
};

// The state that every key may read. `Shared` in broadcast.h is the other kind.
struct NothingShared {
  struct Lane {
    Lane(const NothingShared& /*recipe*/, const StageSetup& /*setup*/) {}
  };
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
  static bool has_stragglers(const C& context) {
    return context.has_stragglers_;
  }
  template <typename C>
  static const Horizon& horizon(const C& context) {
    return context.horizon_;
  }
  template <typename C>
  static void set_timer(C& context, Nanos time) {
    context.set_timer_at(time);
  }
  // For a timer that has more to write. If it gives true, the timer fires again for the next piece.
  template <typename C>
  static bool pauses(C& context) {
    if (context.out_.is_full()) context.timers_.set(*context.key_, context.time_);
    return context.out_.is_full();
  }
  // For a timer that writes what was due just before its time.
  template <typename C>
  static void step_back(C& context) {
    context.position_.mark = context.time_ - 1;
  }
  template <typename C, typename Result>
  static void emit(C& context, Nanos time, Result&& result) {
    context.emit_at(time, std::forward<Result>(result));
  }

  template <typename T, typename Time, typename KeyOf, typename Result, typename State,
            typename OnValue, typename OnTimer, typename Shared>
  class ProcessStage;
};

// Weft's own `OnValue` may have more:
// - `is_late(state, value, context)`, which is asked of each straggler first;
// - `at_end(state, context)`, which is called for each key at the end of the stream;
// - `tidy_format_1(state, watermark)` and `keeps_stragglers(state, watermark)`, for what is loaded.
template <typename OnValue>
concept Judges = requires { requires OnValue::kJudges; };
template <typename OnValue>
concept ActsAtEnd = requires { requires OnValue::kActsAtEnd; };

// Before each value, it fires the timers that the value's own watermark has reached. So what
// happens first does not depend on where a batch ends.
template <typename T, typename Time, typename KeyOf, typename Result, typename State,
          typename OnValue, typename OnTimer, typename Shared>
class ContextAccess::ProcessStage final : public Stage {
 public:
  struct Recipe {
    KeyOf key_function;
    State initial;
    OnValue on_value;
    OnTimer on_timer;
    Expiry expiry;
    bool watches_clock;
    Shared shared;
  };

  ProcessStage(Recipe recipe, const StageSetup& setup)
      : how_(std::move(recipe)),
        in_order_(setup.reads_positions),
        behind_timers_(kHasTimers && setup.after_keys ? 1 : 0),
        last_rank_(setup.last_rank),
        keys_(setup.saving),
        expiries_(/*ordered=*/setup.saving.repeatable),
        endings_(setup.ordered),
        shared_(how_.shared, setup),
        context_(setup, how_.expiry.keep, how_.watches_clock) {
    how_.expiry.after = plus(how_.expiry.after, context_.horizon_.keep);
  }

  Batch* run(Batches in, Front& front) override {
    Results<Result>& out = context_.out_;
    if (out.begins_round()) late_.batch.clear();
    if (out.begin()) next_batch_ = 0, time_of_day_ = kNoTime;
    for (; next_batch_ < in.size(); ++next_batch_, next_row_ = 0) {
      if (!handle_all(BatchOf<T>::of(*in[next_batch_]))) return out.pause(front);
    }
    const bool ends = context_.closing_ = front.watermark == kEndOfTime;
    const bool is_done = ends ? attend_clock() && attend_end() && advance(kEndOfTime)
                              : advance(front.watermark) && (front.clock_waits || attend_clock());
    return is_done ? out.finish(front) : out.pause(front);
  }

  Batch* late_values() override { return Judges<OnValue> ? &late_.batch : nullptr; }

  StateSize measure() const override {
    StateSize size;
    keys_.measure(size);
    context_.timers_.measure(size);
    context_.clock_timers_.measure(size);
    expiries_.measure(size);
    if constexpr (kShares) shared_.measure(size);
    return size;
  }

  static std::vector<TableType> tables() {
    std::vector<TableType> all = {table_type<Key, Entry>("state"), Timers<Key>::type("timers"),
                                  Timers<Key, Nanos>::type("clock")};
    if constexpr (kShares) all.push_back(Shared::type());
    return all;
  }

  void visit_tables(const TableVisitor& visit) override {
    for (std::uint32_t type = 0; type < 3; ++type) visit({type}, *table_to_fill({type}));
    if constexpr (kShares) {
      if (shared_.is_saved_here) visit({3}, shared_.table);
    }
  }
  AnyTable* table_to_fill(TableId id) override {
    if constexpr (kShares) {
      if (id.type == 3) return &shared_.table;
    }
    if (id.type == 0) return &keys_;
    return id.type == 1 ? static_cast<AnyTable*>(&context_.timers_.table)
                        : &context_.clock_timers_.table;
  }

  std::string position() const override {
    return Judges<OnValue> ? to_bytes(context_.horizon_.at(reached_)) : "";
  }

  void restore(Nanos watermark, std::string_view position) override {
    reached_ = watermark;
    context_.horizon_.restored = position.empty() ? watermark : Loader(position).next<Nanos>();
    context_.timers_.restore();
    context_.clock_timers_.restore();
    if constexpr (kShares) shared_.restore();
    if constexpr (requires { &OnValue::keeps_stragglers; }) {
      if (!context_.has_stragglers_)
        keys_.for_each_map([watermark](const auto& map) {
          for (const auto& [key, entry] : map) {
            if (OnValue::keeps_stragglers(entry.state, watermark)) refuse_saved_stragglers();
          }
        });
    }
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
        Entry& entry = table.change(key, [] { return Entry(); })->second;
        loader(entry);
        if constexpr (requires { &OnValue::tidy_format_1; }) {
          OnValue::tidy_format_1(entry.state, reached);
        }
      }
      for (std::size_t keys = loader.count(); keys > 0; --keys) {
        const auto key = loader.next<Key>();
        auto& timers = owner_of<ProcessStage>(key, peers).context_.timers_;
        for (const Nanos time : loader.next<std::vector<Nanos>>()) timers.set(key, time);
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
  using Alarm = typename Alarms<Key>::Alarm;
  static constexpr bool kHasTimers = !std::is_same_v<OnTimer, NoTimers>;
  static constexpr bool kShares = !std::is_same_v<Shared, NothingShared>;

  struct Entry {
    static constexpr auto fields() {
      return flow::fields("state", &Entry::state, "expires", &Entry::expires);
    }

    State state;
    Nanos expires = kNoTime;
    Nanos alarm = kEndOfTime;  // Any other of its alarms in `expiries_` is stale.
  };

  // Gives false if it stopped for a full piece, as do the others that give a bool.
  bool handle_all(BatchOf<T>& values) {
    if constexpr (kShares) {
      if (shared_.take(values)) return true;
    }
    const bool placed = in_order_ && !values.positions.empty();
    const auto key_at = [&](std::size_t row) -> decltype(auto) {
      return key_of(how_.key_function, std::as_const(values[row]));
    };
    const std::size_t prefetched = is_worth_prefetching(keys_) ? values.size() : 0;
    for (std::size_t row = next_row_, count = values.size(); row < count; ++row) {
      keys_.look_ahead(key_at, row, prefetched);
      Position position = placed ? values.positions[row] : Position{reached_};
      if (context_.out_.is_full() || !advance(position.mark)) {
        next_row_ = row;
        return false;
      }
      position.input += behind_timers_;
      context_.position_ = position;
      handle(values, row);
      fire_those_by(position.mark);
    }
    return true;
  }

  [[gnu::always_inline]] void handle(BatchOf<T>& values, std::size_t row) {
    T& value = values[row];
    const Nanos time = context_.result_time_ = values.times.empty() ? kNoTime : values.times[row];
    const auto call = [&](State& state) {
      if constexpr (Judges<OnValue>) {
        if (time < context_.position_.mark && how_.on_value.is_late(state, value, context_)) {
          return late_.add(std::move(value), values.positions[row], values.row_bytes);
        }
      }
      if constexpr (kShares) {
        how_.on_value(state, value, shared_.get(), context_);
      } else if constexpr (std::is_invocable_v<OnValue&, State&, T&&, decltype(context_)&>) {
        how_.on_value(state, std::move(value), context_);
      } else {
        how_.on_value(state, value, context_);
      }
    };
    with_state(key_of(how_.key_function, std::as_const(value)), time, how_.expiry.renewed, call);
  }

  template <typename Call>
  void with_state(const Key& key, Nanos time, bool renews, Call call) {
    const auto found = keys_.change(key, [this] { return Entry{how_.initial}; });
    Entry& entry = found->second;
    context_.key_ = &found->first;
    context_.time_ = time;
    if (how_.expiry.after != kEndOfTime && (renews || entry.alarm == kEndOfTime)) {
      // A straggler's state would otherwise have expired before the next value.
      const Nanos from =
          context_.has_stragglers_ ? std::max(time, as_time(context_.position_.mark)) : time;
      entry.expires = std::max(entry.expires, plus(from, how_.expiry.after));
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

  [[gnu::always_inline]] bool advance(Nanos watermark) {
    const bool any_due = context_.timers_.due(watermark) || expiries_.due(watermark);
    if (any_due && !attend_alarms(watermark)) return false;
    reached_ = std::max(reached_, watermark);
    return true;
  }

  bool attend_alarms(Nanos watermark) {
    Timers<Key>& timers = context_.timers_;
    while (timers.due(watermark) || expiries_.due(watermark)) {
      if (timers.next() > expiries_.next()) {
        expire(expiries_.take());
        continue;
      }
      if (context_.out_.is_full()) return false;
      const Alarm alarm = timers.take();
      context_.position_ = {alarm.time, 0, alarm.hash};
      if (timers.claim(alarm)) fire(alarm.key, alarm.time);
      fire_those_by(alarm.time - 1);
    }
    return true;
  }

  // They were set in the past, and keep the position of what set them.
  [[gnu::always_inline]] void fire_those_by(Nanos time) {
    while (context_.timers_.due(time)) {
      const Alarm alarm = context_.timers_.take();
      if (context_.timers_.claim(alarm)) fire(alarm.key, alarm.time);
    }
  }

  // For a result. It may be rounded only if what follows expects times that are behind their marks.
  Nanos as_time(Nanos watermark) const {
    if constexpr (EventTime<Time>) {
      if (context_.has_stragglers_) return in_whole_units<Time>(watermark);
    }
    return watermark;
  }

  void fire(const Key& key, Nanos time) {
    context_.result_time_ = std::max(time, as_time(context_.position_.mark));
    with_state(key, time, false, [&](State& state) {
      if constexpr (kShares && kHasTimers) {
        how_.on_timer(state, shared_.get(), context_);
      } else {
        how_.on_timer(state, context_);
      }
    });
  }

  bool attend_clock() {
    Timers<Key, Nanos>& timers = context_.clock_timers_;
    if (!kHasTimers || !how_.watches_clock) return true;
    if (time_of_day_ == kNoTime) time_of_day_ = context_.closing_ ? kEndOfTime : context_.clock_();
    while (timers.due(time_of_day_)) {
      if (context_.out_.is_full()) return false;
      const Alarm alarm = timers.take();
      const std::optional<Nanos> set_at = timers.claim(alarm);
      if (!set_at) continue;
      context_.position_ = std::max(context_.position_, Position{reached_, 0, alarm.hash});
      context_.by_clock_ = true;
      fire(alarm.key, std::max(*set_at, as_time(reached_)));
      context_.by_clock_ = false;
      fire_those_by(reached_);
    }
    return true;
  }

  bool attend_end() {
    if constexpr (ActsAtEnd<OnValue>) {
      if (endings_.size() == 0) {
        keys_.for_each_map([this](const auto& map) {
          for (const auto& [key, entry] : map) endings_.set(0, key);
        });
      }
      while (endings_.size() > 0) {
        if (context_.out_.is_full()) return false;
        const Alarm alarm = endings_.take();
        context_.position_ = {reached_, last_rank_, alarm.hash};
        context_.cleared_ = true;
        with_state(alarm.key, as_time(reached_), false,
                   [&](State& it) { how_.on_value.at_end(it, context_); });
      }
    }
    return true;
  }

  void expire(Alarm alarm) {
    const auto found = keys_.find(alarm.key);
    if (!found || found->second.alarm != alarm.time) return;
    if (found->second.expires <= alarm.time) return keys_.erase(found);
    expiries_.set(found->second.alarm = found->second.expires, std::move(alarm.key));
  }

  Recipe how_;
  const bool in_order_;
  // A timer comes before any value of its time, and so must its position, whose input is 0.
  const std::uint64_t behind_timers_;
  const std::uint64_t last_rank_;
  std::size_t next_batch_ = 0;
  std::size_t next_row_ = 0;
  Table<Key, Entry> keys_;
  Alarms<Key> expiries_;
  Alarms<Key> endings_;
  Nanos reached_ = kNoTime;
  Nanos time_of_day_ = kNoTime;  // Read once for some batches, so that busy timers come to an end.
  LateValues<T> late_;
  [[no_unique_address]] typename Shared::Lane shared_;
  flow::Context<Result, Key, Time> context_;
};

}  // namespace weft::internal
