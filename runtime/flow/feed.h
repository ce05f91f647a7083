// The fibre that deals a source's values to the lanes.
#pragma once

#include <cstddef>
#include <memory>
#include <variant>

#include "runtime/flow/checkpointer.h"
#include "runtime/flow/drain.h"
#include "runtime/flow/pace.h"

namespace weft::internal {

struct Feed {
  std::shared_ptr<Reader> reader;
  Meter* meter;
  Slot slot;
  Pace pace;
  Holdback* holdback;
  std::size_t number;        // In that.
  In<std::monostate> wakes;  // From the merges, the checkpointer and the reader.
  Outlets outlets = {};
  Seat* seat = nullptr;
  const Demand* demand = nullptr;
  bool feeds_join = false;  // One that goes by event time.
};

Task<> run_feed(Feed feed);

// A reader of what a chip writes to `in`. It cannot be replayed.
std::shared_ptr<Reader> channel_reader(Endpoint<kRead> in, const SourceCodec& codec);

}  // namespace weft::internal
