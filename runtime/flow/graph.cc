// Building a flow's graph, and checking its arguments.
#include "weft/flow/internal/graph.h"

#include <map>
#include <stdexcept>
#include <utility>

#include "weft/flow/windows.h"

namespace weft {
namespace internal {

namespace {

Inputs add_to_each_input(const Inputs& inputs, Operator op) {
  const auto shared = std::make_shared<const Operator>(std::move(op));
  Inputs result;
  for (const NodePtr& input : inputs)
    result.push_back(std::make_shared<Node>(Node{shared, {input}}));
  return result;
}

Inputs join_inputs(const Inputs& inputs, Operator op) {
  if (inputs.empty()) throw_usage_error("weft: the flow was moved from");
  return {std::make_shared<Node>(Node{std::make_shared<Operator>(std::move(op)), inputs})};
}

Inputs as_one_input(const Inputs& inputs) {
  return inputs.size() > 1 ? join_inputs(inputs, {"merge", MergeOperator()}) : inputs;
}

Inputs relabel(const Inputs& inputs, const std::string& name, bool only_state) {
  std::map<const Operator*, std::shared_ptr<Operator>> renamed;
  Inputs result;
  for (const NodePtr& input : inputs) {
    std::shared_ptr<Operator>& op = renamed[input->op.get()];
    if (op == nullptr) op = std::make_shared<Operator>(*input->op);
    op->state_name = name;
    if (!only_state) op->name = name;
    const auto* const each = op->as<PerValueOperator>();
    const bool ends_join = each != nullptr && each->ends_join;
    result.push_back(std::make_shared<Node>(
        Node{op, ends_join ? relabel(input->inputs, name, /*only_state=*/true) : input->inputs,
             input->side_sinks}));
  }
  return result;
}

}  // namespace

Inputs source_node(std::string name, SourceOperator op) {
  if (op.chip == nullptr && op.make_reader == nullptr) {
    throw_usage_error("weft: a flow's source is an empty chip");
  }
  return {std::make_shared<Node>(
      Node{std::make_shared<Operator>(Operator{std::move(name), std::move(op)})})};
}

Inputs add_to_each(const Inputs& inputs, std::string name, PerValueOperator op) {
  return add_to_each_input(inputs, {std::move(name), std::move(op)});
}

Inputs add_to_each(const Inputs& inputs, std::string name, TimingOperator op) {
  return add_to_each_input(inputs, {std::move(name), std::move(op)});
}

Inputs add_to_all(const Inputs& inputs, std::string name, ClockOperator op) {
  return join_inputs(inputs, {std::move(name), op});
}

Inputs add_to_all(const Inputs& inputs, std::string name, KeyedOperator op) {
  return join_inputs(as_one_input(inputs), {std::move(name), std::move(op)});
}

Inputs add_to_all(const Inputs& inputs, std::string name, SinkOperator op) {
  return join_inputs(as_one_input(inputs), {std::move(name), std::move(op)});
}

Inputs as_join(const Inputs& keyed, std::size_t left_inputs, const std::string& terms) {
  Operator op = *keyed.front()->op;
  auto& join = std::get<KeyedOperator>(op.kind);
  join.left_inputs = left_inputs;
  if (!terms.empty()) join.terms = terms;
  return join_inputs(keyed.front()->inputs, std::move(op));
}

Inputs rename_last(const Inputs& inputs, const std::string& name) {
  return relabel(inputs, name, /*only_state=*/false);
}

Nanos checked_span(const char* what, Duration span, bool may_be_zero) {
  if (span.nanoseconds() > std::chrono::years(30) ||
      (span.nanoseconds().count() == 0 && !may_be_zero)) {
    throw std::invalid_argument("weft: in a flow, " + std::string(what) + " must be " +
                                (may_be_zero ? "" : "more than zero and ") + "at most 30 years");
  }
  return span.nanoseconds().count();
}

std::string span_text(Nanos span) { return absl::FormatDuration(absl::Nanoseconds(span)); }

std::string window_terms(const std::string& aggregator, Nanos length, Nanos step) {
  if (step == 0) return aggregator + " in sessions with a gap of " + span_text(length);
  return aggregator + " in windows of " + span_text(length) +
         (step == length ? "" : " every " + span_text(step));
}

void refuse_window_past_last_time() {
  throw std::out_of_range(
      "weft: a window ends after the last time that the flow's type of time can hold. Give "
      "flow::timed a wider type");
}

void check_unit(Nanos span, Nanos unit) {
  if (span % unit == 0) return;
  throw std::invalid_argument(
      "weft: a window's length, step or gap is not a whole number of the flow's unit of time, "
      "which is " +
      std::to_string(unit) + " ns. Give flow::timed a finer type of time");
}

}  // namespace internal

flow::Windows flow::sliding(Duration length, Duration step) {
  constexpr internal::Nanos kMostOverlap = 10'000;
  const Windows windows(internal::checked_span("a window's length", length),
                        internal::checked_span("a window's step", step));
  if (windows.step_ > windows.length_ || windows.length_ / windows.step_ > kMostOverlap) {
    throw std::invalid_argument(
        "weft: flow::sliding needs a step from a ten-thousandth of its length to all of it");
  }
  return windows;
}

flow::Windows flow::sessions(Duration gap) {
  return {internal::checked_span("a session's gap", gap), 0};
}

}  // namespace weft
