// State for each key, with timers and expiry.
//
//   readings | flow::key_by(&Reading::sensor)
//            | flow::process<int>(0, [](int& seen, const Reading&, auto& context) {
//                context.emit(++seen);
//              })
#pragma once

#include <algorithm>
#include <memory>
#include <string>
#include <type_traits>
#include <utility>

#include "absl/container/flat_hash_set.h"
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
  void set_timer(Time when) {
    static_assert(kTimed, "A timer needs times: put flow::timed(f) before flow::process.");
    set_timer_at(internal::nanos_not_before(when));
  }

  // Drops the key's state once the call returns. Its timers stay.
  void clear() noexcept { cleared_ = true; }

 private:
  friend internal::ContextAccess;
  static constexpr bool kTimed = !std::is_same_v<Time, Untimed>;

  explicit Context(const internal::StageSetup& setup) : alarms_(setup.ordered), out_(setup) {}

  void emit_at(internal::Nanos time, Result result) {
    internal::Position position = position_;
    if (kTimed) position.mark = std::min(position.mark, time);
    out_.add(std::move(result), kTimed ? time : internal::kNoTime, position);
  }

  void set_timer_at(internal::Nanos time) {
    if (!closing_ && timers_.emplace(*key_, time).second) alarms_.set(time, *key_);
  }

  const Key* key_ = nullptr;
  internal::Nanos time_ = internal::kNoTime;
  internal::Position position_;
  bool cleared_ = false;
  bool closing_ = false;
  absl::flat_hash_set<std::pair<Key, internal::Nanos>> timers_;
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
        context_(setup) {}

  Batch* run(Batches in, Front& front) override {
    Results<Result>& out = context_.out_;
    if (out.begin()) next_batch_ = 0;
    for (; next_batch_ < in.size(); ++next_batch_, next_row_ = 0) {
      auto& values = BatchOf<T>::of(*in[next_batch_]);
      const bool placed = in_order_ && !values.positions.empty();
      for (std::size_t row = next_row_, count = values.size(); row < count; ++row) {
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
    StateSize size{.bytes = keys_.capacity() * sizeof(*keys_.begin())};
    context_.alarms_.measure(size);
    expiries_.measure(size);
    measure_heap(context_.timers_, size);
    if constexpr (kMayHaveHeap<Key> || kMayHaveHeap<State>) {
      size.work += keys_.size();
      for (const auto& [key, entry] : keys_) {
        measure_heap(key, size);
        measure_heap(entry.state, size);
      }
    }
    return size;
  }

  void save(Saver& saver) const override {
    if constexpr (kSavable) {
      saver(reached_, std::uint64_t{keys_.size()});
      for (const auto& [key, entry] : keys_) saver(key, entry.state, entry.expires);
      saver(std::uint64_t{context_.timers_.size()});
      for (const auto& [key, time] : context_.timers_) saver(key, std::uint64_t{1}, time);
    }
  }

  void load(Loader& loader, Peers peers) override {
    if constexpr (kSavable) {
      const auto reached = loader.next<Nanos>();
      for (Stage* peer : peers) static_cast<ProcessStage*>(peer)->reached_ = reached;
      for (auto keys = loader.next<std::uint64_t>(); keys > 0; --keys) {
        auto key = loader.next<Key>();
        auto& owner = owner_of<ProcessStage>(key, peers);
        Entry entry{loader.next<State>(), loader.next<Nanos>()};
        if (entry.expires != kNoTime) owner.expiries_.set(entry.alarm = entry.expires, key);
        owner.keys_.emplace(std::move(key), std::move(entry));
      }
      for (auto keys = loader.next<std::uint64_t>(); keys > 0; --keys) {
        const auto key = loader.next<Key>();
        auto& context = owner_of<ProcessStage>(key, peers).context_;
        context.key_ = &key;
        for (auto left = loader.next<std::uint64_t>(); left > 0; --left) {
          context.set_timer_at(loader.next<Nanos>());
        }
      }
    }
  }

 private:
  using Key = KeyType<KeyOf, T>;
  static constexpr bool kSavable = is_savable<Key>() && is_savable<State>();
  static constexpr bool kHasTimers = !std::is_same_v<OnTimer, NoTimers>;

  struct Entry {
    State state;
    Nanos expires = kNoTime;
    Nanos alarm = kEndOfTime;  // Any other of its alarms in `expiries_` is stale.
  };

  template <typename Call>
  void with_state(const Key& key, Nanos time, bool renews, Call call) {
    const auto found =
        keys_.lazy_emplace(key, [&](const auto& make) { make(key, Entry{how_.initial}); });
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
  void forget(typename Table<Key, Entry>::iterator found) {
    constexpr std::size_t kFew = 1024;
    keys_.erase(found);
    if (expiries_.size() < 2 * keys_.capacity() + kFew) return;
    expiries_.clear();
    for (const auto& [key, entry] : keys_) expiries_.set(entry.alarm, key);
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
  bool advance(Nanos watermark) {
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
    reached_ = std::max(reached_, watermark);
    return true;
  }

  // One that was set `in_the_past` keeps the position of what set it.
  void fire(const typename Alarms<Key>::Alarm& alarm, bool in_the_past) {
    context_.timers_.erase(std::pair(alarm.key, alarm.time));
    if (!in_the_past) context_.position_ = {alarm.time, 0, alarm.hash};
    with_state(alarm.key, alarm.time, false, [&](State& state) { how_.on_timer(state, context_); });
  }

  void expire(typename Alarms<Key>::Alarm alarm) {
    const auto found = keys_.find(alarm.key);
    if (found == keys_.end() || found->second.alarm != alarm.time) return;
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
  Alarms<Key> expiries_{/*ordered=*/false};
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
  return add_to_all(FlowAccess::inputs(flow), name,
                    KeyedOperator{.make = [recipe](const StageSetup& setup) -> StagePtr {
                                    return std::make_unique<S>(recipe, setup);
                                  },
                                  .make_router = [key]() -> StagePtr {
                                    return std::make_unique<Router<T, KeyOf>>(key);
                                  },
                                  .hash_keys = key_hasher<T>(key),
                                  .order = order,
                                  .describe =
                                      [expiry](Shape& shape) {
                                        if (expiry.after != kEndOfTime)
                                          shape.text += std::to_string(expiry.after) + ' ';
                                        add_shapes<KeyType<KeyOf, T>, State>(shape);
                                      },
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
        check_state_is_not_copied<OnValue, State, T, Context<Result, KeyType<KeyOf, T>, Time>&>();
        return FlowAccess::make<Result, Time, KeyAfterMap<KeyOf>>(add_process<Result>(
            flow, "process", KeyedOperator::Order::kResults, initial, on_value, on_timer, expiry));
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
