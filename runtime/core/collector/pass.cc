// What was garbage at the snapshot's moment stays garbage, so it can be settled one fibre at a
// time. Only a cancellation or another pass can take a fibre first, and that changes its gate's
// version.
#include "runtime/core/collector/pass.h"

#include <algorithm>
#include <limits>
#include <random>

#include "runtime/core/base/process.h"
#include "runtime/core/channel/block.h"
#include "runtime/core/collector/plan.h"
#include "runtime/core/scheduler/registry.h"
#include "runtime/core/scheduler/wake.h"

namespace weft::internal {
namespace {

// Gives the waiter, or an arm of the select at random, that will see the end of the stream.
Waiter* soft_waiter(const Fibre& fibre, std::size_t& arm_index) {
  if (fibre.waiter->kind != WaiterKind::kArm) return fibre.waiter;
  const std::span<Arm> arms = static_cast<Arm*>(fibre.waiter)->selection->arms();
  thread_local std::minstd_rand unseeded;
  const auto count = static_cast<std::size_t>(std::ranges::count(arms, true, &Arm::soft));
  Worker* const worker = current_worker();
  std::size_t skipped = worker != nullptr ? worker->random(count) : unseeded() % count;
  const auto arm =
      std::ranges::find_if(arms, [&](const Arm& it) { return it.soft && skipped-- == 0; });
  arm_index = static_cast<std::size_t>(arm - arms.begin());
  return &*arm;
}

// So that one more can be added under a spinlock.
template <typename T>
void make_room(std::vector<T>& list) {
  if (list.size() == list.capacity()) list.reserve(2 * list.size() + 1);
}

class Settlement {
 public:
  // Nothing is woken until all are off their channels, since a destructor would change the gates.
  ~Settlement() {
    race_point();
    wake_all(taken_);
    for (const auto& set : owners_) set->end_settling();
    for (Discarded& values : discarded_) values.destroy();
  }

  void apply(Action action, const Holder& holder, Gate& gate) {
    ChannelState& channel = *gate.channel;
    make_room(discarded_);
    make_room(owners_);
    race_point();
    const Hold hold(gate.channel->lock);
    if (!gate.unchanged()) return;
    // A fibre that was adopted during the snapshot may be in it twice, and have been taken already.
    if (holder.kind == Holder::kWaiter && !holder.fibre->parked_on(&channel)) return;
    if (action == Action::kPassOver) {
      holder.fibre->passed_over =
          std::min<int>(holder.passed_over + 1, std::numeric_limits<std::uint8_t>::max());
    } else if (action == Action::kDiscard) {
      discard(channel);
    } else {
      take(channel, *holder.fibre, action);
    }
    gate.version = gate.channel->version[gate.side];
  }

 private:
  void discard(ChannelState& channel) ABSL_NO_THREAD_SAFETY_ANALYSIS {
    discarded_.emplace_back().take_all(channel);
  }

  void take(ChannelState& channel, Fibre& fibre, Action action) ABSL_NO_THREAD_SAFETY_ANALYSIS {
    std::size_t winner = Selection::kAbandoned;
    Waiter* soft = action == Action::kEndStream ? soft_waiter(fibre, winner) : nullptr;
    // Before the fibre is seen to have left, so that its `run` does not close in between.
    if (owners_.empty() || owners_.back().get() != fibre.group().owner()) {
      owners_.emplace_back(fibre.group().shared_owner())->begin_settling();
    }
    if (!channel.withdraw(fibre, winner)) return;
    if (soft != nullptr) soft->outcome = Outcome::kEnded;
    fibre.resumption = soft != nullptr ? Resumption::kUnlessCancelled : Resumption::kCollected;
    taken_.push_back(fibre);
  }

  FibreList taken_;
  std::vector<std::shared_ptr<ActiveSet>> owners_;
  std::vector<Discarded> discarded_;
};

}  // namespace

PassResult run_pass(const SnapshotRequest& request, const ActiveSet* own) {
  Snapshot snapshot = take_snapshot(request);
  std::vector<Action> actions = plan(snapshot);
  if (own != nullptr && request.sets.size() > 1) keep_strangers(snapshot, *own, actions);
  thread_state().passes.add();

  PassResult result{.holders = snapshot.holders.size()};
  const AdoptApart orphans(own == nullptr);
  Settlement settlement;
  for (std::size_t node = 0; node < actions.size(); ++node) {
    const Action action = actions[node];
    const Holder& holder = snapshot.holders[node];
    if (action == Action::kKeep) continue;
    if (action == Action::kEndStream && request.young != nullptr) continue;
    result.own_stuck |= own != nullptr && holder.set == own;
    if (action == Action::kPassOver || action == Action::kDefer) {
      if (holder.kind != Holder::kWaiter) continue;
      ++result.passed_over;
      if (action == Action::kDefer) continue;
      result.longest_wait = std::max(result.longest_wait, holder.passed_over + 1);
    } else {
      ++result.settled;
      if (action != Action::kEndStream) ++result.reclaimed;
    }
    settlement.apply(action, holder, snapshot.gate(holder.gate));
  }
  return result;
}

SnapshotRequest whole_process() {
  SnapshotRequest request{.sets = registered_sets(), .buffers = true};
  std::erase_if(request.sets, [](const std::shared_ptr<ActiveSet>& set) {
    const Worker* worker = current_worker();
    while (worker != nullptr && &worker->set() != set.get()) worker = worker->outer();
    return worker == nullptr && set->seeded() && !set->closed();
  });
  return request;
}

}  // namespace weft::internal
