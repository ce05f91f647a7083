// A picture of who waits for whom, taken while the workers run.
//
// 1. Visit the fibres and buffers. For each that is at rest, note the memory that it occupies, the
//    channels that it depends on, and their versions. Call the moment when this ends T.
// 2. For each of those channels, list the endpoints that could serve it, and check the version. One
//    that is unchanged has had the same waiters and endpoints from step 1 until now, so also at T.
//
// So every part that passes the check was true at the same moment. Whatever fails the check, and
// any endpoint outside the noted memory, counts as live. A snapshot of only some fibres is as safe.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <source_location>
#include <string>
#include <vector>

#include "runtime/core/base/bulk.h"
#include "runtime/core/base/graph.h"
#include "runtime/core/channel/channel_state.h"

namespace weft::internal {

class ActiveSet;
class Roster;

// Something at rest whose memory may hold endpoints.
struct Holder {
  enum Kind : std::uint8_t {
    kWaiter,   // A fibre on one or more channels.
    kParent,   // A fibre that waits on a scope.
    kSleeper,  // A fibre in any other wait. Only for dumps.
    kBuffer,
    kVector,
  };

  bool is_fibre() const { return kind <= kSleeper; }

  Fibre* fibre = nullptr;          // To be touched only while the `gate` is unchanged.
  const ActiveSet* set = nullptr;  // Only to be compared.
  NodeId gate = kNoNode;           // The one that it is parked on, or is the buffer of.
  NodeId parent = kNoNode;         // The holder that waits on its scope.
  Kind kind = kWaiter;
  bool soft = false;
  bool root = false;
  std::uint8_t passed_over = 0;
};

// One side of a channel: its waiters and buffer, and the opposite endpoints that could serve them.
struct Gate {
  // The final check.
  bool unchanged() const ABSL_EXCLUSIVE_LOCKS_REQUIRED(channel->lock) {
    return channel->version[side] == version;
  }

  ChannelState* channel = nullptr;
  std::uint32_t version = 0;
  Side side = kRead;
  bool changed = false;
  std::uint32_t outside = 0;  // Endpoints in no holder.
};

// What only a dump needs to know of a holder or gate.
struct Detail {
  std::source_location site;
  std::string wait;
};

struct Snapshot {
  // Holders are numbered first, and then gates.
  std::size_t size() const { return holders.size() + gates.size(); }
  bool is_holder(NodeId node) const { return node < holders.size(); }
  Gate& gate(NodeId node) { return gates[node - holders.size()]; }
  const Gate& gate(NodeId node) const { return gates[node - holders.size()]; }

  BulkVector<Holder> holders;
  BulkVector<Gate> gates;
  BulkVector<Edge> edges;       // `from` could wake `to`, or make use of what it holds.
  std::vector<Detail> details;  // By node, if asked for.
};

struct SnapshotRequest {
  std::vector<std::shared_ptr<ActiveSet>> sets = {};
  Roster* young = nullptr;  // Besides, the newest `young_count` of these.
  std::size_t young_count = 0;
  bool buffers = false;
  bool details = false;
};

Snapshot take_snapshot(const SnapshotRequest& request);

// For each node, whether a root leads to it.
std::vector<bool> find_live(const Snapshot& snapshot, const NodeLists& successors);

}  // namespace weft::internal
