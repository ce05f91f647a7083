#include "runtime/core/collector/graph.h"

#include <algorithm>
#include <numeric>

namespace weft::internal {

NodeLists successors(const Snapshot& snapshot, bool reversed) {
  NodeLists lists;
  lists.starts.assign(snapshot.size() + 1, 0);
  lists.nodes.resize(snapshot.edges.size());
  for (const Edge& edge : snapshot.edges) ++lists.starts[reversed ? edge.to : edge.from];
  std::partial_sum(lists.starts.begin(), lists.starts.end(), lists.starts.begin());
  for (const Edge& edge : snapshot.edges) {
    lists.nodes[--lists.starts[reversed ? edge.to : edge.from]] = reversed ? edge.from : edge.to;
  }
  return lists;
}

std::vector<bool> find_live(const Snapshot& snapshot, const NodeLists& successors) {
  std::vector<bool> live(snapshot.size());
  std::vector<NodeId> pending;
  for (NodeId node = 0; node < snapshot.size(); ++node) {
    const bool root = snapshot.is_holder(node)
                          ? snapshot.holders[node].root
                          : snapshot.gate(node).changed || snapshot.gate(node).outside > 0;
    if (!root || live[node]) continue;
    live[node] = true;
    for (pending.push_back(node); !pending.empty();) {
      const NodeId from = pending.back();
      pending.pop_back();
      for (const NodeId next : successors[from]) {
        if (!live[next]) pending.push_back(next);
        live[next] = true;
      }
    }
  }
  return live;
}

// Tarjan's algorithm.
NodeLists stuck_groups(const NodeLists& successors, const std::vector<bool>& live) {
  constexpr NodeId kUnseen = 0;
  constexpr NodeId kGrouped = kNoNode;
  struct Visit {
    NodeId node;
    NodeId order;
    std::uint32_t next_edge;
  };

  NodeLists groups;
  std::vector<NodeId> lowest(live.size(), kUnseen);
  std::vector<NodeId> open;
  std::vector<Visit> path;
  NodeId seen = 0;
  const auto enter = [&](NodeId node) {
    lowest[node] = ++seen;
    open.push_back(node);
    path.push_back({node, seen, 0});
  };
  const auto close_group = [&](NodeId first) {
    do {
      groups.nodes.push_back(open.back());
      lowest[open.back()] = kGrouped;
      open.pop_back();
    } while (groups.nodes.back() != first);
    groups.starts.push_back(static_cast<std::uint32_t>(groups.nodes.size()));
  };

  for (NodeId start = 0; start < live.size(); ++start) {
    if (!live[start] && lowest[start] == kUnseen) enter(start);
    while (!path.empty()) {
      Visit& visit = path.back();
      const std::span<const NodeId> edges = successors[visit.node];
      if (visit.next_edge == edges.size()) {
        if (lowest[visit.node] == visit.order) close_group(visit.node);
        path.pop_back();
      } else if (const NodeId next = edges[visit.next_edge]; live[next]) {
        ++visit.next_edge;
      } else if (lowest[next] == kUnseen) {
        enter(next);  // The edge is looked at again on the way back.
      } else {
        lowest[visit.node] = std::min(lowest[visit.node], lowest[next]);
        ++visit.next_edge;
      }
    }
  }
  return groups;
}

}  // namespace weft::internal
