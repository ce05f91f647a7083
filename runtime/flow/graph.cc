// Building a flow's graph, and checking its arguments.
#include "weft/flow/internal/graph.h"

#include <map>
#include <stdexcept>
#include <utility>

#include "weft/flow/internal/times.h"

namespace weft::internal {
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

bool follows_timing(const Node* node) {
  while (node->op->as<PerValueOperator>() != nullptr) node = node->inputs.front().get();
  return node->op->as<TimingOperator>() != nullptr;
}

// Partitions that have times are merged as several inputs would be.
Inputs as_one_input(const Inputs& inputs) {
  const bool is_one = inputs.empty() ||
                      (inputs.size() == 1 &&
                       !(has_partitions(*inputs.front()) && follows_timing(inputs.front().get())));
  return is_one ? inputs : join_inputs(inputs, {"merge", MergeOperator()});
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

bool has_partitions(const Node& node) {
  const Node* it = &node;
  while (it->op->as<PerValueOperator>() != nullptr || it->op->as<TimingOperator>() != nullptr) {
    it = it->inputs.front().get();
  }
  const auto* const source = it->op->as<SourceOperator>();
  return source != nullptr && source->has_partitions;
}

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

Inputs changed(const Inputs& keyed, const std::function<void(KeyedOperator&)>& change) {
  Operator op = *keyed.front()->op;
  change(std::get<KeyedOperator>(op.kind));
  return join_inputs(keyed.front()->inputs, std::move(op));
}

Inputs with_merge(const Inputs& keyed, const MergeOperator& merge) {
  const Inputs& before = keyed.front()->inputs;
  const bool has_one = before.front()->op->as<MergeOperator>() != nullptr;
  return join_inputs(join_inputs(has_one ? before.front()->inputs : before, {"merge", merge}),
                     *keyed.front()->op);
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

}  // namespace weft::internal
