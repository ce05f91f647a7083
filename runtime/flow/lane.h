// One lane of a segment: a fibre that takes a round's batches through a tree of stages.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <variant>
#include <vector>

#include "runtime/flow/checkpointer.h"
#include "runtime/flow/meter.h"
#include "weft/core/vector.h"

namespace weft::internal {

// One round, from one lane to another. The last has the watermark `kEndOfTime`.
struct Message {
  BatchPtr batch;  // Null if it has no values.
  Nanos watermark = kNoTime;
  Barrier barrier = Barrier::kNone;  // It follows the values.
  bool idle = false;                 // Its input is silent, and may be urged on. See idle.h.

  bool has_values() const { return batch != nullptr && batch->size() > 0; }
};

using Inlets = weft::vector<In<Message>>;
using Outlets = weft::vector<Out<Message>>;

// A merge's choice for a round, which all its lanes follow.
struct Decision {
  static constexpr std::size_t kNoInput = ~std::size_t{0};

  std::size_t input = kNoInput;
  Nanos watermark = kNoTime;
  Barrier barrier = Barrier::kNone;
  bool idle = false;
};

// What the lanes of a watch, and the merges after it, tell its last lane.
struct WatchNotes {
  std::atomic<Nanos> urged_to = kNoTime;
  std::atomic<bool> had_values = false;
};

// A merge's way to the watch of an input that may go idle.
struct Urger {
  std::size_t input = 0;
  std::shared_ptr<WatchNotes> notes;
  Out<std::monostate> wake;
};

struct MergedInput {
  bool may_idle = false;
  bool may_be_held_back = false;
  Nanos first_watermark = kNoTime;
};

struct Lane {
  // Where a round comes from.
  enum class Head : std::uint8_t {
    kNothing,
    kEveryInlet,  // One message from each.
    kMerge,       // One from the inlet that is decided on.
    kClock,       // The same, and the watermark is the time of each value.
    kWatch,       // One from the only inlet, or none while that is idle.
  };

  struct Step {
    static constexpr std::size_t kHead = ~std::size_t{0};

    std::size_t input = kHead;
    bool copies = false;  // A later step has the same input.
    Meter* meter = nullptr;
    bool counts_in = false;
    bool counts_out = false;

    // It runs a stage, or else sends its input on. Among several outlets it goes by key group.
    StagePtr stage = nullptr;
    bool waits = false;
    bool numbers = false;  // It gives positions to values that have none.
    std::size_t first_outlet = 0;
    std::size_t outlets = 0;
    std::optional<Slot> slot = std::nullopt;  // If its stage may have state.

    // What it gave in this round.
    Batch* batch = nullptr;
    Nanos watermark = kNoTime;
    BatchPtr copy = nullptr;

    std::size_t state_bytes = 0;
    std::size_t saved_bytes = 0;
    std::int64_t values_until_measured = 0;
  };

  std::size_t index = 0;
  std::size_t lanes = 1;
  Head head = Head::kNothing;
  Inlets inlets = {};
  std::vector<Step> steps = {};
  Outlets outlets = {};

  // For a merge or a watch. The last lane has the `followers`, and the others have `decisions`.
  Meter* merge_meter = nullptr;
  std::vector<MergedInput> merged = {};
  Duration patience = Duration::infinite();  // `idle_after`, or a clock's resolution.
  weft::vector<Out<Decision>> followers = {};
  In<Decision> decisions = {};

  // In the last lane of a merge, and of a watch.
  weft::vector<Urger> urgers = {};
  In<std::monostate> urges = {};

  std::shared_ptr<WatchNotes> notes = nullptr;  // In each lane of a watch.

  bool generates = false;  // Its first step is its source, and says when it ends.

  // In a checkpointed job.
  Seat* seat = nullptr;
  Slot merge_slot = {};
  Nanos first_watermark = kNoTime;
  std::uint64_t first_batch = 0;
};

Task<> run_lane(Lane lane);

// Counts the time that `out` keeps the writer waiting.
Task<> send(const Out<Message>& out, Message message, Meter& meter);

}  // namespace weft::internal
