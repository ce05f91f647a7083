#include "runtime/core/collector/tracer.h"

#include <algorithm>
#include <map>
#include <ranges>
#include <span>
#include <tuple>

#include "runtime/core/base/loans.h"
#include "runtime/core/base/memory.h"
#include "runtime/core/channel/ending.h"
#include "runtime/core/scheduler/worker.h"

// The analysis cannot follow a lock into the callbacks of `walk`.
#if defined(__clang__)
#ifdef __clang__
#pragma clang diagnostic push
#pragma clang diagnostic ignored "-Wthread-safety-analysis"
#endif
#endif

namespace weft::internal {
namespace {

// Whether it is where no snapshot would find a holder: that includes the fibres under this pass.
bool is_plainly_outside(std::uintptr_t address) {
  const auto* pointer =
      reinterpret_cast<const void*>(address);  // NOLINT(performance-no-int-to-ptr)
  if (!may_be_allocated_here(pointer)) return true;
  for (const Worker* worker = current_worker(); worker != nullptr; worker = worker->outer()) {
    const Frame* frame = worker->running() != nullptr ? worker->running()->top : nullptr;
    for (std::size_t i = 0; frame != nullptr && i < kWalked && !worker->reaping(); ++i) {
      if (frame->contains(pointer)) return true;
      frame = frame->caller;
    }
  }
  return false;
}

class Tracer {
 public:
  explicit Tracer(Survey& survey)
      : survey_(survey), snapshot_(survey.snapshot), ranges_(survey.ranges) {}

  void trace_all() {
    std::sort(ranges_.begin(), ranges_.end(),
              [](const Range& a, const Range& b) { return a.start < b.start; });
    follow_loans();
    find_called_back_objects();
    make_gates();
    for (std::size_t i = snapshot_.holders.size(); i < snapshot_.size(); ++i) {
      trace_gate(static_cast<NodeId>(i));
    }
    keep_owners_of_called_back_objects();
    for (const Survey::Scope& seen : survey_.scopes) check(seen);
    // Nothing can come through such a gate, but it still says whether the select has moved on.
    for (const NodeId node : ended_anchors_) {
      Holder& holder = snapshot_.holders[node];
      holder.root = holder.root || snapshot_.gate(holder.gate).changed;
    }
  }

 private:
  static bool may_lend(const Holder& holder) {
    return holder.lends || holder.kind == Holder::kParent || holder.kind == Holder::kVector ||
           holder.kind == Holder::kTraced;
  }

  // The node that a borrower keeps live. For storage, that has to keep its owners too.
  NodeId lender(NodeId node) {
    if (snapshot_.holders[node].is_fibre()) return node;
    const auto [entry, fresh] = loans_.try_emplace(node, snapshot_.holders.size());
    if (fresh) {
      snapshot_.holders.push_back({.kind = Holder::kLoan});
      snapshot_.edges.push_back({entry->second, node});
    }
    return entry->second;
  }

  void follow_loans() {
    std::map<NodeId, std::int64_t> unseen;  // Loans of each holder's memory.
    for (const Range& range : ranges_) {
      Holder& holder = snapshot_.holders[range.holder];
      if (!may_lend(holder) || range.start == range.end) continue;
      // What it has lent may be in a vector or `Traced` object of its own.
      if (holder.lends && !survey_.has_all_buffers) holder.root = snapshot_.unsure = true;
      if (const std::size_t count = count_loans(range.start, range.end)) {
        unseen[range.holder] += static_cast<std::int64_t>(count);
      }
    }
    for (const auto& [address, borrower] : survey_.pointers) {
      const NodeId node = unseen.empty() ? kNoNode : holder_at(address);
      if (!unseen.contains(node)) continue;
      --unseen[node];
      const NodeId kept = lender(node);
      snapshot_.edges.push_back({borrower, kept});
    }
    for (const auto& [node, count] : unseen) {
      if (count <= 0) continue;
      const NodeId kept = lender(node);
      snapshot_.holders[kept].root = snapshot_.unsure = true;
    }
  }

  void find_called_back_objects() {
    for (NodeId node = 0; node < snapshot_.holders.size(); ++node) {
      Holder& holder = snapshot_.holders[node];
      if (holder.called_back && !holder.is_fibre()) called_back_.push_back(node);
      if (holder.owns_objects && !survey_.has_all_buffers) holder.root = snapshot_.unsure = true;
    }
  }

  // A callback in an object may refer to anything of the object's owners.
  void keep_owners_of_called_back_objects() {
    if (called_back_.empty()) return;
    std::multimap<NodeId, NodeId> owners;  // By the gate of their storage.
    for (const Edge& edge : snapshot_.edges) {
      if (!snapshot_.is_holder(edge.to) && snapshot_.gate(edge.to).anchors()) {
        owners.emplace(edge.to, edge.from);
      }
    }
    while (!called_back_.empty()) {
      const auto [first, last] = owners.equal_range(snapshot_.holders[called_back_.back()].gate);
      called_back_.pop_back();
      for (const auto& [gate, node] : std::ranges::subrange(first, last)) {
        Holder& owner = snapshot_.holders[node];
        if (!std::exchange(owner.called_back, true) && !owner.is_fibre()) {
          called_back_.push_back(node);
        }
      }
    }
  }

