// The step that runs a stage, and keeps its counts.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <utility>

#include "runtime/flow/image.h"
#include "runtime/flow/meter.h"

namespace weft::internal {

class StageStep {
 public:
  // Which of its operator's metrics it keeps. An operator may have several stages.
  struct Counts {
    bool in = false;
    bool out = false;
    bool watermark = false;
  };

  // It has a `slot` if it may have state.
  StageStep(StagePtr stage, Counts counts, std::optional<Slot> slot)
      : stage_(std::move(stage)), counts_(counts), slot_(slot) {}

  Stage& stage() const { return *stage_; }
  const std::optional<Slot>& slot() const { return slot_; }

  // Before it first sees some batches, and after each call. The second throws ResourceExhausted if
  // the job has passed its limit.
  void note_input(Batches in, Meter& meter);
  void note_output(const Batch* out, const Front& front, Meter& meter);

  // Nothing if it has no state.
  std::optional<StatePart> save();

 private:
  void measure(bool ended, Meter& meter);

  StagePtr stage_;
  Counts counts_;
  std::optional<Slot> slot_;
  std::size_t state_bytes_ = 0;
  std::size_t saved_bytes_ = 0;
  std::size_t unmeasured_ = 0;  // The values and calls since it last measured the state,
  std::size_t interval_ = 0;    // and how many it lets go by.
};

}  // namespace weft::internal
