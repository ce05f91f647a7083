// Deciding what to do about what is stuck. It reads only the snapshot.
//
// The stuck nodes fall into *knots*, which are strongly connected. The aim is to do as little as
// will let the rest go on, since whatever is woken or destroyed may still write to those after it.
// So a knot is acted on only if nothing stuck lies upstream of it, by the first rule that applies:
//
// 1. If some of it waits on a channel that allows a cycle, that channel is closed.
// 2. If some of it is strict, one such fibre's group is cancelled.
// 3. If some of it waits in `next` or `offer`, one of those gets an end of stream.
// 4. If some of it waits on scopes, the members of one innermost scope are reclaimed, so that their
//    parent resumes.
// 5. Its fibres are reclaimed.
// 6. It has no fibres, only buffers that hold their own endpoints, whose values are destroyed.
//
// Rule 5 also applies below knots that the same owner is to reclaim first: see reclaimer.h. Fibres
// are chosen by their `Lineage`. A rule that has over 256 to choose from, time after time, takes
// several.
#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "runtime/core/collector/snapshot.h"

namespace weft::internal {

enum class Remedy : std::uint8_t {
  kClose,
  kAbort,
  kEndStream,
  kEmptyScope,
  kReclaim,
  kReclaimPart,  // Those of one owner, where there are several.
  kDiscard,
  kDiscardNext,  // The same, if it is still garbage once those upstream have gone.
  kDefer,        // It waits for the effects of what is done upstream.
};

struct Plan {
  struct Step {
    Remedy remedy;
    std::uint32_t knot;
    std::uint32_t first;  // In `targets`.
    std::uint32_t count;
    ActiveSet* owner;
  };

  // Gates for kClose, and otherwise holders, in the order in which they are to be taken.
  std::span<const NodeId> targets_of(const Step& step) const {
    return std::span(targets).subspan(step.first, step.count);
  }

  std::shared_ptr<const NodeLists> successors;
  NodeLists knots;
  BulkVector<Step> steps;  // Upstream first.
  BulkVector<NodeId> targets;
  bool crowded = false;  // A rule had over 256 to choose from.
};

// `rounds` is how many plans in a row have been `crowded`. Given `own`, it leaves alone the fibres
// that could not wake one of that set.
Plan make_plan(const Snapshot& snapshot, int rounds, const ActiveSet* own);

}  // namespace weft::internal