  void make_gates() {
    BulkVector<Dependency>& dependencies = survey_.dependencies;
    std::sort(dependencies.begin(), dependencies.end(),
              [](const Dependency& a, const Dependency& b) { return order_of(a) < order_of(b); });
    BulkVector<Gate>& gates = snapshot_.gates;
    gates.reserve(dependencies.size());
    snapshot_.edges.reserve(snapshot_.edges.size() + 2 * dependencies.size());
    for (const Dependency& on : dependencies) {
      if (gates.empty() || gates.back().channel != on.channel || gates.back().side != on.side) {
        gates.push_back({.channel = on.channel, .version = on.version, .side = on.side});
      }
      if (gates.back().version != on.version) gates.back().changed = true;
      const auto node = static_cast<NodeId>(snapshot_.size() - 1);
      if (on.open) snapshot_.edges.push_back({node, on.holder});
      if (on.primary) snapshot_.holders[on.holder].gate = node;
      if (!on.open) ended_anchors_.push_back(on.holder);
      if (const auto loan = loans_.find(on.holder); loan != loans_.end()) {
        lent_anchors_.emplace(node, loan->second);
      }
    }
  }

  // Endpoints mostly come in the order that their frames were allocated, so try near the last
  // first.
  NodeId holder_at(std::uintptr_t address) {
    constexpr std::size_t kNear = 16;
    std::span<const Range> window = ranges_;
    if (last_found_ >= kNear && last_found_ + kNear < ranges_.size() &&
        ranges_[last_found_ - kNear].start <= address &&
        address < ranges_[last_found_ + kNear].start) {
      window = window.subspan(last_found_ - kNear, 2 * kNear);
    }
    const auto above = std::ranges::upper_bound(window, address, {}, &Range::start);
    if (above == window.begin()) return kNoNode;
    const Range& range = above[-1];
    last_found_ = static_cast<std::size_t>(&range - ranges_.data());
    return address < range.end ? range.holder : kNoNode;
  }

  static std::tuple<std::uintptr_t, Side, NodeId> order_of(const Dependency& on) {
    return {address_of(on.channel), on.side, on.holder};
  }

  bool waits_at(NodeId holder, NodeId node) const {
    const Holder& it = snapshot_.holders[holder];
    if (!it.selects) return it.kind == Holder::kWaiter && it.gate == node;
    const Gate& gate = snapshot_.gate(node);
    return std::ranges::binary_search(survey_.dependencies,
                                      order_of({gate.channel, 0, holder, gate.side}), {}, order_of);
  }

  void trace_gate(NodeId node) {
    Gate& gate = snapshot_.gate(node);
    ChannelState& channel = *gate.channel;
    const auto lent = lent_anchors_.find(node);
    // One endpoint outside makes the gate live, whatever the rest are.
    const bool whole = survey_.waits_for_locks || lent != lent_anchors_.end() ||
                       (!called_back_.empty() && !channel.is(ChannelKind::kChannel));
    bool stopped = false;
    const auto still = [&] {
      stopped = gate.unchanged() && gate.outside > 0 && !whole;
      return gate.unchanged() && !stopped;
    };
    const auto first = [&]() -> const EndpointLink* {
      gate.site = site_of(channel);
      gate.kind = channel.kind.load(std::memory_order_relaxed);
      gate.buffered = channel.buffer != nullptr;
      gate.deliberate = channel.deliberate && !channel.closed;
      // A held endpoint is about to go, and a value that is on its way in is about to arrive.
      if (is_held(channel, opposite(gate.side)) ||
          (channel.buffer != nullptr && channel.buffer->filling > 0)) {
        gate.changed = true;
      }
      return channel.endpoints[opposite(gate.side)];
    };
    const auto note = [&](std::uintptr_t endpoint) {
      if (const NodeId holder = holder_at(endpoint); holder != kNoNode) {
        snapshot_.edges.push_back({holder, node});
        if (waits_at(holder, node)) snapshot_.holders[holder].holds_own_end = true;
        if (lent != lent_anchors_.end()) snapshot_.edges.push_back({lent->second, holder});
      } else {
        ++gate.outside;
        gate.plain = gate.plain || is_plainly_outside(endpoint);
      }
    };
    const auto read = [](const EndpointLink& endpoint) { return address_of(&endpoint); };
    const auto lock = [&] { return CheapHold(channel, survey_); };
    if (!walk(lock, still, first, read, note) && !stopped) gate.changed = true;
    if (gate.outside > 0 && !gate.plain) snapshot_.unsure = true;
  }

  // A child that was not seen at rest may be running, and may use what its parent holds.
  void check(const Survey::Scope& seen) {
    Roster& roster = seen.scope->rosters().front();
    const Hold hold(roster.lock);
    if (seen.members == 0 || seen.at_rest != seen.members || roster.joins() != seen.joins) {
      snapshot_.holders[seen.parent].root = true;
    }
  }

  Survey& survey_;
  Snapshot& snapshot_;
  BulkVector<Range>& ranges_;
  std::size_t last_found_ = 0;
  std::map<NodeId, NodeId> loans_;  // The kLoan holder of each piece of storage that has one,
  std::map<NodeId, NodeId> lent_anchors_;  // and of its gate.
  std::vector<NodeId> ended_anchors_;
  std::vector<NodeId> called_back_;  // Objects whose owners are yet to be kept.
};

}  // namespace

void trace(Survey& survey) { Tracer(survey).trace_all(); }

}  // namespace weft::internal

#if defined(__clang__)
#ifdef __clang__
#pragma clang diagnostic pop
#endif
#endif
