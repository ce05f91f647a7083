// A flow without its types: a graph of operators, each of which can make a stage for a lane.
//
// A running flow has a *lane* for each worker, and goes in *rounds*. In each, every lane takes one
// batch through the stages, and then knows the watermark. The values of a round are in the order of
// the lanes. runtime/flow/README.md has the rest.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <span>
#include <string>
#include <typeinfo>
#include <vector>

#include "weft/chips/chip.h"
#include "weft/chips/internal/fusion.h"
#include "weft/core/clock.h"
#include "weft/flow/internal/batch.h"

namespace weft::internal {

// Batches that are not empty. There are several only after a shuffle.
using Batches = std::span<Batch* const>;

class Saver;
class Loader;
class Stage;

// Each lane's stage of one operator.
using Peers = std::span<Stage* const>;

// One lane's instance of an operator.
class Stage {
 public:
  virtual ~Stage() = default;

  // Does a round. It may change the batches, and give one of them back; or give one of its own,
  // which is the caller's to change until the next round; or null. It may lower `watermark`, or set
  // it.
  virtual Batch* run(Batches /*in*/, Nanos& /*watermark*/) { return nullptr; }

  // The same, for an operator that `waits`.
  virtual Task<Batch*> run_waiting(Batches /*in*/, Nanos& /*watermark*/) { return {}; }

  virtual StateSize measure() const { return {}; }

  // Between two rounds, writes its state for a checkpoint.
  virtual void save(Saver& /*saver*/) const {}

  // Before the first round, reads what one lane saved, and shares it out among `peers`. There may
  // be more or fewer of those than saved.
  virtual void load(Loader& /*loader*/, Peers /*peers*/) {}
};

using StagePtr = std::unique_ptr<Stage>;

class Meter;

struct StageSetup {
  std::size_t lanes;
  std::size_t lane;
  bool writes_positions;          // Something downstream needs them.
  std::shared_ptr<void>& shared;  // Between the lanes of one node. Lane 0 is made first.
  Meter& meter;
  bool reads_positions;  // Otherwise any that it gets are for another operator, and not in order.
};

// How a source's values come off a channel, and a sink's go onto one.
struct Codec {
  const ValueOps* ops;
  Task<BatchPtr> (*read)(const Endpoint<kRead>& in, std::size_t most);  // Null at the end.
  // False if nobody reads them, in which case the fibre is destroyed unless it `survives`.
  Task<bool> (*write)(const Endpoint<kWrite>& out, Batch& batch, std::size_t from, std::size_t to,
                      bool survives);
  void (*push)(Link& sink, Batch& batch, std::size_t from, std::size_t to);
};

// What an operator's saved state looks like.
struct Shape {
  std::string text;
  const std::type_info* unsavable = nullptr;  // The first type in it that cannot be saved.
};

struct HeldValues {
  void (*describe)(Shape& shape);
  void (*save)(Saver& saver, const Batch& batch);
  BatchPtr (*load)(Loader& loader);
};

class Reader;

struct Operator {
  enum class Kind : std::uint8_t {
    kGenerate,  // Its stage needs no input.
    kSource,    // It runs `chip`, or a `Reader`.
    kPerValue,
    kTiming,  // It gives values their times.
    kClock,   // The same, by the clock; it merges its inputs.
    kMerge,
    kWindow,  // These two keep state by key, so values are shuffled to them.
    kProcess,
    kSink,  // It runs `chip`, or with none writes to the flow's own output.
  };

  // When a keyed operator must get its values in an order that is always the same.
  enum class Order : std::uint8_t {
    kNever,
    kForDownstream,  // It affects only the order of its results.
    kAlways,
    kWithMarks,  // And it needs to know each value's watermark.
  };

  Kind kind = Kind::kPerValue;
  std::string name;
  std::function<StagePtr(const StageSetup&)> make = nullptr;
  bool waits = false;
  bool drops_times = false;

  // Makes the stage that sets `groups`, if there are several lanes. With none, all go to one lane.
  std::function<StagePtr()> make_router = nullptr;
  Order order = Order::kNever;

  RecipePtr chip = nullptr;
  const Codec* codec = nullptr;
  std::size_t per_lane = 0;  // The most values of a source that a lane takes in a round.

  Duration patience = Duration::infinite();  // `idle_after`, or a clock's resolution.

  std::function<std::shared_ptr<Reader>()> make_reader = nullptr;
  std::function<void(Shape&)> describe = nullptr;  // With whatever else its state depends on.
  const HeldValues* held = nullptr;                // For an operator that may need a sorter.
};

struct Node;
using NodePtr = std::shared_ptr<const Node>;

struct Node {
  std::shared_ptr<const Operator> op;
  std::vector<NodePtr> inputs = {};
  std::vector<NodePtr> side_sinks = {};  // They run in any job that has this node.
};

// The inputs of a flow stay apart for as long as they can, so that each has its own watermark.
using Inputs = std::vector<NodePtr>;

Inputs source_node(Operator op);
// An operator of each input.
Inputs add_to_each(const Inputs& inputs, Operator op);
// One of them all.
Inputs add_to_all(const Inputs& inputs, Operator op);
Inputs rename_last(const Inputs& inputs, const std::string& name);

}  // namespace weft::internal
