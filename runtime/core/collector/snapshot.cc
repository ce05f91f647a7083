#include "runtime/core/collector/snapshot.h"

#include <algorithm>
#include <array>
#include <span>
#include <tuple>
#include <utility>

#include "runtime/core/base/memory.h"
#include "runtime/core/channel/channel_table.h"
#include "runtime/core/scheduler/active_set.h"
#include "runtime/core/scheduler/group.h"

namespace weft::internal {
namespace {

// Frames, blocks or endpoints that are read in one hold of a lock.
constexpr std::size_t kChunk = 32;

struct Range {
  std::uintptr_t start;
  std::uintptr_t end;
  NodeId holder;
};

struct Dependency {
  Gate gate;
  NodeId holder;
  bool primary;
};

struct SeenScope {
  std::shared_ptr<Group> scope;
  NodeId parent = kNoNode;
  std::size_t members = 0;
  std::uint64_t joins = 0;
  std::size_t at_rest = 0;
};

std::uintptr_t address_of(const void* pointer) { return reinterpret_cast<std::uintptr_t>(pointer); }

Range range_of(const Frame& frame, NodeId holder) {
  const std::uintptr_t start = address_of(frame.handle.address());
  return {start, start + frame.size, holder};
}
Range range_of(const Block& block, NodeId holder) {
  return {address_of(&block), address_of(&block) + block.size, holder};
}
const Frame* after(const Frame& frame) { return frame.caller; }
const Block* after(const Block& block) { return block.next; }
const EndpointLink* after(const EndpointLink& endpoint) { return endpoint.next; }

// Walks a list that stays valid while `still()` holds under `lock`, a chunk at a time. `read` is
// called under the lock, and what it gives is passed to `use` outside it. Returns false if the list
// changed.
template <typename Lock, typename Still, typename First, typename Read, typename Use>
bool walk(Lock& lock, Still still, First first, Read read, Use use) {
  decltype(first()) node = nullptr;
  std::array<decltype(read(*node)), kChunk> chunk;
  do {
    std::size_t count = 0;
    {
      const Hold hold(lock);
      if (!still()) return false;
      if (node == nullptr) node = first();
      for (; node != nullptr && count < kChunk; node = after(*node)) chunk[count++] = read(*node);
    }
    for (std::size_t i = 0; i < count; ++i) use(chunk[i]);
    race_point();
  } while (node != nullptr);
  return true;
}

// The analysis cannot follow a lock into the callbacks of `walk` and `Roster::visit`.
#if defined(__clang__)
#pragma clang diagnostic ignored "-Wthread-safety-analysis"
#endif

class Photographer {
 public:
  explicit Photographer(const SnapshotRequest& request) : request_(request) {}

  Snapshot take() && {
    for (const auto& set : request_.sets) visit(*set);
    if (request_.young != nullptr) visit(*request_.young, request_.young_count, nullptr, kNoScope);
    if (request_.buffers) {
      for (ChannelState* channel : traced_channels()) add_buffer(*channel);
    }
    race_point();
    make_gates();
    std::sort(ranges_.begin(), ranges_.end(),
              [](const Range& a, const Range& b) { return a.start < b.start; });
    for (std::size_t i = snapshot_.holders.size(); i < snapshot_.size(); ++i) {
      trace(static_cast<NodeId>(i));
    }
    for (const SeenScope& seen : scopes_) check(seen);
    return std::move(snapshot_);
  }

 private:
  static constexpr std::size_t kNoScope = ~std::size_t{0};

  // What can be learnt of a fibre under its roster's lock.
  struct Sighting {
    Fibre* fibre;
    Gate gate;
    std::shared_ptr<Group> scope;
    Detail detail;
    std::vector<Range> frames;  // A sleeper's.
  };

  void visit(ActiveSet& set) {
    std::size_t next_scope = scopes_.size();
    for (Roster& roster : set.rosters()) visit(roster, Roster::kAll, &set, kNoScope);
    for (; next_scope < scopes_.size(); ++next_scope) {
      Roster& roster = scopes_[next_scope].scope->rosters().front();
      {
        const Hold hold(roster.lock);
        scopes_[next_scope].members = roster.size();
        scopes_[next_scope].joins = roster.joins();
      }
      visit(roster, Roster::kAll, &set, next_scope);
    }
  }

  void visit(Roster& roster, std::size_t count, const ActiveSet* set, std::size_t scope) {
    const NodeId parent = scope == kNoScope ? kNoNode : scopes_[scope].parent;
    roster.visit(
        count,
        [&](Fibre& fibre) {
          if (put_off(fibre)) return false;
          sight(fibre, /*descend=*/set != nullptr);
          return true;
        },
        [&] {
          if (ChannelState* channel = std::exchange(biased_, nullptr)) {
            const Hold revoke(channel->lock);
          }
          for (Sighting& sighting : sightings_) {
            const NodeId node = add_fibre(sighting, set, parent);
            if (node == kNoNode || parent == kNoNode) continue;
            ++scopes_[scope].at_rest;
            snapshot_.edges.push_back({node, parent});
          }
          sightings_.clear();
        });
  }

