// A flow's graph, cut into the fibres that will run it and joined by channels.
#pragma once

#include <cstddef>
#include <vector>

#include "runtime/flow/lane.h"
#include "runtime/flow/outline.h"

namespace weft::internal {

struct Layout {
  // A chip whose values are dealt to the lanes.
  struct Source {
    RecipePtr chip;
    const Codec* codec;
    std::size_t per_lane;
    Meter* meter;
    Outlets outlets;
  };

  // One that is given the values of all the lanes.
  struct Sink {
    RecipePtr chip;  // Null for the flow's own output.
    const Codec* codec;
    bool by_time;
    Meter* meter;
    Inlets inlets;
  };

  std::vector<Source> sources;
  std::vector<std::vector<Lane>> segments;
  std::vector<Sink> sinks;
};

// It adds a meter for each operator.
Layout lay_out(const Outline& outline, std::size_t lanes, Meters& meters);

}  // namespace weft::internal
