// A flow's graph, cut into the fibres that will run it and joined by channels.
#pragma once

#include <cstddef>
#include <memory>
#include <vector>

#include "runtime/flow/lane.h"
#include "runtime/flow/outline.h"

namespace weft::internal {

struct Layout {
  // A chip or a reader, whose values are dealt to the lanes. With neither, it only sets the pace of
  // lanes that generate their own, so that they agree on the round of a barrier.
  struct Source {
    RecipePtr chip;
    const Codec* codec;
    std::size_t per_lane;
    Meter* meter;
    Slot slot;
    std::shared_ptr<Reader> reader;
    Outlets outlets = {};
    Seat* seat = nullptr;
  };

  // One that is given the values of all the lanes.
  struct Sink {
    RecipePtr chip;  // Null for the flow's own output.
    const Codec* codec;
    bool by_time;
    Meter* meter;
    Slot slot;
    std::vector<std::unique_ptr<Link>> links;  // If it is all plain functions.
    Inlets inlets = {};
    std::unique_ptr<Writer> writer = nullptr;
    Seat* seat = nullptr;
  };

  std::vector<Source> sources;
  std::vector<std::vector<Lane>> segments;
  std::vector<Sink> sinks;
};

// It adds a meter for each operator.
Layout lay_out(const Outline& outline, std::size_t lanes, bool checkpointed, Meters& meters);

}  // namespace weft::internal
