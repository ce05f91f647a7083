// Finding: a picture of who waits for whom, taken while the workers run.
//
// 1. Visit the fibres and buffers. For each that is at rest, note the memory that it occupies, the
//    channels that it depends on, and their versions. Call the moment when this ends T.
// 2. For each of those channels, list the endpoints that could serve it, and check the version. One
//    that is unchanged has had the same waiters and endpoints from step 1 until now, so also at T.
//
// So every part that passes the check was true at the same moment. Whatever fails the check, and
// any endpoint outside the noted memory, counts as live. A snapshot of only some fibres is as safe.
//
// The table of loans is read between the two steps. A fibre that borrows after that was spawned by
// one that had borrowed already, and was either counted or not at rest.
#pragma once

#include <cstddef>
#include <cstdint>
#include <limits>
#include <memory>
#include <source_location>
#include <span>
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
    kTraced,
    kLoan,  // Stands for the pointers that fibres have into one vector or `Traced` object.
  };

  bool is_fibre() const { return kind <= kSleeper; }

  Fibre* fibre = nullptr;    // To be touched only while the `gate` is unchanged.
  ActiveSet* set = nullptr;  // Null if it has closed. It lives as long as the request.
  std::uint64_t rank = 0;    // See `Lineage`.
  std::source_location site = {};
  NodeId gate = kNoNode;    // The one that it is parked on, or is the buffer of.
  NodeId parent = kNoNode;  // The holder that waits on its scope.
  Kind kind = kWaiter;
  bool root = false;
  bool soft = false;
  bool selects = false;
  bool strict = false;
  bool principal = false;
  bool lends = false;
  bool spared = false;         // See `Fibre::kSpared`.
  bool called_back = false;    // See callbacks.h. It is a root too.
  bool owns_objects = false;   // See `CallbackFinder::may_own_one`.
  bool holds_own_end = false;  // It has an endpoint that could serve its own wait.
};

// One side of a channel: its waiters and buffer, and the opposite endpoints that could serve them.
struct Gate {
  bool anchors() const { return kind == ChannelKind::kTraced || kind == ChannelKind::kStorage; }
  // The final check.
  bool unchanged() const ABSL_EXCLUSIVE_LOCKS_REQUIRED(channel->lock) {
    return channel->version[side] == version;
  }

  ChannelState* channel = nullptr;
  std::source_location site = {};
  std::uint32_t version = 0;
  std::uint32_t outside = 0;  // Endpoints in no holder.
  Side side = kRead;
  ChannelKind kind = ChannelKind::kChannel;
  bool changed = false;
  bool buffered = false;
  bool deliberate = false;  // See `In::allow_cycle`.
  bool plain = false;       // One of those outside is in memory that no snapshot would see into.
};

struct Details {
  std::string wait = {};  // What a sleeper or parent waits for.
  std::string name = {};
  std::vector<std::source_location> stack = {};
};

struct Snapshot {
  // Holders are numbered first, and then gates.
  std::size_t size() const { return holders.size() + gates.size(); }
  bool is_holder(NodeId node) const { return node < holders.size(); }
  Gate& gate(NodeId node) { return gates[node - holders.size()]; }
  const Gate& gate(NodeId node) const { return gates[node - holders.size()]; }

  BulkVector<Holder> holders;
  BulkVector<Gate> gates;
  BulkVector<Edge> edges;        // `from` could wake `to`, or make use of what it holds.
  std::vector<Details> details;  // For a dump, by holder.
  bool unsure = false;           // A snapshot of more might find garbage among these.
  bool put_off = false;          // Another snapshot might, since this one met biased locks.
};

// A place to look: the fibres that wait on one side of a channel, or its buffer.
struct Seed {
  ChannelState* channel = nullptr;
  Side side = kRead;
  bool buffer = false;
};

struct SnapshotRequest {
  static constexpr std::size_t kAll = std::numeric_limits<std::size_t>::max();

  std::vector<std::shared_ptr<ActiveSet>> sets = {};
  std::size_t newest = kAll;  // Of each roster in them.

  // These two are of the calling thread's set.
  Roster* roster = nullptr;
  std::span<const Seed> seeds = {};

  std::size_t buffers =
      0;                 // All the buffers that may hold endpoints, if there are no more than this.
  bool details = false;  // For a dump.
  bool exact = true;     // Look again at once, rather than be `put_off`.
};

// A `StalePointers` must live for as long as the snapshot is used.
Snapshot take_snapshot(const SnapshotRequest& request);

// For each node, whether a root leads to it.
std::vector<bool> find_live(const Snapshot& snapshot, const NodeLists& successors);

}  // namespace weft::internal
