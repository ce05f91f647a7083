// A flow's graph, cut into the fibres that will run it and joined by channels.
#pragma once

#include <cstddef>
#include <deque>
#include <map>
#include <variant>
#include <vector>

#include "runtime/flow/feed.h"
#include "runtime/flow/lane.h"
#include "runtime/flow/outline.h"

namespace weft::internal {

// What the fibres of a job share. It outlives them.
struct Commons {
  Holdback holdback;
  std::deque<ValueSize> value_sizes;
  // They are made first of all, and so learn of any failure by being destroyed.
  std::map<const Operator*, std::shared_ptr<Reader>> readers;
};

struct Layout {
  struct Source {
    // Opens its reader, which is given a way to wake it.
    Task<> open(flow::Start start) const;

    Feed feed;  // It has no reader yet if the source is a chip.
    RecipePtr chip;
    const SourceCodec* codec;
    Out<std::monostate> wake;
  };

  // It is a segment of one lane.
  struct Sink {
    std::size_t segment;
    RecipePtr chip;  // Null for the flow's own output.
    Meter* meter;
    Slot slot;
  };

  Lane& lane_of(const Sink& sink) { return segments[sink.segment].front(); }
  Drain& drain_of(const Sink& sink) { return std::get<Drain>(lane_of(sink).steps.back().does); }
  // Each lane's, in order.
  std::map<Slot, std::vector<StageStep*>> steps_with_state();

  std::deque<Source> sources;
  std::deque<std::deque<Lane>> segments;
  std::vector<Sink> sinks;
};

// `plan.sizes` are the very ones to use. It adds a meter for each operator.
Layout lay_out(const Outline& outline, const JobPlan& plan, Commons& commons, Meters& meters);

}  // namespace weft::internal