  // Revoking a bias is slow, so it is done between batches, with no roster held.
  bool put_off(const Fibre& fibre) {
    ChannelState* channel = fibre.approached();
    if (channel == nullptr || !fibre.parked_on(channel) || !channel->lock.biased()) return false;
    if (std::exchange(put_off_, &fibre) == &fibre) return false;
    biased_ = channel;
    return true;
  }

  void sight(Fibre& fibre, bool descend) {
    if (fibre.external != nullptr) {
      if (descend) sight_external(fibre);
      return;
    }
    ChannelState* channel = fibre.approached();
    if (channel == nullptr || !fibre.parked_on(channel)) return;
    Gate gate{.channel = channel};
    {
      const Hold hold(channel->lock);
      if (!fibre.parked_on(channel)) return;
      gate.side = fibre.waiter->side;
      gate.version = channel->version[gate.side];
      // Many a waiter is plainly held from outside, and leaving it out saves all its memory.
      const EndpointLink* peer = channel->endpoints[opposite(gate.side)];
      if (peer != nullptr && !may_be_allocated_here(peer) && !request_.details) return;
    }
    sightings_.push_back({&fibre, gate, nullptr, {fibre.site, {}}, {}});
  }

  void sight_external(Fibre& fibre) {
    Sighting sighting{&fibre, {}, fibre.external->scope(), {fibre.site, {}}, {}};
    if (request_.details) {
      sighting.detail.wait = fibre.external->describe();
      for (const Frame* frame = fibre.top; frame != nullptr && sighting.frames.size() < kChunk;
           frame = frame->caller) {
        sighting.frames.push_back(range_of(*frame, kNoNode));
      }
    }
    if (request_.details || sighting.scope != nullptr) sightings_.push_back(std::move(sighting));
  }

  NodeId add_fibre(Sighting& sighting, const ActiveSet* set, NodeId parent) {
    const auto node = static_cast<NodeId>(snapshot_.holders.size());
    Holder holder{.fibre = sighting.fibre, .set = set, .parent = parent};
    const std::size_t ranges_before = ranges_.size();
    bool at_rest = true;
    if (sighting.gate.channel != nullptr) {
      at_rest = add_waiter(holder, node, sighting.gate);
    } else if (sighting.scope != nullptr) {
      at_rest = add_parent(holder, node, std::move(sighting.scope));
    } else {
      holder.kind = Holder::kSleeper;
      holder.root = true;
      for (const Range& frame : sighting.frames) ranges_.push_back({frame.start, frame.end, node});
    }
    if (!at_rest) {
      ranges_.resize(ranges_before);
      return kNoNode;
    }
    snapshot_.holders.push_back(holder);
    if (request_.details) snapshot_.details.push_back(std::move(sighting.detail));
    return node;
  }

  template <typename Lock, typename Still, typename First>
  bool add_ranges(NodeId node, Lock& lock, Still still, First first) {
    return walk(
        lock, still, first, [node](const auto& part) { return range_of(part, node); },
        [this](const Range& range) { ranges_.push_back(range); });
  }

  bool add_waiter(Holder& holder, NodeId node, const Gate& gate) {
    Fibre& fibre = *holder.fibre;
    const Selection* selection = nullptr;
    const auto still = [&] { return gate.unchanged(); };
    const auto first = [&]() -> const Frame* {
      holder.soft = fibre.waiter->soft;
      holder.passed_over = fibre.passed_over;
      // It is set again if the fibre is still stuck, which only a pass that sees everything can
      // tell.
      if (request_.buffers && !request_.details) fibre.passed_over = 0;
      if (fibre.waiter->kind == WaiterKind::kArm) {
        selection = static_cast<const Arm*>(fibre.waiter)->selection;
      }
      return fibre.top;
    };
    if (!add_ranges(node, gate.channel->lock, still, first)) return false;
    if (selection != nullptr && !add_arms(holder, node, gate, *selection)) return false;
    dependencies_.push_back({gate, node, true});
    return true;
  }

  // A select that is undecided after its channels' versions were read changes one when it is
  // decided.
  bool add_arms(Holder& holder, NodeId node, const Gate& anchor, const Selection& selection) {
    const std::size_t before = dependencies_.size();
    for (std::size_t i = 0;; ++i) {
      Gate gate;
      {
        const Hold hold(anchor.channel->lock);
        if (!anchor.unchanged() || selection.decided()) break;
        holder.root = selection.has_timeout();
        if (i == selection.arms().size()) return true;
        const Arm& arm = selection.arms()[i];
        holder.soft = (holder.soft && i > 0) || arm.soft;
        if (arm.anchor) continue;
        gate = {.channel = arm.channel, .side = arm.side};
      }
      {
        const Hold hold(gate.channel->lock);
        gate.version = gate.channel->version[gate.side];
      }
      dependencies_.push_back({gate, node, false});
    }
    dependencies_.resize(before);
    return false;
  }

