// The first lane of a merge, or of a clock: it chooses each round's input, and works out the
// watermark.
#pragma once

#include <cstddef>
#include <list>
#include <optional>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "runtime/flow/holdback.h"
#include "runtime/flow/idle.h"
#include "runtime/flow/preload.h"
#include "runtime/flow/turns.h"

namespace weft::internal {

class Merger {
 public:
  // It `takes_turns` if its values are held, and those of one mark simply go by their inputs. Then
  // the first input that is at the watermark need not wait for it to pass.
  Merger(std::size_t inputs, const MergeOperator& op, bool takes_turns, Holdback::Watch sources,
         Meter& meter)
      : turns_(inputs),
        inputs_(inputs),
        main_inputs_(inputs - op.side_inputs),
        tick_(op.tick),
        sources_(std::move(sources)),
        takes_turns_(takes_turns),
        meter_(&meter) {}

  // For one that has times or side inputs. Each input may have its share of `most_ahead` bytes past
  // the watermark. With a `preload`, the main inputs wait for the side inputs.
  void hold_back(Holdback::Lever lever, std::size_t most_ahead, std::optional<Preload> preload);
  // For one that may go idle.
  void add_urger(std::size_t input, Urger urger);

  Task<Decision> decide(Gatherers& inputs, Round& round);

  // Its watermark and then each input's, for a checkpoint. It may be given only the first.
  std::vector<Nanos> save() const;
  void load(std::span<const Nanos> saved);

 private:
  struct Input {
    Nanos watermark = kNoTime;        // The last before its end.
    std::uint64_t settled_index = 0;  // At that.
    bool may_idle = false;
    bool idle = false;
    std::list<std::pair<Nanos, std::size_t>> ahead;  // The watermark and bytes of such rounds.
    std::size_t bytes_ahead = 0;
  };

  bool has_ended() const;  // With its main inputs.
  void note_round(std::size_t index, const Round& round);
  Decision decision(const Gatherers& inputs, std::size_t input);
  void work_lever(std::size_t furthest_behind, std::size_t awaited);

  InputTurns turns_;
  std::vector<Input> inputs_;
  std::size_t main_inputs_;
  Duration tick_;
  Holdback::Watch sources_;              // Of its main inputs.
  std::optional<Preload> preload_;       // Until it is over.
  std::optional<std::string> unloaded_;  // The source that cut that short.
  bool takes_turns_;
  Meter* meter_;
  Nanos watermark_ = kNoTime;
  weft::vector<std::pair<std::size_t, Urger>> urgers_;
  std::optional<Holdback::Lever> lever_;
  std::size_t most_ahead_ = 0;
};

// The watermark is the time of the round's values.
class Clock {
 public:
  Clock(std::size_t inputs, Duration resolution, Holdback::Watch sources)
      : turns_(inputs),
        resolution_(resolution.nanoseconds().count()),
        sources_(std::move(sources)) {}

  Task<Decision> decide(Gatherers& inputs, Round& round);

  Nanos watermark() const { return watermark_; }
  void go_on_from(Nanos watermark);

 private:
  Nanos time() const { return now().time_since_epoch().count() + offset_; }

  InputTurns turns_;
  Nanos resolution_;
  Holdback::Watch sources_;
  Nanos watermark_ = kNoTime;
  Nanos offset_ = 0;  // A checkpoint's clock may have started at another time than this one.
};

}  // namespace weft::internal
