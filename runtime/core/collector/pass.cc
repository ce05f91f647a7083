// What was garbage at the snapshot's moment stays garbage, so it can be settled one fibre at a
// time. Only a cancellation, a `close` or another pass can take a fibre first, and that changes its
// gate's version.
#include "runtime/core/collector/pass.h"

#include <algorithm>
#include <map>
#include <new>
#include <optional>

#include "runtime/core/base/random.h"
#include "runtime/core/base/signal_mask.h"
#include "runtime/core/channel/ending.h"
#include "runtime/core/collector/lock_up.h"
#include "runtime/core/collector/plan.h"
#include "runtime/core/collector/reclaimer.h"
#include "runtime/core/collector/sparing.h"
#include "runtime/core/scheduler/registry.h"
#include "runtime/core/scheduler/wake.h"

namespace weft::internal {
namespace {

// Gives the waiter, or an arm of the select at random, that will see the end of the stream.
Waiter* soft_waiter(const Fibre& fibre, std::size_t& arm_index) {
  if (fibre.waiter->kind != WaiterKind::kArm) return fibre.waiter;
  const std::span<Arm> arms = static_cast<Arm*>(fibre.waiter)->selection->arms();
  const auto count =
      static_cast<std::size_t>(std::ranges::count_if(arms, [](const Arm& it) { return it.soft; }));
  Worker* const worker = current_worker();
  Random unseeded(static_cast<std::uint64_t>(thread_state().passes.get()));
  std::size_t skipped = worker != nullptr ? worker->random(count) : unseeded.below(count);
  const auto arm =
      std::ranges::find_if(arms, [&](const Arm& it) { return it.soft && skipped-- == 0; });
  arm_index = static_cast<std::size_t>(arm - arms.begin());
  return &*arm;
}

// An end is final, so it closes the channel; or every channel, for a list of inputs.
void end_stream(const Holder& holder, const Gate& gate, const Failure& report) noexcept {
  Fibre& fibre = *holder.fibre;
  Waiter* soft = nullptr;
  race_point();
  {
    const Hold hold(gate.channel->lock);
    if (!gate.unchanged()) return;
    std::size_t winner = Selection::kAbandoned;
    soft = soft_waiter(fibre, winner);
    if (!gate.channel->withdraw(fibre, winner)) return;
  }
  soft->outcome = Outcome::kEnded;
  if (soft->kind != WaiterKind::kArm) {
    close_channel(*soft->channel, report);
  } else {
    const Arm& winner = static_cast<Arm&>(*soft);
    for (const Arm& arm : winner.selection->arms()) {
      if (arm.choice == winner.choice && has_endpoints(*arm.channel, opposite(arm.side))) {
        close_channel(*arm.channel, report);
      }
    }
  }
  fibre.resumption = Resumption::kAtEnd;
  wake_elsewhere(fibre);
}

// Nothing is destroyed until all are out of their buffers, since a destructor would change the
// gates.
void discard(const Snapshot& snapshot, std::span<const NodeId> buffers) {
  std::vector<Discarded> values(buffers.size());
  for (std::size_t i = 0; i < buffers.size(); ++i) {
    const Gate& gate = snapshot.gate(snapshot.holders[buffers[i]].gate);
    const Hold hold(gate.channel->lock);
    gate.channel->lock.order_after_holders();
    if (gate.unchanged()) values[i].take_all(*gate.channel);
  }
  const Failure cause(
      Failure::Kind::kLockUp,
      make_status(absl::StatusCode::kAborted,
                  "weft: lock-up: a stream was cut short, because its other end was in "
                  "a cycle of buffers or Traced objects that nothing could reach"));
  const SignalMask hosts(host_signal_mask());
  order_after(&kAtRest);
  const SeenAgain destructors;
  const Failure* const before = std::exchange(thread_state().discarding, &cause);
  passes_in_destructors.fetch_add(1, std::memory_order_relaxed);
  for (Discarded& some : values) some.destroy();
  passes_in_destructors.fetch_sub(1, std::memory_order_relaxed);
  thread_state().discarding = before;
  order_before(&kAtRest);
}

class Settlement {
 public:
  Settlement(Snapshot& snapshot, const Plan& plan, const PassOptions& options)
      : snapshot_(snapshot), plan_(plan), options_(options) {}

  // Until it is over, a `run` must not take the fibres that it has woken for live, and return.
  ~Settlement() {
    for (const auto& [set, work] : work_) {
      if (set != nullptr && work.settling) set->end_settling();
    }
  }

  void carry_out(PassResult& result) {
    for (const Plan::Step& step : plan_.steps) prepare(step, result);
    for (auto& [set, work] : work_) {
      work.settling = true;
      if (set != nullptr) set->begin_settling();
    }
    for (auto& [set, work] : work_) {
      if (set != nullptr && work.agenda != nullptr) set->offer_idle_chore(std::move(work.agenda));
      if (work.reclaimer == nullptr) continue;
      Reclaimer::start(std::move(work.reclaimer), snapshot_, set != nullptr ? set : options_.own);
    }
    for (const Plan::Step& step : plan_.steps) {
      if (!options_.only_reclaim) apply(step);
    }
  }

 private:
  struct Work {
    std::unique_ptr<Reclaimer> reclaimer;
    std::unique_ptr<Agenda> agenda;
    bool settling = false;
  };

  template <typename Test>
  bool any_holder(const Plan::Step& step, Test test) const {
    return std::ranges::any_of(plan_.knots[step.knot], [&](NodeId node) {
      return snapshot_.is_holder(node) && test(snapshot_.holders[node]);
    });
  }

