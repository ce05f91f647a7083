// What the stages of all windows of time have in common: taking values in turn, early results, and
// where a result stands among the rest.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "weft/flow/internal/grid.h"
#include "weft/flow/internal/stragglers.h"
#include "weft/flow/internal/timers.h"
#include "weft/flow/windowed.h"

namespace weft::internal {

// The types of one aggregation.
template <typename T, typename EventTime, typename KeyFunction, typename AggregatorType>
struct Aggregation {
  using Value = T;
  using Time = EventTime;
  using Key = KeyType<KeyFunction, T>;
  using Aggregator = AggregatorType;
  using State = decltype(std::declval<Aggregator&>().template start<T>());
  using Result = flow::Windowed<
      Key, Time,
      std::remove_cvref_t<decltype(std::declval<Aggregator&>().finish(std::declval<State>()))>>;
  static constexpr bool kExact = Aggregator::template kExact<T>;
  static constexpr bool kSavable = is_savable<Key>() && is_savable<State>();

  State start() { return aggregator.template start<T>(); }

  template <typename S>
  Result result(const Key& key, Time first, Time end, S&& state,
                flow::ResultKind kind = flow::ResultKind::kOnTime) {
    return {key, first, end, aggregator.finish(std::forward<S>(state)), kind};
  }

  KeyFunction key_function;
  Aggregator aggregator;
};

// `WindowOptions`, checked.
struct Triggers {
  Nanos early = 0;  // Zero for none.
  Nanos grace = 0;
};

// Its members are compiled once for each type of value, key and result, whatever the aggregator.
template <typename Value, typename Key, typename Time, typename Result>
class WindowStage : public Stage {
 public:
  Batch* run(Batches in, Front& front) final {
    if (out_.begins_round()) late_.batch.clear();
    if (out_.begin()) next_batch_ = 0;
    for (; next_batch_ < in.size(); ++next_batch_, next_row_ = 0) {
      if (!in_turn_) {
        add_all(*in[next_batch_]);
      } else if (!add_in_turn(BatchOf<Value>::of(*in[next_batch_]))) {
        return out_.pause(front);
      }
    }
    front.watermark = rounded(front.watermark);
    return advance(front.watermark) ? out_.finish(front) : out_.pause(front);
  }

  Batch* late_values() final { return &late_.batch; }

  std::string position() const final {
    return to_bytes(closed_.at(reached_), forgotten_.at(reached_));
  }

 protected:
  // The starts of the panes or sessions in which a key has had values since its last early results.
  using Changes = std::vector<Nanos>;
  using Early = Timers<Key, Changes>;

  // A window is kept for `beyond_grace` more, if there are stragglers.
  WindowStage(const Triggers& triggers, Nanos beyond_grace, const StageSetup& setup)
      : triggers_(triggers),
        closed_{triggers.grace},
        forgotten_{triggers.grace + (setup.stragglers ? beyond_grace : 0)},
        early_(setup),
        out_(setup),
        in_turn_(setup.reads_positions),
        last_rank_(setup.last_rank) {}

  // None of them is behind `reached_`.
  virtual void add_all(Batch& batch) = 0;
  // It gives false if the value is late, and calls `note_change` if it is in an open window.
  virtual bool add(const Value& value, Nanos time, const Position& position) = 0;
  // Writes those that end by then. It gives false if it stopped for a full piece.
  virtual bool write_ended(Nanos watermark) = 0;
  // Writes the key's open windows that have those times.
  virtual void write_early(const Key& key, const Changes& changes, const Position& position) = 0;

  void note_change(const Key& key, Nanos time, Nanos start) {
    if (triggers_.early == 0) return;
    const Nanos tick = floor_to(reached_ == kNoTime ? time : reached_, triggers_.early);
    Changes& changes = early_.set(key, tick + triggers_.early);
    const auto place = std::ranges::lower_bound(changes, start);
    if (place == changes.end() || *place != start) changes.insert(place, start);
  }

  // Of what is written when the watermark reaches `time`. An update has the position of its value,
  // and must come before that.
  Position position_for(Nanos time) const {
    return triggers_.grace > 0 ? Position{time - 1, last_rank_} : Position{last_moment<Time>(time)};
  }

  void restore_times(Nanos watermark, std::string_view position) {
    reached_ = closed_.restored = forgotten_.restored = watermark;
    if (!position.empty()) Loader{position}(closed_.restored, forgotten_.restored);
    early_.restore();
  }

  const Triggers triggers_;
  Nanos reached_ = kNoTime;  // Every window that ends by then has been written.
  Horizon closed_;           // One that ends by then takes no more values,
  Horizon forgotten_;        // and by then is not known at all.
  Early early_;
  Results<Result> out_;

 private:
  // What follows must not get a watermark past the last moment of a window that is still open,
  // unless it expects stragglers anyway.
  Nanos rounded(Nanos watermark) const {
    return triggers_.grace > 0 ? watermark : in_whole_units<Time>(watermark);
  }

  bool add_in_turn(BatchOf<Value>& values) {
    for (; next_row_ < values.size(); ++next_row_) {
      const Position& position = values.positions[next_row_];
      const bool is_behind = position.mark > reached_ || early_.due(reached_);
      if (out_.is_full() || (is_behind && !advance(rounded(position.mark)))) return false;
      if (!add(values[next_row_], values.times[next_row_], position)) {
        late_.add(std::move(values[next_row_]), position, values.row_bytes);
      }
    }
    return true;
  }

  // The end of the stream writes every window, and so needs no early results.
  bool advance(Nanos watermark) {
    while (watermark != kEndOfTime && early_.due(watermark)) {
      if (!reach(early_.next()) || out_.is_full()) return false;
      const typename Early::Alarm alarm = early_.take();
      Position position = position_for(alarm.time);
      ++position.input;
      position.index = alarm.hash;
      if (const auto changes = early_.claim(alarm)) write_early(alarm.key, *changes, position);
    }
    return reach(watermark);
  }

  bool reach(Nanos watermark) {
    if (watermark <= reached_) return true;
    if (!write_ended(watermark)) return false;
    reached_ = watermark;
    return true;
  }

  const bool in_turn_;
  const std::uint64_t last_rank_;
  std::size_t next_batch_ = 0;
  std::size_t next_row_ = 0;
  LateValues<Value> late_;
};

template <typename A>
using WindowStageOf =
    WindowStage<typename A::Value, typename A::Key, typename A::Time, typename A::Result>;

}  // namespace weft::internal
