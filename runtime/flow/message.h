// What passes between the segments of a running flow.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <variant>
#include <vector>

#include "runtime/flow/meter.h"
#include "weft/core/vector.h"

namespace weft::internal {

enum class Barrier : std::uint8_t {
  kNone,
  kSave,
  kSaveAndStop,  // No round follows it.
};

// It goes with the end of a source's round, along the first lane of every segment. So its channel
// ends when every sink has had all that came of that round.
struct Receipt {
  Out<std::monostate> out = {};
  // The source is not silent while this lives. Whatever listens for silence drops it.
  std::shared_ptr<void> work = nullptr;
};

// One piece of a round, from one lane to another.
struct Message {
  BatchPtr batch = nullptr;  // Null if it has no values.
  Front front = {};
  std::size_t bytes = 0;             // Of the whole piece, with what went to the other lanes.
  Barrier barrier = Barrier::kNone;  // It follows the round's values.
  bool idle = false;                 // Its input is silent, and may be urged on. See idle.h.
  bool caught_up =
      false;  // After this round, its sources have given all that they had at the start.
  Receipt receipt = {};
};

using Inlets = weft::vector<In<Message>>;
using Outlets = weft::vector<Out<Message>>;

// One lane's part of a round. All but the batches and the receipt is the same in every lane.
struct Round {
  bool is_last() const { return watermark == kEndOfTime || barrier == Barrier::kSaveAndStop; }

  std::vector<BatchPtr> batches;
  Nanos watermark = kNoTime;
  std::size_t bytes = 0;
  Barrier barrier = Barrier::kNone;
  bool idle = false;
  bool caught_up = false;
  bool clock_waits = false;
  Position settled;  // After a merge: no value at or before this is still to come.
  Receipt receipt;
  // As in `Front`.
  std::shared_ptr<const PartitionNews> news;
  std::uint64_t settled_index = Front::kAnyIndex;
};

// The first lane's choice for a round, which the others follow.
struct Decision {
  static constexpr std::size_t kNoInput = ~std::size_t{0};

  std::size_t input = kNoInput;
  Nanos watermark = kNoTime;
  Barrier barrier = Barrier::kNone;
  bool idle = false;
  bool caught_up = false;
  Position settled = {};
  bool is_side = false;      // The input is a side input, whose times and positions do not count.
  bool clock_waits = false;  // As in `Front`.
  bool keeps_partitions = false;  // The rounds are still those of the input's source.
};

}  // namespace weft::internal
