// A flow without its types: a graph of operators, each of which can make a stage for a lane.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <typeinfo>
#include <variant>
#include <vector>

#include "weft/chips/chip.h"
#include "weft/chips/internal/fusion.h"
#include "weft/core/clock.h"
#include "weft/flow/internal/schema.h"
#include "weft/flow/internal/stage.h"

namespace weft::internal {

// How a source's values come off a channel. It gives null at the end. After the first value, it may
// take many turns to gather more.
struct SourceCodec {
  const ValueOps* ops;
  Task<BatchPtr> (*read)(const Endpoint<kRead>& in, std::size_t most, std::size_t most_bytes,
                         std::function<void()> on_first);
};

// How a sink's go onto one, or into its functions.
struct SinkCodec {
  const ValueOps* ops;
  // False if nobody reads them, in which case the fibre is destroyed unless it `survives`.
  Task<bool> (*write)(const Endpoint<kWrite>& out, Batch& batch, bool survives);
  void (*push)(Link& sink, Batch& batch);
};

class SchemaBuilder;

// For values that wait in front of an operator until its other inputs have caught up.
struct HeldValues {
  bool savable;
  TypeIndex (*describe)(SchemaBuilder& builder);
  std::string (*format_1_shape)();
  BatchPtr (*make_batch)();
  void (*save)(Saver& saver, const Batch& batch, std::size_t row);
  std::size_t (*load)(Loader& loader, Batch& batch);  // It adds one value, and gives its bytes.
};

class Reader;

// It runs a chip, or else a `Reader`.
struct SourceOperator {
  RecipePtr chip = nullptr;
  const SourceCodec* codec = nullptr;
  std::function<std::shared_ptr<Reader>()> make_reader = nullptr;
  MakeStage make = nullptr;  // It makes the values from what the reader gives, if those differ.
  std::string address = {};  // Of what it reads, unless that is a file.
  std::string terms = {};    // What decides where it ends.
  std::string path = {};     // Of the file that it reads.
  bool follows = false;      // It expects that to be written, and perhaps emptied.
  std::string kind = {};     // If it has an address or a path.
  bool has_partitions = false;
  bool can_go_back = true;
};

// One side of what an operator with keys reads, among its late values.
struct LateSide {
  const std::type_info* type;
  bool (*has)(Batch& late, std::size_t row);
  BatchPtr (*take)(Batch& late, Rows rows);
};

struct PerValueOperator {
  MakeStage make;
  bool pauses = false;
  bool multiplies = false;  // A value may have several results.
  bool drops_times = false;
  bool ends_join = false;       // A name for it is a name for the state before it.
  std::size_t least_round = 0;  // The values that keep it busy.
  // Set if it gives the late values of the `timed` before it, which are of that type.
  const std::type_info* late_type = nullptr;
  bool takes_late = false;  // Of the operator with keys before it, and not its results.
};

// It gives values their times.
struct TimingOperator {
  MakeStage make;
  Nanos lateness;  // Or disorder.
  bool keeps_stragglers;
  bool limits_jumps;
  Duration idle_after;  // No more than the next.
  Duration quiet_after;
};

// The same, by the clock. It merges its inputs.
struct ClockOperator {
  Duration resolution;
};

// It stands only in front of an operator that has keys, or a sink.
struct MergeOperator {
  // Its last so many are *side inputs*. Their values count as they come, and the other inputs wait
  // only until they have given what they had at the start, or been silent for `loaded_after`.
  std::size_t side_inputs = 0;
  bool broadcasts = false;  // Every lane gets those values.
  Duration loaded_after = Duration::infinite();
  Duration tick = Duration::infinite();  // The longest between its rounds.
};

// What an operator with keys does about stragglers.
struct Lateness {
  Deadline deadline = nullptr;
  std::string terms = {};  // They are the same only if the deadlines are.
  // What it needs to know of a value that has met the deadline.
  enum class Needs : std::uint8_t {
    kNothing,
    kMarks,        // To give the right results.
    kMarksToJudge  // It may yet be late.
  } needs = Needs::kMarks;
  bool triggers = false;             // It needs marks even if there are no stragglers.
  bool writes_stragglers = false;    // Of its own.
  std::vector<LateSide> sides = {};  // None if no value is ever late for it.
  // Whether a side flow gets that one of its late values. Null if none gets any.
  std::function<bool(Batch& late, std::size_t row)> is_read = nullptr;
};

struct Routing {
  bool may_combine = false;  // As in `StageSetup::combined`.
  bool repeatable = false;   // As in `Saving`.
};

// It keeps state by key, so values are shuffled to it.
struct KeyedOperator {
  // What the order of its values can change.
  enum class Order : std::uint8_t {
    kNothing,
    kOrderOfResults,
    kResults,
  };

  MakeStage make;
  std::function<StagePtr(Routing)> make_router;  // It sets `groups`.
  std::function<void(const Batch&, std::vector<std::uint64_t>&)> hash_keys;
  Order order;
  std::string terms;  // What its state depends on, besides types.
  std::vector<TableType> (*tables)();
  std::function<std::string()> format_1_shape;
  const HeldValues* held;
  bool windows = false;         // Its results have positions of their own, and not their values'.
  bool sides_apart = false;     // How the two sides of a join are interleaved changes nothing.
  std::size_t left_inputs = 0;  // Of a join.
  Lateness lateness = {};
  bool has_on_timer = false;
};

// It runs `chip`, or with none writes to the flow's own output.
struct SinkOperator {
  RecipePtr chip;
  const SinkCodec* codec;
  const HeldValues* held;  // Null if the flow's type has no times.
};

struct Operator {
  template <typename Kind>
  const Kind* as() const noexcept {
    return std::get_if<Kind>(&kind);
  }

  std::string name;
  std::variant<SourceOperator, PerValueOperator, TimingOperator, ClockOperator, MergeOperator,
               KeyedOperator, SinkOperator>
      kind;
  std::string own_name = name;  // What it was called before any `named`.
  std::string state_name = {};  // What `named` has called its state.
};

struct Node;
using NodePtr = std::shared_ptr<const Node>;

struct Node {
  std::shared_ptr<const Operator> op;
  std::vector<NodePtr> inputs = {};
  std::vector<NodePtr> side_sinks = {};  // They run in any job that has this node.
};

// Whether its values are still in the rounds of a source that has partitions.
bool has_partitions(const Node& node);

// The inputs of a flow stay apart for as long as they can, so that each has its own watermark.
using Inputs = std::vector<NodePtr>;

Inputs source_node(std::string name, SourceOperator op);
// An operator of each input.
Inputs add_to_each(const Inputs& inputs, std::string name, PerValueOperator op);
Inputs add_to_each(const Inputs& inputs, std::string name, TimingOperator op);
// One of them all.
Inputs add_to_all(const Inputs& inputs, std::string name, ClockOperator op);
Inputs add_to_all(const Inputs& inputs, std::string name, KeyedOperator op);
Inputs add_to_all(const Inputs& inputs, std::string name, SinkOperator op);
// The same operator with keys, once `change` has been made to it; or with that merge in front.
Inputs changed(const Inputs& keyed, const std::function<void(KeyedOperator&)>& change);
Inputs with_merge(const Inputs& keyed, const MergeOperator& merge);
Inputs rename_last(const Inputs& inputs, const std::string& name);

}  // namespace weft::internal
