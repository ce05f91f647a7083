// Testing operators a step at a time, on the calling thread, with no pool and no waiting.
//
//   flow::Harness test;
//   auto sales = test.input<Sale>();
//   auto totals = test.output(sales | flow::timed(&Sale::time) | flow::key_by(&Sale::user) |
//   steps); sales.push({5s, "ada", 300}); test.restart(); test.advance_watermark(60s);
//   EXPECT_EQ(totals.take().size(), 1);
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <utility>
#include <vector>

#include "weft/flow/context.h"
#include "weft/flow/stream.h"

namespace weft {
namespace internal {

class FlowRig;

Inputs add_rig_input(const std::shared_ptr<FlowRig>& rig);
void add_rig_output(FlowRig& rig, NodePtr sink, std::function<void(Batch&)> keep);
void push_to_rig(const Inputs& input, BatchPtr values);
void urge_rig(FlowRig& rig, Nanos watermark);

}  // namespace internal

namespace flow {

// It runs the very operators that a job would. Each call has had its whole effect when it returns,
// and throws if a function of yours did. Make all the inputs and outputs before any other call.
// Misuse throws `std::invalid_argument`.
//
// Its flows have no sources but its inputs, and no sinks: for late values use `Timed::with_late`.
// `idle_after` and `quiet_after` do nothing here, so move the watermark yourself.
class Harness {
 public:
  // A flow that has no times yet, and gives what you push.
  template <typename T>
  class Input : public Flow<T> {
   public:
    // One value, as a round of its own. The harness must still be there.
    void push(T value) const {
      auto batch = std::make_unique<internal::BatchOf<T>>();
      batch->add(std::move(value));
      internal::push_to_rig(internal::FlowAccess::inputs(*this), std::move(batch));
    }

   private:
    friend Harness;

    explicit Input(const std::shared_ptr<internal::FlowRig>& rig)
        : Flow<T>(internal::FlowAccess::make<T>(internal::add_rig_input(rig))) {}
  };

  // Where a flow's results gather.
  template <typename T>
  class Output {
   public:
    // Those since the last call, in order.
    std::vector<T> take() const { return std::exchange(*results_, {}); }

   private:
    friend Harness;

    std::shared_ptr<std::vector<T>> results_ = std::make_shared<std::vector<T>>();
  };

  Harness();

  // A new input; and the output of a flow that is made from its inputs.
  template <typename T>
  Input<T> input() {
    return Input<T>(rig_);
  }
  template <typename T, typename Time, typename KeyOf>
  Output<T> output(const Flow<T, Time, KeyOf>& flow) {
    using namespace internal;
    Output<T> out;
    add_rig_output(*rig_, sink_node<T, Time>(FlowAccess::inputs(flow), nullptr),
                   [results = out.results_](Batch& batch) {
                     for (auto& cell : BatchOf<T>::of(batch).cells)
                       results->push_back(std::move(cell.value));
                   });
    return out;
  }

  // Moves the watermark of every `timed` on to that time, unless it is there already.
  template <internal::EventTime Time>
  void advance_watermark(Time to) {
    internal::urge_rig(*rig_, internal::TimeCodec<Time>::to_nanos(to));
  }

  // The clock of `Context::clock` and `timed_by_clock` starts at zero, and moves only by this.
  void advance_clock(Duration by);

  // Saves every operator as a checkpoint would, and goes on with new ones that have only that.
  void restart();

  // Ends every input, which writes all the windows and fires all the timers.
  void finish();

 private:
  std::shared_ptr<internal::FlowRig> rig_;
};

}  // namespace flow
}  // namespace weft
