#include "runtime/core/collector/snapshot.h"

#include <algorithm>
#include <optional>
#include <utility>

#include "runtime/core/base/loans.h"
#include "runtime/core/base/memory.h"
#include "runtime/core/channel/channel_table.h"
#include "runtime/core/channel/ending.h"
#include "runtime/core/collector/callbacks.h"
#include "runtime/core/collector/tracer.h"
#include "runtime/core/scheduler/active_set.h"
#include "runtime/core/scheduler/names.h"
#include "runtime/core/scheduler/stack.h"
#include "runtime/core/scheduler/worker.h"

// The analysis cannot follow a lock into the callbacks of `walk` and `Roster::visit`.
#if defined(__clang__)
#ifdef __clang__
#pragma clang diagnostic push
#pragma clang diagnostic ignored "-Wthread-safety-analysis"
#endif
#endif

namespace weft::internal {
namespace {

// Step 1.
class Visitor {
 public:
  Visitor(const SnapshotRequest& request, Survey& survey)
      : request_(request), survey_(survey), snapshot_(survey.snapshot) {}

  void visit_all() {
    for (const auto& set : request_.sets) visit(*set);
    if (request_.roster != nullptr) {
      visit(*request_.roster, request_.newest, &current_worker()->set(), kNoScope);
    }
    for (const Seed& seed : request_.seeds) {
      seed.buffer ? add_buffer(*seed.channel) : visit_waiters(*seed.channel, seed.side);
    }
    if (request_.buffers == 0) return;
    const std::optional<std::vector<ChannelState*>> traced = traced_channels(request_.buffers);
    survey_.has_all_buffers = traced.has_value();
    if (!traced) return;
    for (ChannelState* channel : *traced) add_buffer(*channel);
  }

 private:
  static constexpr std::size_t kNoScope = ~std::size_t{0};

  // What can be learnt of a fibre under the lock by which it was found.
  struct Sighting {
    Holder holder;
    Gate gate;
    std::shared_ptr<Group> scope = nullptr;
    Details details = {};
    std::vector<Range> frames = {};  // A sleeper's.
  };

  static Holder holder_of(Fibre& fibre) {
    return {.fibre = &fibre,
            .site = fibre.site,
            .strict = fibre.is(Fibre::kStrict),
            .principal = fibre.is(Fibre::kPrincipal),
            .spared = fibre.is(Fibre::kSpared)};
  }

  // Under a lock that keeps it at rest.
  static Details details_of(const Fibre& fibre) {
    Details details{.name = fibre.is(Fibre::kNamed) ? name_of(&fibre) : ""};
    add_sites(fibre.top, details.stack);
    return details;
  }

  void visit(ActiveSet& set) {
    ActiveSet* const owner = set.closed() ? nullptr : &set;
    std::size_t next = survey_.scopes.size();
    for (Roster& roster : set.rosters()) visit(roster, request_.newest, owner, kNoScope);
    const std::size_t before = snapshot_.holders.size();
    // A look at the newest goes no further into their scopes than it did into the set.
    for (; next < survey_.scopes.size() && snapshot_.holders.size() - before < request_.newest;
         ++next) {
      Roster& roster = survey_.scopes[next].scope->rosters().front();
      {
        const Hold hold(roster.lock);
        survey_.scopes[next].members = roster.size();
        survey_.scopes[next].joins = roster.joins();
      }
      visit(roster, request_.newest, owner, next);
    }
  }

  void visit(Roster& roster, std::size_t count, ActiveSet* owner, std::size_t scope) {
    const NodeId parent = scope == kNoScope ? kNoNode : survey_.scopes[scope].parent;
    roster.visit(
        count,
        [&](Fibre& fibre) {
          fibre.external != nullptr ? sight_external(fibre) : sight_waiter(fibre);
          return true;
        },
        [&] {
          for (Sighting& sighting : sightings_) {
            const NodeId node = add_fibre(sighting, owner, parent);
            if (node == kNoNode || parent == kNoNode) continue;
            ++survey_.scopes[scope].at_rest;
            snapshot_.edges.push_back({node, parent});
          }
          sightings_.clear();
        });
  }

  // Their owner is taken on trust, since nothing here keeps a fibre's group alive.
  void visit_waiters(ChannelState& channel, Side side) {
    Gate gate{.channel = &channel, .side = side};
    for (const Waiter* next = nullptr;;) {
      const CheapHold hold(channel, survey_);
      if (!hold || (next != nullptr && !gate.unchanged())) break;
      gate.version = channel.version[side];
      const Waiter* const oldest = channel.waiters[side];
      if (oldest == nullptr) break;
      const Waiter& waiter = next != nullptr ? *next : *oldest;
      if (waiter.kind != WaiterKind::kThread &&
          (waiter.kind != WaiterKind::kArm || static_cast<const Arm&>(waiter).anchor) &&
          !waiter.fibre->sentenced) {
        sightings_.push_back({holder_of(*waiter.fibre), gate});
      }
      next = waiter.next;
      if (next == oldest) break;
    }
    for (Sighting& sighting : sightings_) add_fibre(sighting, &current_worker()->set(), kNoNode);
    sightings_.clear();
  }

