// The step that gives a flow's values to a sink.
#pragma once

#include <atomic>
#include <cstddef>
#include <memory>
#include <vector>

#include "runtime/chips/course.h"
#include "runtime/flow/checkpointer.h"

namespace weft::internal {

// Whether a job's sinks still want values.
struct Demand {
  std::shared_ptr<Course> course = std::make_shared<Course>();
  std::size_t sinks = 0;
  std::atomic<std::size_t> sinks_ended = 0;
  std::atomic<std::size_t> sinks_served = 0;  // Those that have had all, or want no more.
};

struct Drain {
  Task<> take(Batches in, const Front& front, const Round& round, Meter& meter);

  // If so, its lane needs a scope of its own: a checkpoint waits for what its functions spawn.
  bool counts_fibres() const { return checkpointer != nullptr && !links.empty(); }

  const SinkCodec* codec;
  // It has one of these three: a sink that is all plain functions; one that takes part in
  // checkpoints, and outlives the job; or the way to a chip, or to the flow's own output.
  std::vector<std::unique_ptr<Link>> links;
  Writer* writer = nullptr;
  Endpoint<kWrite> out = {};

  Demand* demand = nullptr;
  Checkpointer* checkpointer = nullptr;
  bool wanted = true;
  bool served = false;
};

}  // namespace weft::internal
