#include "runtime/flow/late.h"

#include <algorithm>
#include <map>
#include <memory>
#include <set>
#include <utility>

#include "runtime/flow/outline.h"

namespace weft::internal {
namespace {

// The late values of one side and some inputs of an operator.
struct LateShare {
  bool has(Batch& late, std::size_t row) const {
    return inputs[late.positions[row].input % inputs.size()] && side.has(late, row);
  }

  LateSide side;
  std::vector<bool> inputs;
};

class LateStage final : public Stage {
 public:
  explicit LateStage(LateShare share) : share_(std::move(share)) {}

  Batch* run(Batches in, Front& front) override {
    const bool ends = front.watermark == kEndOfTime;
    if (!ends) front.watermark = kNoTime;
    if (in.empty() || std::exchange(paused_, false)) return nullptr;
    Batch& late = *in.front();
    std::vector<std::uint32_t> rows;
    for (std::uint32_t row = 0; row < late.size(); ++row) {
      if (share_.has(late, row)) rows.push_back(row);
    }
    out_ = share_.side.take(late, rows);
    if (ends && out_->size() > 0) {
      front.pause_at(out_->positions.back());
      front.watermark = kNoTime;
      paused_ = true;
    }
    return out_.get();
  }

 private:
  const LateShare share_;
  BatchPtr out_;
  bool paused_ = false;
};

class LateRouter {
  using Entry = Outline::Entry;

 public:
  explicit LateRouter(const std::vector<NodePtr>& sinks)
      : outline_(sinks), entries_(outline_.entries) {
    for (std::size_t keyed = 0; keyed < entries_.size(); ++keyed) {
      if (!entries_[keyed].finds_late) continue;
      for (std::size_t input = 0; input < outline_.feeders_of(entries_[keyed]).size(); ++input)
        route(keyed, input);
    }
  }

  // None if nothing is to change.
  std::vector<NodePtr> sinks() {
    std::vector<NodePtr> all;
    for (std::size_t index = 0; index < entries_.size() && !routes_.empty(); ++index) {
      if (entries_[index].op().as<SinkOperator>() != nullptr)
        all.push_back(nodes_of(index).front());
    }
    return all;
  }

 private:
  using Origin = std::pair<std::size_t, std::size_t>;  // An operator with keys, and its side.

  const KeyedOperator& keyed_at(std::size_t index) const {
    return *entries_[index].op().as<KeyedOperator>();
  }

  // The results of a window or a join by time are not those of any `timed`, whatever their type.
  bool passes_values_on(std::size_t index) const {
    const Entry& entry = entries_[index];
    if (entry.timings.contains(index)) return true;
    const auto* const keyed = entry.op().as<KeyedOperator>();
    return (keyed == nullptr || keyed->lateness.sides.empty()) &&
           std::ranges::all_of(Outline::main_inputs_of(entry),
                               [this](auto it) { return passes_values_on(it); });
  }

  // After an operator that mixes several, the first `timed` that has a side flow gets them all.
  // Those that let stragglers in come first, since the values came through one of them.
  void route(std::size_t keyed, std::size_t input) {
    const std::size_t feeder = outline_.feeders_of(entries_[keyed])[input];
    if (!passes_values_on(feeder)) return;
    const KeyedOperator& op = keyed_at(keyed);
    const std::size_t side = op.left_inputs > 0 && input >= op.left_inputs ? 1 : 0;
    bool found = false;
    std::set<std::pair<bool, std::size_t>> timings;
    for (const std::size_t it : entries_[feeder].timings)
      timings.emplace(!entries_[it].stragglers, it);
    for (const auto& [is_strict, timing] : timings) {
      for (std::size_t head = timing + 1; head < entries_.size(); ++head) {
        const auto* const each = entries_[head].op().as<PerValueOperator>();
        if (each == nullptr || each->late_type == nullptr ||
            entries_[head].inputs.front() != timing ||
            *each->late_type != *op.lateness.sides[side].type || leads_to(head, keyed)) {
          continue;
        }
        routes_[head][{keyed, side}].insert(input);
        found = true;
      }
      if (found) return;
    }
  }

