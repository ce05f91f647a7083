// Deciding what to do about what is stuck. The aim is to do as little as will let the rest go on,
// since whatever is woken or destroyed may still write to those after it.
#pragma once

#include <cstdint>
#include <vector>

#include "runtime/core/collector/snapshot.h"

namespace weft::internal {

enum class Action : std::uint8_t {
  kKeep,      // It is live.
  kPassOver,  // It is stuck, but waits for the effects of what is done now.
  kDefer,     // The same, and however long it waits, it will be treated no differently.
  kEndStream,
  kReclaim,
  kDiscard,  // Destroy a buffer's values.
};

// One action for each holder.
std::vector<Action> plan(const Snapshot& snapshot);

// A `run` settles its own fibres and what could wake them. Other fibres are none of its business.
void keep_strangers(const Snapshot& snapshot, const ActiveSet& own, std::vector<Action>& actions);

}  // namespace weft::internal
