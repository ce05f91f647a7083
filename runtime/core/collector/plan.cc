#include "runtime/core/collector/plan.h"

#include <algorithm>
#include <tuple>
#include <utility>

namespace weft::internal {
namespace {

// What lies upstream of a node.
struct Upstream {
  enum Kind : std::uint8_t { kNothing, kAtRest, kMayRun };

  void add(const Upstream& other) {
    if (kind == kNothing) {
      *this = other;
    } else if (other.kind != kNothing && (other.kind != kind || other.owner != owner)) {
      kind = kMayRun;
    }
  }

  const ActiveSet* owner = nullptr;  // Of all that is reclaimed.
  Kind kind = kNothing;
};

class Planner {
 public:
  Planner(const Snapshot& snapshot, int rounds, const ActiveSet* own)
      : snapshot_(snapshot), rounds_(rounds), own_(own) {}

  Plan plan() && {
    plan_.successors = std::make_shared<NodeLists>(successors(snapshot_.size(), snapshot_.edges));
    const NodeLists& edges = *plan_.successors;
    plan_.knots = strong_groups(edges, find_live(snapshot_, edges));
    if (plan_.knots.size() == 0) return std::move(plan_);
    const std::vector<bool> ours = upstream_of_own();
    BulkVector<Upstream> upstream(snapshot_.size());
    for (knot_ = static_cast<std::uint32_t>(plan_.knots.size()); knot_-- > 0;) {
      const std::span<const NodeId> nodes = plan_.knots[knot_];
      Upstream above;
      for (const NodeId node : nodes) above.add(upstream[node]);
      const Upstream below = decide(above, /*stranger=*/!ours.empty() && !ours[nodes.front()]);
      for (const NodeId node : nodes) {
        for (const NodeId next : edges[node]) upstream[next].add(below);
      }
    }
    return std::move(plan_);
  }

 private:
  static constexpr Upstream kMayRun = {.kind = Upstream::kMayRun};

  const Holder& holder(NodeId node) const { return snapshot_.holders[node]; }

  std::vector<bool> upstream_of_own() const {
    if (own_ == nullptr) return {};
    const NodeLists sources = successors(snapshot_.size(), snapshot_.edges, /*reversed=*/true);
    std::vector<bool> found(snapshot_.size());
    for (NodeId node = 0; node < snapshot_.holders.size(); ++node) {
      if (holder(node).set == own_) mark_reachable(sources, node, found);
    }
    return found;
  }

  // Makes `chosen_` the nodes of the knot that meet `wanted`. Returns false if there are none.
  template <typename Wanted>
  bool choose_nodes(Wanted wanted) {
    chosen_.clear();
    for (const NodeId node : plan_.knots[knot_]) {
      if (wanted(node)) chosen_.push_back(node);
    }
    return !chosen_.empty();
  }
  template <typename Wanted>
  bool choose(Holder::Kind kind, Wanted wanted) {
    return choose_nodes([&](NodeId node) {
      return snapshot_.is_holder(node) && holder(node).kind == kind && wanted(holder(node));
    });
  }
  bool choose(Holder::Kind kind) {
    return choose(kind, [](const Holder& /*any*/) { return true; });
  }

  Upstream decide(const Upstream& above, bool stranger) {
    const bool cyclic = plan_.knots[knot_].size() > 1;
    if (!choose(Holder::kWaiter)) {
      // A lone gate or buffer goes with its holders. A parent goes on once its scope is empty.
      if (choose(Holder::kParent)) return kMayRun;
      if (!cyclic) return above;
      const bool values = choose_nodes([this](NodeId node) {
        return snapshot_.is_holder(node) &&
               (holder(node).kind == Holder::kBuffer || holder(node).kind == Holder::kTraced);
      });
      if (values) {
        add_step(above.kind == Upstream::kNothing ? Remedy::kDiscard : Remedy::kDiscardNext,
                 nullptr);
      }
      return kMayRun;
    }
    if (stranger) return kMayRun;
    const auto own = std::ranges::find(chosen_, own_, [this](NodeId n) { return holder(n).set; });
    ActiveSet* const owner =
        holder(own_ != nullptr && own != chosen_.end() ? *own : chosen_[0]).set;
    const bool whole =
        std::ranges::all_of(chosen_, [&](NodeId n) { return holder(n).set == owner; });
    Remedy remedy = choose_remedy();
    if (remedy == Remedy::kReclaim && !whole) remedy = Remedy::kReclaimPart;
    if (above.kind != Upstream::kNothing &&
        (remedy != Remedy::kReclaim || above.kind == Upstream::kMayRun || above.owner != owner)) {
      chosen_.clear();
      remedy = Remedy::kDefer;
    }
    if (remedy == Remedy::kReclaim) {
      order_victims(owner);
      add_step(remedy, owner);
      return {owner, Upstream::kAtRest};
    }
    if (remedy == Remedy::kReclaimPart) order_victims(owner);
    if (remedy == Remedy::kEmptyScope) choose_scope_members();
    if (remedy == Remedy::kAbort || remedy == Remedy::kEndStream) choose_first();
    ActiveSet* const acting =
        remedy == Remedy::kClose || chosen_.empty() ? owner : holder(chosen_[0]).set;
    if (remedy == Remedy::kAbort || remedy == Remedy::kEmptyScope) order_victims(acting);
    add_step(remedy, acting);
    return kMayRun;
  }

