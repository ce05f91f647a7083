#include "runtime/core/collector/reclaimer.h"

#include <new>
#include <utility>

#include "runtime/core/channel/ending.h"
#include "runtime/core/collector/lock_up.h"
#include "runtime/core/scheduler/teardown.h"
#include "runtime/core/scheduler/wake.h"

namespace weft::internal {

void Reclaimer::add(const Plan& plan, const Plan::Step& step, Failure report) {
  Knot& knot = knots_.emplace_back();
  knot.node = plan.knots[step.knot].front();
  knot.remedy = step.remedy;
  knot.report = std::move(report);
  for (const NodeId node : plan.targets_of(step)) {
    victims_.push_back({{.disturbed = &knot.disturbed}, &knot, node});
  }
}

void Reclaimer::start(std::unique_ptr<Reclaimer> self, Snapshot& snapshot,
                      ActiveSet* owner) noexcept {
  if (owner != nullptr) {
    self->owner_ = owner->shared_from_this();
    owner->begin_settling();
  }
  count_condemned(static_cast<std::int64_t>(self->victims_.size()) + 1);
  for (Victim& victim : self->victims_) {
    const Holder& holder = snapshot.holders[victim.node];
    Gate& gate = snapshot.gate(holder.gate);
    victim.channel = gate.channel;
    victim.side = gate.side;
    victim.holds_own_end = holder.holds_own_end;
    self->has_select_ |= holder.selects;
    race_point();
    const Hold hold(gate.channel->lock);
    // A fibre that was adopted during the snapshot may be in it twice.
    if (gate.unchanged() && !holder.fibre->sentenced) {
      pass_sentence(*holder.fibre, victim);
      gate.version = ++gate.channel->version[gate.side];  // So that other passes stand back.
    } else {
      victim.disturbed->store(true);
    }
  }
  std::unique_ptr<Chore> chore = std::move(self);
  if (owner == nullptr || !owner->post(chore)) do_apart(std::move(chore));
}

bool Reclaimer::advance(Worker& worker) noexcept {
  const std::size_t first = next_;
  for (std::uint64_t turn = 0; turn < 2 * Quantum::kSteps; ++turn) {
    if (Fibre* fibre = stranded_.pop_front()) {
      destroy(*fibre, {}, worker);
    } else if (next_ < victims_.size()) {
      take(victims_[next_++], worker);
    }
  }
  const bool more = next_ < victims_.size() || !stranded_.empty();
  if (!more && agenda_ != nullptr) worker.set().offer_idle_chore(std::move(agenda_));
  if (!more && owner_ != nullptr) owner_->end_settling();
  thread_state().activity.add();
  count_condemned(-static_cast<std::int64_t>(next_ - first + (more ? 0 : 1)));
  return more;
}

void Reclaimer::take(Victim& victim, Worker& worker) noexcept {
  const Knot& knot = *(current_ = victim.knot);
  ChannelState& channel = *victim.channel;
  Fibre* fibre = nullptr;
  bool taken = false;
  std::source_location site;
  race_point();
  {
    const Hold hold(channel.lock);
    fibre = victim.fibre;
    if (fibre != nullptr) {
      lift_sentence(*fibre, /*foreseen=*/true);
      taken = !is_let_off(knot) && !knot.disturbed.load() &&
              channel.withdraw(*fibre, Selection::kAbandoned);
      site = site_of(channel);
      if (taken) channel.written_off = 1U << victim.side;
    }
  }
  if (!taken) {
    if (fibre != nullptr || knot.disturbed.load()) let_off(knot);
    if (fibre == nullptr) return;
    try {
      if (agenda_ == nullptr) agenda_ = std::make_unique<Agenda>();
      if (std::exchange(last_on_agenda_, &knot) != &knot) agenda_->begin_knot();
      agenda_->add({&channel, victim.side});
    } catch (const std::bad_alloc&) {
      agenda_ = nullptr;  // It only saves time.
      last_on_agenda_ = nullptr;
    }
    return;
  }

  Group& group = fibre->group();
  const Failure cause = knot.report ? knot.report : Failure::reclaimed(fibre->site);
  if (knot.remedy == Remedy::kAbort ||
      (fibre->is(Fibre::kPrincipal) && group.policy().needs_result)) {
    cause.claim_report();
    group.cancel(cause);
  } else if (fibre->is(Fibre::kPrincipal) || channel.is_lock()) {
    if (cause.claim_report()) {
      worker.set().report(Warning::kLockUp, fibre->site, [&] { return cause.status(); });
    }
  } else if (victim.holds_own_end && (!knot.report || cause.claim_report())) {
    // Something in its frame that the collector does not understand may have meant to use that.
    worker.set().report(Warning::kLockUp, fibre->site, [&] {
      return absl::AbortedError("weft: lock-up: the fibre spawned at " + place(fibre->site) +
                                " waited on the channel made at " + place(site) +
                                ", and held the other end itself. The collector reclaimed it, "
                                "with its work undone" +
                                advice_for(ChannelKind::kChannel));
    });
  }
  destroy(*fibre, cause, worker);
  const Hold hold(channel.lock);
  channel.written_off = 0;
}

void Reclaimer::destroy(Fibre& fibre, Failure cause, Worker& worker) noexcept {
  if (fibre.group().owner() != &worker.set()) adopt_if_orphan(worker, fibre);
  if (fibre.group().owner() != &worker.set()) {
    fibre.resumption = Resumption::kCollected;
    wake_elsewhere(fibre);
    if (cause) let_off(*current_);
    return;
  }
  const ThreadState& thread = thread_state();
  const auto effects = [&] {
    const bool any_value = has_select_ || current_->remedy != Remedy::kReclaim;
    return thread.endpoints_moved + (any_value ? thread.values_moved : 0);
  };
  const std::uint64_t before = effects();
  reclaim(worker, fibre, std::move(cause), &stranded_);
  if (effects() != before) let_off(*current_);
}

bool Reclaimer::is_let_off(const Knot& knot) const noexcept {
  return all_let_off_ || (!let_off_.empty() && let_off_[knot.node]);
}

void Reclaimer::let_off(const Knot& knot) noexcept {
  try {
    let_off_.resize(successors_->size());
    mark_reachable(*successors_, knot.node, let_off_);
  } catch (const std::bad_alloc&) {
    all_let_off_ = true;
  }
}

}  // namespace weft::internal
