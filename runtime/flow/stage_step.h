// The step that runs a stage, and keeps its counts.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string_view>
#include <utility>

#include "runtime/flow/shared_stage.h"

namespace weft::internal {

class StageStep {
 public:
  // Which of its operator's metrics it keeps. An operator may have several stages.
  struct Counts {
    bool in = false;
    bool out = false;
    bool watermark = false;
    std::function<bool(Batch&, std::size_t)> late_is_read = nullptr;  // As in `Lateness`.
  };

  // It has a `slot` if it may have state.
  StageStep(std::shared_ptr<SharedStage> shared, Counts counts, std::optional<Slot> slot,
            std::size_t lane)
      : shared_(std::move(shared)), counts_(std::move(counts)), slot_(slot), lane_(lane) {}

  Stage& stage() const { return *shared_->stage; }
  const std::shared_ptr<SharedStage>& shared() const { return shared_; }
  const std::optional<Slot>& slot() const { return slot_; }

  // Before it first sees some batches.
  void note_input(Batches in);
  // For a stage that does not wait. It throws ResourceExhausted if the job has passed its limit.
  Batch* run(Batches in, Front& front);
  // For one that does, after each call.
  void note_output(const Batch* out, const Front& front);

  void restore(Nanos watermark, std::string_view position);
  // Nothing if it has no state.
  std::optional<StatePart> save();

 private:
  void measure(bool ended);

  std::shared_ptr<SharedStage> shared_;
  Counts counts_;
  std::optional<Slot> slot_;
  std::size_t lane_;
  Nanos watermark_ = kNoTime;
  std::size_t state_bytes_ = 0;
  std::size_t unmeasured_ = 0;  // The values and calls since it last measured the state,
  std::size_t interval_ = 0;    // and how many it lets go by.
};

}  // namespace weft::internal