  // The parent stays parked for as long as its scope has members.
  bool add_parent(Holder& holder, NodeId node, std::shared_ptr<Group> scope) {
    holder.kind = Holder::kParent;
    holder.root = scope->interruptible();
    Roster& roster = scope->rosters().front();
    if (!add_ranges(
            node, roster.lock, [&] { return roster.size() > 0; },
            [&]() -> const Frame* { return holder.fibre->top; })) {
      return false;
    }
    scopes_.push_back({.scope = std::move(scope), .parent = node});
    return true;
  }

  void add_buffer(ChannelState& channel) {
    const auto node = static_cast<NodeId>(snapshot_.holders.size());
    Gate gate{.channel = &channel, .side = kWrite};
    Holder holder;
    Detail detail;
    {
      const Hold hold(channel.lock);
      if (!channel.traced || channel.endpoints[kRead] == nullptr) return;
      gate.version = channel.version[kWrite];
      holder.kind = channel.anchor ? Holder::kVector : Holder::kBuffer;
    }
    // If it changes, so has the gate, and the holder is live.
    add_ranges(
        node, channel.lock, [&] { return gate.unchanged(); },
        [&]() -> const Block* { return channel.buffer->head; });
    dependencies_.push_back({gate, node, true});
    snapshot_.holders.push_back(holder);
    if (request_.details) snapshot_.details.push_back(std::move(detail));
  }

  void make_gates() {
    std::sort(dependencies_.begin(), dependencies_.end(),
              [](const Dependency& a, const Dependency& b) {
                return std::tuple(address_of(a.gate.channel), a.gate.side) <
                       std::tuple(address_of(b.gate.channel), b.gate.side);
              });
    BulkVector<Gate>& gates = snapshot_.gates;
    gates.reserve(dependencies_.size());
    snapshot_.edges.reserve(snapshot_.edges.size() + 2 * dependencies_.size());
    for (const auto& [gate, holder, primary] : dependencies_) {
      if (gates.empty() || gates.back().channel != gate.channel || gates.back().side != gate.side) {
        gates.push_back(gate);
      }
      if (gates.back().version != gate.version) gates.back().changed = true;
      const auto node = static_cast<NodeId>(snapshot_.size() - 1);
      snapshot_.edges.push_back({node, holder});
      if (primary) snapshot_.holders[holder].gate = node;
    }
    if (request_.details) snapshot_.details.resize(snapshot_.size());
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
    const auto above = std::upper_bound(
        window.begin(), window.end(), address,
        [](std::uintptr_t wanted, const Range& range) { return wanted < range.start; });
    if (above == window.begin()) return kNoNode;
    const Range& range = above[-1];
    last_found_ = static_cast<std::size_t>(&range - ranges_.data());
    return address < range.end ? range.holder : kNoNode;
  }

  void trace(NodeId node) {
    Gate& gate = snapshot_.gate(node);
    // One endpoint outside makes the gate live, whatever the rest are.
    const auto still = [&] { return gate.unchanged() && (gate.outside == 0 || request_.details); };
    const auto first = [&]() -> const EndpointLink* {
      if (request_.details && !gate.channel->anchor) {
        snapshot_.details[node].site = gate.channel->site;
      }
      return gate.channel->endpoints[opposite(gate.side)];
    };
    const auto note = [&](std::uintptr_t endpoint) {
      if (const NodeId holder = holder_at(endpoint); holder != kNoNode) {
        snapshot_.edges.push_back({holder, node});
      } else {
        ++gate.outside;
      }
    };
    const auto read = [](const EndpointLink& endpoint) { return address_of(&endpoint); };
    if (!walk(gate.channel->lock, still, first, read, note)) gate.changed = true;
  }

  // A child that was not seen at rest may be running, and may use what its parent holds.
  void check(const SeenScope& seen) {
    Roster& roster = seen.scope->rosters().front();
    const Hold hold(roster.lock);
    if (seen.members == 0 || seen.at_rest != seen.members || roster.joins() != seen.joins) {
      snapshot_.holders[seen.parent].root = true;
    }
  }

  const SnapshotRequest& request_;
  Snapshot snapshot_;
  std::vector<Sighting> sightings_;
  const Fibre* put_off_ = nullptr;  // Only to be compared.
  ChannelState* biased_ = nullptr;
  BulkVector<Range> ranges_;
  std::size_t last_found_ = 0;
  BulkVector<Dependency> dependencies_;
  std::vector<SeenScope> scopes_;
};

}  // namespace

Snapshot take_snapshot(const SnapshotRequest& request) { return Photographer(request).take(); }

std::vector<bool> find_live(const Snapshot& snapshot, const NodeLists& successors) {
  std::vector<bool> live(snapshot.size());
  for (NodeId node = 0; node < snapshot.size(); ++node) {
    const bool root = snapshot.is_holder(node)
                          ? snapshot.holders[node].root
                          : snapshot.gate(node).changed || snapshot.gate(node).outside > 0;
    if (root) mark_reachable(successors, node, live);
  }
  return live;
}

}  // namespace weft::internal
