// The fibres at a job's edges, which deal a source's values to the lanes and gather those for a
// sink.
#pragma once

#include <atomic>
#include <cstddef>
#include <memory>

#include "runtime/chips/course.h"
#include "runtime/flow/layout.h"

namespace weft::internal {

// Whether a job's sinks still want values.
struct Demand {
  std::shared_ptr<Course> course = std::make_shared<Course>();
  std::size_t sinks = 0;
  std::atomic<std::size_t> sinks_ended = 0;
};

// `in` is what the source's chip writes, if it has one.
Task<> deal(Layout::Source source, Endpoint<kRead> in);

// A sink that has neither links nor a writer reads `out`. The writer must outlive the job.
Task<> gather(Layout::Sink sink, Writer* writer, Endpoint<kWrite> out, Demand* demand);

}  // namespace weft::internal