  // A fibre that another pass has sentenced counts as running, since its destructors will.
  void sight_waiter(Fibre& fibre) {
    ChannelState* channel = fibre.approached();
    if (channel == nullptr || !fibre.parked_on(channel)) return;
    Gate gate{.channel = channel};
    Details details;
    {
      const CheapHold hold(*channel, survey_);
      if (!hold || !fibre.parked_on(channel) || (fibre.sentenced && !request_.details)) return;
      gate.side = fibre.waiter->side;
      gate.version = channel->version[gate.side];
      // Many a waiter is plainly held from outside, and leaving it out saves all its memory.
      const EndpointLink* peer = channel->endpoints[opposite(gate.side)];
      if (peer != nullptr && !may_be_allocated_here(peer) && !channel->closed &&
          !request_.details) {
        return;
      }
      if (request_.details) details = details_of(fibre);
    }
    sightings_.push_back({holder_of(fibre), gate, nullptr, std::move(details)});
  }

  void sight_external(Fibre& fibre) {
    if (request_.roster != nullptr) return;
    Sighting sighting{holder_of(fibre), {}, fibre.external->scope()};
    if (request_.details) {
      sighting.details = details_of(fibre);
      sighting.details.wait = fibre.external->describe();
      for (const Frame* frame = fibre.top; frame != nullptr && sighting.frames.size() < kWalked;
           frame = frame->caller) {
        sighting.frames.push_back(range_of(*frame, kNoNode));
      }
    }
    if (request_.details || sighting.scope != nullptr) sightings_.push_back(std::move(sighting));
  }

  NodeId add_fibre(Sighting& sighting, ActiveSet* owner, NodeId parent) {
    const auto node = static_cast<NodeId>(snapshot_.holders.size());
    Holder& holder = sighting.holder;
    holder.set = owner;
    holder.parent = parent;
    const std::size_t ranges = survey_.ranges.size();
    const std::size_t pointers = survey_.pointers.size();
    const std::size_t dependencies = survey_.dependencies.size();
    bool at_rest = true;
    if (sighting.gate.channel != nullptr) {
      at_rest = add_waiter(holder, node, sighting.gate);
    } else if (sighting.scope != nullptr) {
      at_rest = add_parent(holder, node, std::move(sighting.scope));
    } else {
      holder.kind = Holder::kSleeper;
      holder.root = true;
      for (const Range& frame : sighting.frames) {
        survey_.ranges.push_back({frame.start, frame.end, node});
      }
    }
    holder.called_back = std::exchange(called_back_, false);
    holder.owns_objects = std::exchange(owns_objects_, false);
    if (!at_rest) {
      survey_.ranges.resize(ranges);
      survey_.pointers.resize(pointers);
      survey_.dependencies.resize(dependencies);
      return kNoNode;
    }
    snapshot_.holders.push_back(holder);
    if (request_.details) snapshot_.details.push_back(std::move(sighting.details));
    return node;
  }

  template <typename Lock, typename Still, typename First>
  bool add_ranges(NodeId node, Lock lock, Still still, First first) {
    const auto read = [&](const auto& part) {
      const Range range = range_of(part, node);
      const std::uintptr_t after_header = std::max(range.start, address_of(&part + 1));
      called_back_ = called_back_ || callbacks_.finds_in(after_header, range.end);
      owns_objects_ = owns_objects_ || CallbackFinder::may_own_one(after_header, range.end);
      return range;
    };
    return walk(lock, still, first, read,
                [this](const Range& range) { survey_.ranges.push_back(range); });
  }

  // Under a lock that keeps the fibre at rest.
  const Frame* read_fibre(Holder& holder, NodeId node) {
    const Fibre& fibre = *holder.fibre;
    holder.rank = fibre.lineage.rank();
    holder.lends = fibre.lends;
    if (fibre.loans != nullptr) {
      for (const std::uintptr_t address : fibre.loans->addresses()) {
        survey_.pointers.push_back({address, node});
      }
    }
    // A loan of the record stands for one of any of its frames.
    if (fibre.lends) survey_.ranges.push_back({address_of(&fibre), address_of(&fibre + 1), node});
    return fibre.top;
  }

  bool add_waiter(Holder& holder, NodeId node, const Gate& gate) {
    const Selection* selection = nullptr;
    bool closed = false;
    const auto first = [&] {
      const Waiter& waiter = *holder.fibre->waiter;
      holder.soft = waiter.soft;
      holder.selects = waiter.kind == WaiterKind::kArm;
      if (holder.selects) selection = static_cast<const Arm&>(waiter).selection;
      closed = holder.selects && static_cast<const Arm&>(waiter).ended;
      return read_fibre(holder, node);
    };
    const auto lock = [&] { return CheapHold(*gate.channel, survey_); };
    if (!add_ranges(node, lock, [&] { return gate.unchanged(); }, first)) return false;
    survey_.dependencies.push_back({gate.channel, gate.version, node, gate.side, true, !closed});
    return selection == nullptr || add_arms(holder, node, gate, *selection);
  }

