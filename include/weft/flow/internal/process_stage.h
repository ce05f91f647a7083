// The stage behind `process`, `deduplicate`, and the joins that need no window.
#pragma once

#include <algorithm>
#include <optional>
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

}  // namespace weft::internal