  // It leaves the candidates in `chosen_`.
  Remedy choose_remedy() {
    if (choose_nodes([this](NodeId node) {
          return !snapshot_.is_holder(node) && snapshot_.gate(node).deliberate && has_waiter(node);
        })) {
      return Remedy::kClose;
    }
    if (choose(Holder::kWaiter, [](const Holder& it) { return it.strict; })) return Remedy::kAbort;
    if (choose(Holder::kWaiter, [](const Holder& it) { return it.soft; }))
      return Remedy::kEndStream;
    if (choose(Holder::kParent)) return Remedy::kEmptyScope;
    choose(Holder::kWaiter);
    return Remedy::kReclaim;
  }

  bool has_waiter(NodeId gate) const {
    return std::ranges::any_of((*plan_.successors)[gate],
                               [this](NodeId node) { return holder(node).is_fibre(); });
  }

  void choose_first() {
    constexpr int kPatience = 4;
    constexpr std::size_t kMostInTurn = 256;
    std::size_t count = 1;
    if (chosen_.size() > kMostInTurn) {
      plan_.crowded = true;
      count = std::min(chosen_.size() - kMostInTurn,
                       std::size_t{1} << std::clamp(2 * (rounds_ - kPatience), 0, 30));
    }
    std::partial_sort(chosen_.begin(), chosen_.begin() + count, chosen_.end(),
                      [this](NodeId a, NodeId b) {
                        return std::pair(holder(a).rank, a) < std::pair(holder(b).rank, b);
                      });
    chosen_.resize(count);
  }

  void choose_scope_members() {
    std::vector<NodeId> outer;
    for (const NodeId node : chosen_) outer.push_back(holder(node).parent);
    std::ranges::sort(outer);
    std::erase_if(chosen_, [&](NodeId node) { return std::ranges::binary_search(outer, node); });
    choose_first();
    std::vector<NodeId> parents(chosen_.begin(), chosen_.end());
    std::ranges::sort(parents);
    // A parent can also be in a knot by lending to a fibre outside its scope.
    if (!choose(Holder::kWaiter,
                [&](const Holder& it) { return std::ranges::binary_search(parents, it.parent); })) {
      choose(Holder::kWaiter);
    }
  }

  // A borrower goes before its lender. A fibre that waits alone goes before those that queue, or
  // wait on a buffer as on a semaphore, since it may hold what they wait for. It leaves out the
  // fibres of other owners.
  void order_victims(const ActiveSet* owner) {
    std::erase_if(chosen_, [&](NodeId node) { return holder(node).set != owner; });
    keys_.clear();
    for (const NodeId node : chosen_) {
      const Holder& it = holder(node);
      const std::size_t queue = it.lends ? ~std::size_t{0}
                                         : 2 * (*plan_.successors)[it.gate].size() +
                                               (snapshot_.gate(it.gate).buffered ? 1 : 0);
      keys_.emplace_back(queue, it.rank, node);
    }
    std::sort(keys_.begin(), keys_.end());
    for (std::size_t i = 0; i < keys_.size(); ++i) chosen_[i] = std::get<NodeId>(keys_[i]);
  }

  void add_step(Remedy remedy, ActiveSet* owner) {
    plan_.steps.push_back({remedy, knot_, static_cast<std::uint32_t>(plan_.targets.size()),
                           static_cast<std::uint32_t>(chosen_.size()), owner});
    plan_.targets.insert(plan_.targets.end(), chosen_.begin(), chosen_.end());
  }

  const Snapshot& snapshot_;
  const int rounds_;
  const ActiveSet* const own_;
  Plan plan_;
  std::uint32_t knot_ = 0;  // The one in hand.
  BulkVector<NodeId> chosen_;
  BulkVector<std::tuple<std::size_t, std::uint64_t, NodeId>> keys_;
};

}  // namespace

Plan make_plan(const Snapshot& snapshot, int rounds, const ActiveSet* own) {
  return Planner(snapshot, rounds, own).plan();
}

}  // namespace weft::internal