  // A select that is undecided after its channels' versions were read changes one when it is
  // decided.
  bool add_arms(Holder& holder, NodeId node, const Gate& anchor, const Selection& selection) {
    for (std::size_t i = 0;; ++i) {
      Dependency on{.holder = node};
      {
        const CheapHold hold(*anchor.channel, survey_);
        if (!hold || !anchor.unchanged() || selection.decided()) return false;
        holder.root = selection.has_timeout();
        if (i == selection.arms().size()) return true;
        const Arm& arm = selection.arms()[i];
        holder.soft = (holder.soft && i > 0) || arm.soft;
        if (arm.anchor) continue;
        on.channel = arm.channel;
        on.side = arm.side;
      }
      const CheapHold hold(*on.channel, survey_);
      if (!hold) return false;
      on.version = on.channel->version[on.side];
      if (!on.channel->closed || !has_ended(*on.channel, on.side, nullptr)) {
        survey_.dependencies.push_back(on);
      }
    }
  }

  // The parent stays parked for as long as its scope has members.
  bool add_parent(Holder& holder, NodeId node, std::shared_ptr<Group> scope) {
    holder.kind = Holder::kParent;
    holder.root = scope->interruptible();
    Roster& roster = scope->rosters().front();
    if (!add_ranges(
            node, [&] { return Hold(roster.lock); }, [&] { return roster.size() > 0; },
            [&] { return read_fibre(holder, node); })) {
      return false;
    }
    survey_.scopes.push_back({.scope = std::move(scope), .parent = node});
    return true;
  }

  void add_buffer(ChannelState& channel) {
    const auto node = static_cast<NodeId>(snapshot_.holders.size());
    Gate gate{.channel = &channel, .side = kWrite};
    Holder holder;
    const auto lock = [&] { return CheapHold(channel, survey_); };
    {
      const CheapHold hold = lock();
      // An object that is passed by may have a callback, or have been lent, and so keep its owners.
      if (!hold && !channel.is(ChannelKind::kChannel)) survey_.has_all_buffers = false;
      if (!hold || !channel.traced || channel.endpoints[kRead] == nullptr) return;
      gate.version = channel.version[kWrite];
      holder.kind = channel.is(ChannelKind::kStorage)  ? Holder::kVector
                    : channel.is(ChannelKind::kTraced) ? Holder::kTraced
                                                       : Holder::kBuffer;
    }
    holder.root = !add_ranges(
        node, lock, [&] { return gate.unchanged(); },
        [&]() -> const Block* { return channel.buffer->head; });
    holder.called_back =
        std::exchange(called_back_, false) ||
        (holder.root && holder.kind != Holder::kBuffer && has_immovable_objects.load());
    owns_objects_ = false;
    survey_.dependencies.push_back({&channel, gate.version, node, kWrite, true, true});
    snapshot_.holders.push_back(holder);
    if (request_.details) snapshot_.details.emplace_back();
  }

  const SnapshotRequest& request_;
  Survey& survey_;
  Snapshot& snapshot_;
  std::vector<Sighting> sightings_;
  const CallbackFinder callbacks_;
  // Of the ranges that were added last.
  bool called_back_ = false;
  bool owns_objects_ = false;
};

}  // namespace

// A lock that is biased to another thread is passed by, and what waits there counts as live. If it
// is biased again after they have all been revoked, it is in use, and so it is live.
Snapshot take_snapshot(const SnapshotRequest& request) {
  for (bool again = false;; again = true) {
    Survey survey{.waits_for_locks = request.details};
    const std::uint64_t requests = StopSignal::requests();
    Visitor(request, survey).visit_all();
    // For an instant a callback is neither listed nor running, and a pool's token may have many.
    if (!request.details && (requests % 2 != 0 || requests != StopSignal::requests())) {
      for (Holder& holder : survey.snapshot.holders) holder.root = survey.snapshot.put_off = true;
    }
    race_point();
    trace(survey);
    if (survey.biased.empty() || again) return std::move(survey.snapshot);
    BiasedLock::revoke_all(survey.biased);
    survey.snapshot.put_off = true;
    if (!request.exact) return std::move(survey.snapshot);
  }
}

std::vector<bool> find_live(const Snapshot& snapshot, const NodeLists& successors) {
  std::vector<bool> live(snapshot.size());
  for (NodeId node = 0; node < snapshot.size(); ++node) {
    const bool root = snapshot.is_holder(node)
                          ? snapshot.holders[node].root || snapshot.holders[node].called_back
                          : snapshot.gate(node).changed || snapshot.gate(node).outside > 0;
    if (root) mark_reachable(successors, node, live);
  }
  return live;
}

}  // namespace weft::internal

#if defined(__clang__)
#ifdef __clang__
#pragma clang diagnostic pop
#endif
#endif
