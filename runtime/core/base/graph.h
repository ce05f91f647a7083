// Directed graphs, for the collector and for grammars. Each algorithm is linear, and none recurses.
#pragma once

#include <cstddef>
#include <cstdint>
#include <limits>
#include <span>
#include <vector>

#include "runtime/core/base/bulk.h"

namespace weft::internal {

using NodeId = std::uint32_t;
inline constexpr NodeId kNoNode = std::numeric_limits<NodeId>::max();

struct Edge {
  NodeId from;
  NodeId to;
};

// Lists of nodes, stored end to end.
struct NodeLists {
  std::size_t size() const { return starts.size() - 1; }
  std::span<const NodeId> operator[](std::size_t index) const {
    return std::span(nodes).subspan(starts[index], starts[index + 1] - starts[index]);
  }

  BulkVector<NodeId> nodes;
  BulkVector<std::uint32_t> starts = {0};
};

// For each of `count` nodes, those that it has an edge to; or, `reversed`, from.
NodeLists successors(std::size_t count, std::span<const Edge> edges, bool reversed = false);

// Marks `root`, and all that it leads to other than through a node that is marked already.
void mark_reachable(const NodeLists& successors, NodeId root, std::vector<bool>& marked);

// The strongly connected groups of the nodes that are not `left_out`, most downstream first.
NodeLists strong_groups(const NodeLists& successors, const std::vector<bool>& left_out);

// For each node, whether it leads to itself.
std::vector<bool> on_cycles(const NodeLists& successors);

}  // namespace weft::internal
