#include "runtime/core/base/graph.h"

#include <algorithm>
#include <numeric>

#include "absl/container/inlined_vector.h"

namespace weft::internal {

NodeLists successors(std::size_t count, std::span<const Edge> edges, bool reversed) {
  NodeLists lists;
  lists.starts.assign(count + 1, 0);
  lists.nodes.resize(edges.size());
  for (const Edge& edge : edges) ++lists.starts[reversed ? edge.to : edge.from];
  std::partial_sum(lists.starts.begin(), lists.starts.end(), lists.starts.begin());
  for (const Edge& edge : edges) {
    lists.nodes[--lists.starts[reversed ? edge.to : edge.from]] = reversed ? edge.from : edge.to;
  }
  return lists;
}

void mark_reachable(const NodeLists& successors, NodeId root, std::vector<bool>& marked) {
  if (marked[root]) return;
  marked[root] = true;
  absl::InlinedVector<NodeId, 16> pending = {root};
  while (!pending.empty()) {
    const NodeId from = pending.back();
    pending.pop_back();
    for (const NodeId next : successors[from]) {
      if (!marked[next]) pending.push_back(next);
      marked[next] = true;
    }
  }
}

// Tarjan's algorithm.
NodeLists strong_groups(const NodeLists& successors, const std::vector<bool>& left_out) {
  constexpr NodeId kUnseen = 0;
  constexpr NodeId kGrouped = kNoNode;
  struct Visit {
    NodeId node;
    NodeId order;
    std::uint32_t next_edge;
  };

  NodeLists groups;
  BulkVector<NodeId> lowest(left_out.size(), kUnseen);
  BulkVector<NodeId> open;
  BulkVector<Visit> path;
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

  for (NodeId start = 0; start < left_out.size(); ++start) {
    if (!left_out[start] && lowest[start] == kUnseen) enter(start);
    while (!path.empty()) {
      Visit& visit = path.back();
      const std::span<const NodeId> edges = successors[visit.node];
      if (visit.next_edge == edges.size()) {
        if (lowest[visit.node] == visit.order) close_group(visit.node);
        path.pop_back();
      } else if (const NodeId next = edges[visit.next_edge]; left_out[next]) {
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

std::vector<bool> on_cycles(const NodeLists& successors) {
  std::vector<bool> cyclic(successors.size());
  const NodeLists groups = strong_groups(successors, cyclic);
  for (std::size_t group = 0; group < groups.size(); ++group) {
    for (const NodeId node : groups[group]) {
      cyclic[node] = groups[group].size() > 1 || std::ranges::count(successors[node], node) > 0;
    }
  }
  return cyclic;
}

}  // namespace weft::internal
