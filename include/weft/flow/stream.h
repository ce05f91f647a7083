// `Flow<T>`, a recipe for a stream of values that are handled in batches on every worker; and
// `Job`, a flow with its sinks.
//
//   weft::flow::Job job = source | flow::map(parse) | flow::filter(wanted) | sink;
//   pool.spawn(job.with({.name = "clicks"}));
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <limits>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

#include "weft/chips/pipe.h"
#include "weft/flow/internal/codec.h"
#include "weft/flow/internal/graph.h"
#include "weft/flow/internal/held.h"
#include "weft/flow/internal/keys.h"
#include "weft/flow/state_view.h"

namespace weft {
namespace flow {

// The `Time` of a flow whose values have none.
struct Untimed {};

struct CheckpointOptions;

// For `Job::with`.
struct JobOptions {
  // The `flow` label of its metrics.
  std::string name = "flow";

  // The most bytes of state. Past it, the job fails with ResourceExhausted, naming the operator
  // that holds most. The values on their way between operators are kept to about half as much.
  //
  // The count sees into strings, containers, tuples, optionals, variants, and the members that a
  // type's `fields` or `serialize` names. It warns of any other type that may have memory on the
  // heap: give that a member `std::size_t heap_bytes() const`.
  std::size_t memory_limit = std::numeric_limits<std::size_t>::max();

  // Through which the host reads its state.
  std::optional<StateView> view = std::nullopt;
};

}  // namespace flow

namespace internal {

struct FlowAccess;

// The simulator makes these small, and gives a job on one worker several lanes.
struct Sizes {
  std::size_t lanes = 0;                             // Zero for one for each worker.
  std::size_t round_values = 16384;                  // The most, for each lane.
  std::size_t round_bytes = std::size_t{384} << 10;  // The same. It stays in a core's cache.
  std::size_t piece_bytes = std::size_t{1} << 20;
  std::size_t flight_bytes = std::size_t{16} << 20;  // In the rounds of all the sources.
  std::size_t ahead_bytes = std::size_t{8} << 20;    // Past the watermark, in each merge.
  std::size_t slice_bytes = std::size_t{256} << 10;  // Of state, that a worker saves at a time.
};

struct JobPlan {
  std::vector<NodePtr> sinks;
  flow::JobOptions options = {};
  std::shared_ptr<const flow::CheckpointOptions> checkpoints = nullptr;
  Sizes sizes = {};
  // Shown the hashes of the keys that come to each operator, by any worker.
  std::function<void(const std::string& name, std::span<const std::uint64_t>)> on_keys = nullptr;
};

// The chip that runs a job. It has an output pin of that type if `output` is given.
RecipePtr flow_recipe(JobPlan plan, const PinType* output);
std::string draw_flow(const std::vector<NodePtr>& ends);

template <typename T, typename Time>
NodePtr sink_node(const Inputs& inputs, RecipePtr chip) {
  SinkOperator op{std::move(chip), &kSinkCodec<T>, nullptr};
  if constexpr (!std::is_same_v<Time, flow::Untimed>) op.held = held_for_sink<T>();
  return add_to_all(inputs, "sink", std::move(op)).front();
}

}  // namespace internal

namespace flow {

// A flow is immutable and cheap to copy. `Time` is the type of its values' times, which `timed`
// sets, and `KeyOf` the function that `key_by` was given; so declare a variable for one with
// `auto`. A flow that one job uses twice is computed once, and its values are copied.
//
// Each worker has its own copy of every function, and the copies run at the same time.
template <typename T, typename Time = Untimed, typename KeyOf = internal::NoKey>
class Flow {
 public:
  using value_type = T;

  // Of whatever `source` writes.
  Flow(Source<T> source)
    requires std::is_same_v<Flow, Flow<T>>
      : inputs_(internal::source_node("source", {internal::ChipAccess::recipe(std::move(source)),
                                                 &internal::kSourceCodec<T>})) {}

  // Forgets the key, or the time and the key.
  template <typename OtherTime, typename OtherKey>
    requires(std::is_same_v<KeyOf, internal::NoKey> &&
             (std::is_same_v<Time, OtherTime> || std::is_same_v<Time, Untimed>))
  Flow(const Flow<T, OtherTime, OtherKey>& other) : inputs_(other.inputs_) {}

  // Its values, one at a time, for chips.
  operator Source<T>() const {
    return internal::ChipAccess::wrap<Source<T>>(internal::flow_recipe(
        {{internal::sink_node<T, Time>(inputs_, nullptr)}}, &internal::PinTraits<Out<T>>::kType));
  }

  operator Task<>() const {
    static_assert(internal::kNever<T>,
                  "This flow has no sink, so it cannot be run: pipe it into one, such as "
                  "weft::chips::procedure(f) or weft::flow::write_lines(path).");
    return {};
  }

 private:
  template <typename, typename, typename>
  friend class Flow;
  friend internal::FlowAccess;

  Flow(internal::Inputs inputs, KeyOf key_of)
      : inputs_(std::move(inputs)), key_of_(std::move(key_of)) {}