  bool leads_to(std::size_t from, std::size_t to) const {
    std::set<std::size_t> seen;
    for (std::vector<std::size_t> left = {to}; !left.empty() && !seen.contains(from);) {
      const std::size_t index = left.back();
      left.pop_back();
      if (!seen.insert(index).second) continue;
      left.insert(left.end(), entries_[index].inputs.begin(), entries_[index].inputs.end());
      if (!routes_.contains(index)) continue;
      for (const auto& [origin, inputs] : routes_.at(index)) left.push_back(origin.first);
    }
    return seen.contains(from);
  }

  static NodePtr node_of(Operator op, Inputs inputs) {
    return std::make_shared<Node>(
        Node{std::make_shared<Operator>(std::move(op)), std::move(inputs)});
  }

  Inputs nodes_of(std::span<const std::size_t> indices) {
    Inputs all;
    for (const std::size_t index : indices) {
      const Inputs& own = nodes_of(index);
      all.insert(all.end(), own.begin(), own.end());
    }
    return all;
  }

  // An entry that works on each input apart now has a node for each.
  const Inputs& nodes_of(std::size_t index) {
    if (!nodes_.contains(index)) nodes_.emplace(index, rebuild(index));
    return nodes_.at(index);
  }

  Inputs rebuild(std::size_t index) {
    const Entry& entry = entries_[index];
    Operator op = entry.op();
    Inputs inputs = nodes_of(entry.inputs);
    if (op.as<PerValueOperator>() != nullptr || op.as<TimingOperator>() != nullptr) {
      for (NodePtr& input : inputs) input = std::make_shared<Node>(Node{entry.node->op, {input}});
      if (routes_.contains(index)) add_origins(index, inputs);
      return inputs;
    }
    if (auto* merge = std::get_if<MergeOperator>(&op.kind)) {
      merge->side_inputs = inputs.size() - nodes_of(Outline::main_inputs_of(entry)).size();
    } else if (inputs.size() > 1 && op.as<ClockOperator>() == nullptr) {
      inputs = {node_of({"merge", MergeOperator()}, std::move(inputs))};
    }
    if (auto* keyed = std::get_if<KeyedOperator>(&op.kind)) {
      keyed->left_inputs =
          nodes_of(std::span(outline_.feeders_of(entry)).first(keyed->left_inputs)).size();
      std::vector<LateShare> shares;
      for (const auto& [head, origins] : routes_) {
        for (const auto& [origin, own] : origins) {
          if (origin.first == index) shares.push_back(share_of(origin, own));
        }
      }
      keyed->lateness.is_read = [shares](Batch& late, std::size_t row) {
        return std::ranges::any_of(shares, [&](const LateShare& it) { return it.has(late, row); });
      };
    }
    return {node_of(std::move(op), std::move(inputs))};
  }

  // An input that could never give a value would hold back any time that the side flow is given.
  void add_origins(std::size_t head, Inputs& inputs) {
    const Entry& timing = entries_[entries_[head].inputs.front()];
    const TimingOperator& op = *timing.op().as<TimingOperator>();
    if (op.keeps_stragglers && !op.limits_jumps && outline_.deadline_of(timing) == nullptr)
      inputs.clear();
    for (const auto& [origin, own] : routes_.at(head)) {
      const auto make = [share = share_of(origin, own)](const StageSetup& /*setup*/) -> StagePtr {
        return std::make_unique<LateStage>(share);
      };
      const PerValueOperator step{.make = make, .drops_times = true, .takes_late = true};
      inputs.push_back(node_of({"late", step}, nodes_of(origin.first)));
    }
  }

  LateShare share_of(const Origin& origin, const std::set<std::size_t>& inputs) {
    LateShare share{keyed_at(origin.first).lateness.sides[origin.second], {}};
    const std::vector<std::size_t>& feeders = outline_.feeders_of(entries_[origin.first]);
    for (std::size_t input = 0; input < feeders.size(); ++input) {
      share.inputs.resize(share.inputs.size() + nodes_of(feeders[input]).size(),
                          inputs.contains(input));
    }
    return share;
  }

  const Outline outline_;
  const std::vector<Entry>& entries_;
  // By the first entry of a side flow: whose late values it gets, and of which of their inputs.
  std::map<std::size_t, std::map<Origin, std::set<std::size_t>>> routes_;
  std::map<std::size_t, Inputs> nodes_;
};

}  // namespace

std::vector<NodePtr> with_late_values_routed(const std::vector<NodePtr>& sinks) {
  std::vector<NodePtr> routed = LateRouter(sinks).sinks();
  return routed.empty() ? sinks : routed;
}

}  // namespace weft::internal
