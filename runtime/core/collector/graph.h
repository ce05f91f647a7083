// The graph algorithms of a pass. Each is linear, and none recurses.
#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "runtime/core/collector/snapshot.h"

namespace weft::internal {

// Lists of nodes, stored end to end.
struct NodeLists {
  std::size_t size() const { return starts.size() - 1; }
  std::span<const NodeId> operator[](std::size_t index) const {
    return std::span(nodes).subspan(starts[index], starts[index + 1] - starts[index]);
  }

  std::vector<NodeId> nodes;
  std::vector<std::uint32_t> starts = {0};
};

// For each node, those that it could wake; or, `reversed`, those that could wake it.
NodeLists successors(const Snapshot& snapshot, bool reversed = false);

// For each node, whether a root leads to it.
std::vector<bool> find_live(const Snapshot& snapshot, const NodeLists& successors);

// The strongly connected groups of the nodes that are not live, most downstream first.
NodeLists stuck_groups(const NodeLists& successors, const std::vector<bool>& live);

}  // namespace weft::internal
