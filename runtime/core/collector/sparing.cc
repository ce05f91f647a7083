#include "runtime/core/collector/sparing.h"

#include <memory>
#include <optional>
#include <utility>

#include "runtime/core/collector/lock_up.h"
#include "runtime/core/scheduler/worker.h"

namespace weft::internal {
namespace {

struct LockUpReport final : Chore {
  bool advance(Worker& worker) noexcept override {
    worker.set().report(Warning::kLockUp, site, [this] { return failure.status(); });
    return false;
  }

  Failure failure;
  std::source_location site;
};

// Gives its owner, if it is still waiting and has not been reported.
std::shared_ptr<ActiveSet> claim_report(const Holder& holder, const Gate& gate) {
  const Hold hold(gate.channel->lock);
  if (!gate.unchanged() || holder.fibre->is(Fibre::kReported)) return nullptr;
  holder.fibre->role.fetch_or(Fibre::kReported, std::memory_order_relaxed);
  return holder.fibre->group().shared_owner();
}

}  // namespace

bool report_and_spare(Snapshot& snapshot, const Plan& plan) {
  std::optional<Describer> describer;
  std::vector<NodeId> spared;
  for (const Plan::Step& step : plan.steps) {
    // A knot that waits for others is judged when they have been dealt with.
    if (step.remedy == Remedy::kClose || step.remedy == Remedy::kDefer) continue;
    bool reported = false;
    for (const NodeId node : plan.knots[step.knot]) {
      if (!snapshot.is_holder(node) || !snapshot.holders[node].spared) continue;
      spared.push_back(node);
      const Holder& holder = snapshot.holders[node];
      if (holder.kind != Holder::kWaiter) continue;
      const std::shared_ptr<ActiveSet> owner = claim_report(holder, snapshot.gate(holder.gate));
      if (owner == nullptr || std::exchange(reported, true)) continue;
      if (!describer) describer.emplace(snapshot);
      auto report = std::make_unique<LockUpReport>();
      report->failure = {Failure::Kind::kLockUp,
                         describer->lock_up(plan.knots[step.knot], step.remedy, node)};
      report->site = holder.site;
      std::unique_ptr<Chore> chore = std::move(report);
      owner->post(chore);
    }
  }
  for (const NodeId node : spared) snapshot.holders[node].root = true;
  return !spared.empty();
}

}  // namespace weft::internal
