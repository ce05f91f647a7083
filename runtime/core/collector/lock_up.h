// Saying, in one line, what stuck fibres wait for.
#pragma once

#include <span>
#include <string>

#include "absl/status/status.h"
#include "runtime/core/collector/plan.h"

namespace weft::internal {

// "It waits VERB the NOUN, OTHER_END held by ...".
struct WaitWords {
  const char* verb;
  const char* noun;
  const char* other_end;
};
WaitWords words_for(const Gate& gate);

class Describer {
 public:
  explicit Describer(const Snapshot& snapshot)
      : snapshot_(snapshot),
        sources_(successors(snapshot.size(), snapshot.edges, /*reversed=*/true)) {}

  // Aborted, with each wait of the knot, beginning with that of `first`, and how to mend it.
  absl::Status lock_up(std::span<const NodeId> knot, Remedy remedy, NodeId first) const;

  // "the fibre spawned at ... waits to read ..., whose writing end is held by ...".
  std::string wait_of(NodeId fibre) const;

 private:
  std::string name(NodeId node) const;
  std::string holders_of(NodeId gate, NodeId waiter) const;

  const Snapshot& snapshot_;
  const NodeLists sources_;
};

// How to mend a lock-up, as sentences to follow another.
std::string advice_for(ChannelKind kind);

// Where the endpoints of `gate` that are in no holder may be.
const char* outside_holder(const Gate& gate);

}  // namespace weft::internal
