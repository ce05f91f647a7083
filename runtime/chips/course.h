// What chips make of the ends of streams: stopping a source that nobody reads, and failing a chip
// whose input was broken.
#pragma once

#include <atomic>
#include <cstddef>
#include <memory>
#include <stop_token>

#include "runtime/core/base/failure.h"
#include "runtime/core/scheduler/fibre.h"

namespace weft::internal {

// A source, and the row of channels that its values pass along. Once any of them has no reader, the
// source has no more to do.
struct Course {
  std::stop_source unwanted;
  std::atomic<std::size_t> deserted_at = 0;  // The furthest such channel.
  // The first whose writer has used `offer`, and so means to go on without a reader.
  std::atomic<std::size_t> offered_at = ~std::size_t{0};
  std::atomic<bool> cut_short = false;  // The source was stopped for it, and did not finish.
};

// Makes `channel` the one at `position` in `course`. Throws std::bad_alloc.
void add_to_course(ChannelState& channel, std::shared_ptr<Course> course, std::size_t position);

// Whether a chip in `fibre` is to fail when its input ends with `failure`.
bool breaks_chip(const Failure& failure, const Fibre& fibre) noexcept;

}  // namespace weft::internal
