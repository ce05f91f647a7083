// A random graph of every operator, beside what the model says that it gives.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <string>
#include <vector>

#include "stress/driver.h"
#include "stress/flow_edition.h"
#include "weft/flow/checkpoint.h"

namespace stress {

// How many of a flow's values there are, and the most that there have been.
struct Census {
  static inline std::atomic<std::int64_t> alive = 0;
  static inline std::atomic<std::int64_t> peak = 0;
};

struct FlowGraph {
  // Gives a sink that should get these lines: in that order, if it is `ordered`.
  using MakeSink = std::function<weft::Sink<std::string>(std::vector<std::string>, bool ordered)>;

  // Its input files go in `folder`. If it is to be `replayable`, no source is a chip.
  FlowGraph(std::uint64_t seed, const Edition& edition, const std::string& folder, bool replayable,
            const MakeSink& make_sink);

  std::vector<weft::internal::NodePtr> sinks;
  std::vector<weft::flow::Upgrade> upgrades;
  std::string description;
  std::size_t stages = 0;       // Counted for each input that they have.
  std::size_t kept_values = 0;  // The most that its state and its sources could have.
};

}  // namespace stress
