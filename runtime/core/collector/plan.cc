// Only a group with nothing stuck upstream of it is acted on, by the first rule that applies:
//
// 1. If some of it waits in `next` or `offer`, the first of those in the snapshot gets its end of
//    stream.
// 2. If some of it waits on scopes, the members of one innermost scope are reclaimed, so that their
//    parent resumes.
// 3. Its fibres are reclaimed.
// 4. It has no fibres, only channels that hold their own endpoints, whose values are destroyed.
//
// That could take a pass for each fibre. So once fibres have been passed over `kPatience` times,
// rule 3 also applies to a group whose upstream is all being reclaimed; and in a group where rule 1
// or 2 has over `kMostInTurn` to choose from, it takes more of the excess at each pass.
#include "runtime/core/collector/plan.h"

#include <algorithm>

namespace weft::internal {
namespace {

constexpr int kPatience = 4;
constexpr std::size_t kMostInTurn = 256;

std::size_t quota(std::size_t candidates, int waited) {
  if (candidates <= kMostInTurn) return std::min<std::size_t>(candidates, 1);
  return std::min(candidates - kMostInTurn,
                  std::size_t{1} << std::clamp(2 * (waited - kPatience), 0, 30));
}

// What lies upstream of a node. Later values override earlier ones.
enum class Upstream : std::uint8_t { kNothing, kDying, kMayRun };

class Planner {
 public:
  explicit Planner(const Snapshot& snapshot)
      : snapshot_(snapshot), actions_(snapshot.holders.size(), Action::kKeep) {}

  std::vector<Action> plan() && {
    const NodeLists edges = successors(snapshot_.size(), snapshot_.edges);
    const NodeLists groups = strong_groups(edges, find_live(snapshot_, edges));
    BulkVector<Upstream> upstream(snapshot_.size(), Upstream::kNothing);
    for (std::size_t index = groups.size(); index-- > 0;) {
      Upstream above = Upstream::kNothing;
      members_.clear();
      for (const NodeId node : groups[index]) {
        above = std::max(above, upstream[node]);
        if (snapshot_.is_holder(node)) members_.push_back(node);
      }
      const Upstream below = members_.empty() ? above : decide(above);
      for (const NodeId node : groups[index]) {
        for (const NodeId next : edges[node]) upstream[next] = std::max(upstream[next], below);
      }
    }
    return std::move(actions_);
  }

 private:
  Upstream decide(Upstream above) {
    bool soft = false;
    bool parents = false;
    bool fibres = false;
    int waited = 0;
    for (const NodeId node : members_) {
      const Holder& holder = snapshot_.holders[node];
      soft |= holder.soft;
      parents |= holder.kind == Holder::kParent;
      fibres |= holder.is_fibre();
      waited = std::max<int>(waited, holder.passed_over);
      actions_[node] = Action::kPassOver;
    }
    if (above != Upstream::kNothing) {
      if (soft || parents) {
        for (const NodeId node : members_) actions_[node] = Action::kDefer;
      }
      if (above == Upstream::kMayRun || soft || parents) return Upstream::kMayRun;
      if (!fibres || waited < kPatience) return Upstream::kDying;
    }
    if (soft) {
      end_streams(waited);
    } else if (parents) {
      empty_scopes(waited);
    } else {
      for (const NodeId node : members_) {
        const Holder::Kind kind = snapshot_.holders[node].kind;
        if (kind == Holder::kWaiter) actions_[node] = Action::kReclaim;
        if (kind == Holder::kBuffer && !fibres) actions_[node] = Action::kDiscard;
      }
    }
    return soft || parents ? Upstream::kMayRun : Upstream::kDying;
  }

  void end_streams(int waited) {
    std::erase_if(members_, [this](NodeId node) { return !snapshot_.holders[node].soft; });
    std::sort(members_.begin(), members_.end());
    members_.resize(quota(members_.size(), waited));
    for (const NodeId node : members_) actions_[node] = Action::kEndStream;
  }

  void empty_scopes(int waited) {
    std::vector<NodeId> innermost;
    std::vector<NodeId> outer;
    for (const NodeId node : members_) {
      if (snapshot_.holders[node].kind != Holder::kParent) continue;
      innermost.push_back(node);
      outer.push_back(snapshot_.holders[node].parent);
    }
    std::sort(innermost.begin(), innermost.end());
    std::sort(outer.begin(), outer.end());
    std::erase_if(innermost, [&](NodeId node) { return std::ranges::binary_search(outer, node); });
    innermost.resize(quota(innermost.size(), waited));
    for (const NodeId node : members_) {
      const Holder& holder = snapshot_.holders[node];
      if (holder.kind == Holder::kWaiter && std::ranges::binary_search(innermost, holder.parent)) {
        actions_[node] = Action::kReclaim;
      }
    }
  }

  const Snapshot& snapshot_;
  std::vector<Action> actions_;
  BulkVector<NodeId> members_;  // The holders of the group in hand.
};

}  // namespace

std::vector<Action> plan(const Snapshot& snapshot) { return Planner(snapshot).plan(); }

void keep_strangers(const Snapshot& snapshot, const ActiveSet& own, std::vector<Action>& actions) {
  const NodeLists sources = successors(snapshot.size(), snapshot.edges, /*reversed=*/true);
  std::vector<bool> upstream(snapshot.size());
  for (NodeId node = 0; node < actions.size(); ++node) {
    if (snapshot.holders[node].set == &own) mark_reachable(sources, node, upstream);
  }
  for (NodeId node = 0; node < actions.size(); ++node) {
    if (!upstream[node] && snapshot.holders[node].is_fibre()) actions[node] = Action::kKeep;
  }
}

}  // namespace weft::internal
