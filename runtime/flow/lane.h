// One lane of a segment: a fibre that takes each round through a tree of steps.
#pragma once

#include <cstddef>
#include <variant>

#include "runtime/flow/drain.h"
#include "runtime/flow/intake.h"
#include "runtime/flow/pace.h"
#include "runtime/flow/sender.h"
#include "runtime/flow/stage_step.h"

namespace weft::internal {

struct Lane {
  struct Step {
    static constexpr std::size_t kIntake = ~std::size_t{0};

    std::size_t input;  // The step whose values it takes. It comes earlier.
    Meter* meter;
    std::variant<StageStep, Sender, Drain> does;
    bool sized_by_source = false;  // No key comes between it and the source of this segment.
    bool takes_late = false;       // Its input's late values, once a round, and not its results.
  };

  Intake intake = {};
  weft::vector<Step> steps = {};
  ValueSize* value_size = nullptr;  // If its first step is a source's.

  // In a checkpointed job.
  Seat* seat = nullptr;
  Slot intake_slot = {};
};

Task<> run_lane(Lane lane);

}  // namespace weft::internal