  internal::Inputs inputs_;
  [[no_unique_address]] KeyOf key_of_;
};

// A flow that has its sinks. It is a `Pipeline`: run, spawn or await it. It uses every worker of
// its pool, up to 64, and is always strict. An exception in any of its functions fails it, with a
// status that names the operator, and no window that is still open is written.
class Job : public Pipeline {
 public:
  // A copy that has these options in place of its own.
  [[nodiscard]] Job with(JobOptions options) const {
    internal::JobPlan plan = plan_;
    plan.options = std::move(options);
    return Job(std::move(plan));
  }

 private:
  friend internal::FlowAccess;

  explicit Job(internal::JobPlan plan)
      : Pipeline(internal::ChipAccess::wrap<Pipeline>(internal::flow_recipe(plan, nullptr))),
        plan_(std::move(plan)) {}

  internal::JobPlan plan_;
};

// The base of what stands to the right of a flow's `|`. Those can be piped together, too.
struct Step {};

}  // namespace flow

using flow::Flow;

namespace internal {

struct FlowAccess {
  template <typename T, typename Time = flow::Untimed, typename KeyOf = NoKey>
  static Flow<T, Time, KeyOf> make(Inputs inputs, KeyOf key_of = {}) {
    return {std::move(inputs), std::move(key_of)};
  }
  template <typename F>
  static const Inputs& inputs(const F& flow) {
    return flow.inputs_;
  }
  template <typename F>
  static const auto& key_of(const F& flow) {
    return flow.key_of_;
  }
  static flow::Job planned(JobPlan plan) { return flow::Job(std::move(plan)); }
  static flow::Job job(std::vector<NodePtr> sinks) { return planned({std::move(sinks)}); }
  static const JobPlan& plan(const flow::Job& job) { return job.plan_; }
  static const std::vector<NodePtr>& sinks(const flow::Job& job) { return job.plan_.sinks; }
};

template <typename T, typename Time, typename KeyOf>
Flow<T, Time, KeyOf> as_flow(Flow<T, Time, KeyOf> flow) {
  return flow;
}
template <typename T>
Flow<T> as_flow(Source<T> source) {
  return Flow<T>(std::move(source));
}

// `Apply` takes a flow, and gives what follows from it.
template <typename Apply>
struct StepOf : flow::Step {
  explicit StepOf(Apply function) : apply(std::move(function)) {}
  Apply apply;
};

template <typename S>
concept FlowStep = std::is_base_of_v<flow::Step, S>;

template <typename KeyOf>
using KeyAfterMap = std::conditional_t<std::is_same_v<KeyOf, NoKey>, NoKey, LostKey>;

}  // namespace internal

namespace flow {

template <typename T, typename Time, typename KeyOf, internal::FlowStep S>
[[nodiscard]] auto operator|(Flow<T, Time, KeyOf> flow, const S& step) {
  return step.apply(std::move(flow));
}

template <typename T, internal::FlowStep S>
[[nodiscard]] auto operator|(Source<T> source, const S& step) {
  return step.apply(Flow<T>(std::move(source)));
}

template <internal::FlowStep S, typename Right>
[[nodiscard]] auto operator|(S left, Right right) {
  return internal::StepOf([left = std::move(left), right = std::move(right)](auto flow) {
    return left.apply(std::move(flow)) | right;
  });
}

// The sink is called by one fibre at a time, with the values in the flow's order: see `merge`.
template <typename T, typename Time, typename KeyOf, typename Read>
[[nodiscard]] Job operator|(const Flow<T, Time, KeyOf>& flow, Sink<Read> sink) {
  static_assert(std::is_same_v<T, Read>,
                "The flow's values are of one type, and the sink reads another. Put a flow::map "
                "between them, or take the value as const auto&.");
  using internal::FlowAccess;
  if (!sink) internal::throw_usage_error("weft: a flow's sink is an empty chip");
  return FlowAccess::job({internal::sink_node<T, Time>(
      FlowAccess::inputs(flow), internal::ChipAccess::recipe(std::move(sink)))});
}

template <typename T, typename Time, typename KeyOf, typename Read, typename U>
[[nodiscard]] Source<U> operator|(const Flow<T, Time, KeyOf>& flow, Transducer<Read, U> chip) {
  return Source<T>(flow) | std::move(chip);
}

template <typename T, typename Time, typename KeyOf, typename Make>
[[nodiscard]] auto operator|(const Flow<T, Time, KeyOf>& flow, internal::Untyped<Make> chip) {
  return flow | std::move(chip).template with_input<T>();
}

// Names the operator on its left, for errors, metrics and drawings. If that keeps state, the name
// finds the state in a checkpoint, however the job has changed, and in a `StateView`.
inline auto named(std::string name) {
  return internal::StepOf([name = std::move(name)]<typename T, typename Time, typename KeyOf>(
                              Flow<T, Time, KeyOf> flow) {
    using internal::FlowAccess;
    return FlowAccess::make<T, Time>(internal::rename_last(FlowAccess::inputs(flow), name),
                                     FlowAccess::key_of(flow));
  });
}

// The operators and how values pass between them, for Graphviz.
inline std::string to_dot(const Job& job) {
  return internal::draw_flow(internal::FlowAccess::sinks(job));
}
template <typename T, typename Time, typename KeyOf>
std::string to_dot(const Flow<T, Time, KeyOf>& flow) {
  return internal::draw_flow(internal::FlowAccess::inputs(flow));
}

}  // namespace flow
}  // namespace weft