  Failure report(const Plan::Step& step) {
    if (!describer_) describer_.emplace(snapshot_);
    return {Failure::Kind::kLockUp, describer_->lock_up(plan_.knots[step.knot], step.remedy,
                                                        plan_.targets_of(step).front())};
  }

  void prepare(const Plan::Step& step, PassResult& result) {
    const Remedy remedy = step.remedy;
    const bool reclaims = remedy == Remedy::kReclaim || remedy == Remedy::kReclaimPart ||
                          remedy == Remedy::kEmptyScope;
    if (options_.only_reclaim && !reclaims) return;
    if (remedy == Remedy::kDiscardNext) return;
    result.acted += step.count;
    result.discarded += remedy == Remedy::kDiscard ? step.count : 0;
    result.deferred += remedy == Remedy::kDefer ? 1 : 0;
    result.reclaimed += reclaims || remedy == Remedy::kDiscard ? step.count : 0;
    result.own_stuck |= options_.own != nullptr &&
                        any_holder(step, [&](const Holder& it) { return it.set == options_.own; });
    Work& work = work_[step.owner];
    if (reclaims || remedy == Remedy::kAbort) {
      if (work.reclaimer == nullptr) work.reclaimer = std::make_unique<Reclaimer>(plan_);
      const bool told = !reclaims || any_holder(step, [this](const Holder& it) {
        return it.principal ||
               (it.gate != kNoNode && snapshot_.gate(it.gate).kind >= ChannelKind::kMutex);
      });
      work.reclaimer->add(plan_, step, told ? report(step) : Failure());
    }
    // A seed leads to no parent, so a knot that has one is left to the next pass.
    if (!options_.follow_up || reclaims || step.owner == nullptr ||
        any_holder(step, [](const Holder& it) { return it.kind == Holder::kParent; })) {
      return;
    }
    if (work.agenda == nullptr) work.agenda = std::make_unique<Agenda>();
    work.agenda->begin_knot();
    for (const NodeId node : plan_.knots[step.knot]) {
      if (!snapshot_.is_holder(node) || snapshot_.holders[node].gate == kNoNode) continue;
      const Gate& gate = snapshot_.gate(snapshot_.holders[node].gate);
      work.agenda->add({gate.channel, gate.side, !snapshot_.holders[node].is_fibre()});
    }
  }

  // A destructor upstream may have handed it on, so it gets a snapshot of its own.
  void look_again(const Plan::Step& step) {
    std::vector<Seed> seeds;
    seeds.reserve(plan_.knots[step.knot].size());
    for (const NodeId node : plan_.knots[step.knot]) {
      if (!snapshot_.is_holder(node) || snapshot_.holders[node].gate == kNoNode) continue;
      ChannelState& channel = *snapshot_.gate(snapshot_.holders[node].gate).channel;
      const Hold hold(channel.lock);
      if (channel.traced) seeds.push_back({&channel, kWrite, true});  // Most have gone already.
    }
    if (options_.follow_up && !seeds.empty()) run_pass({.seeds = seeds}, {.follow_up = false});
  }

  void apply(const Plan::Step& step) {
    if (step.remedy == Remedy::kDiscard) discard(snapshot_, plan_.targets_of(step));
    if (step.remedy == Remedy::kDiscardNext) look_again(step);
    if (step.remedy == Remedy::kClose) {
      const Gate& gate = snapshot_.gate(plan_.targets_of(step).front());
      close_channel(*gate.channel, {}, gate.side, &gate.version);
    }
    if (step.remedy != Remedy::kEndStream) return;
    const Failure failure = report(step);
    if (!failure.is(Failure::Kind::kLockUp)) throw std::bad_alloc();
    for (const NodeId node : plan_.targets_of(step)) {
      end_stream(snapshot_.holders[node], snapshot_.gate(snapshot_.holders[node].gate), failure);
    }
  }

  Snapshot& snapshot_;
  const Plan& plan_;
  const PassOptions& options_;
  std::map<ActiveSet*, Work> work_;
  std::optional<Describer> describer_;
};

}  // namespace

PassResult run_pass(const SnapshotRequest& request, const PassOptions& options) {
  const Unseen unseen;
  const StalePointers stale;
  Snapshot snapshot = take_snapshot(request);
  const ActiveSet* const own = request.sets.size() > 1 ? options.own : nullptr;
  Plan plan = make_plan(snapshot, options.rounds, own);
  // A new plan may come to act on knots that lay below the spared ones.
  while (report_and_spare(snapshot, plan)) plan = make_plan(snapshot, options.rounds, own);
  thread_state().passes.add();

  const auto fibres =
      static_cast<std::size_t>(std::ranges::count_if(snapshot.holders, &Holder::is_fibre));
  PassResult result{
      .holders = snapshot.holders.size(),
      .other_items = snapshot.edges.size() - std::min(snapshot.edges.size(), 2 * fibres),
      .crowded = plan.crowded,
      .unsure = snapshot.unsure,
      .put_off = snapshot.put_off};
  const AdoptApart orphans(options.own == nullptr);
  Settlement(snapshot, plan, options).carry_out(result);
  return result;
}

SnapshotRequest whole_process() {
  SnapshotRequest request{.sets = registered_sets(), .buffers = SnapshotRequest::kAll};
  std::erase_if(request.sets, [](const std::shared_ptr<ActiveSet>& set) {
    const Worker* worker = current_worker();
    while (worker != nullptr && &worker->set() != set.get()) worker = worker->outer();
    return worker == nullptr && set->seeded() && !set->closed();
  });
  return request;
}

}  // namespace weft::internal
