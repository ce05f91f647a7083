// A checkpoint's operators, today's, and which of those is whose.
#pragma once

#include <algorithm>
#include <cstddef>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "runtime/flow/inheritance.h"
#include "runtime/flow/matching.h"

namespace weft::internal {

struct Succession {
  using Role = SavedOperator::Role;

  const SavedOperator* at(const std::optional<std::size_t>& place) const {
    return place ? &saved.operators[*place] : nullptr;
  }
  const SavedOperator* predecessor(const Claim& claim) const {
    return at(claim.state ? claim.state : claim.waiting);
  }
  bool is_claimed(std::size_t place) const {
    return std::ranges::count(claims, place, &Claim::state) > 0;
  }
  bool is_forgotten(std::size_t place) const {
    return !is_claimed(place) && is_discarded(saved.operators[place], options);
  }
  bool has_heir(std::size_t place) const {
    return std::ranges::count(claims, place, &Claim::waiting) > 0;
  }

  // Those of an operator's own state, or of the values that wait for it. Throws `Unconvertible`.
  void add_tables(std::size_t index, Slot::Role role, std::vector<Bequest>& tables) const;

  const Head& saved;
  Head& head;
  std::vector<SavedOperator>& today;  // Of that.
  const flow::CheckpointOptions& options;
  std::vector<Claim>& claims;
  std::vector<std::string>& warnings;
};

// For each operator that leads to a join: -1 if only to its left, 1 if only to its right, or 0.
std::map<std::size_t, int> leanings(const std::vector<SavedOperator>& all,
                                    const SavedOperator& join);

// Throws `UpgradeRefused` if anything would be lost or misread, unless `discard` names it; then it
// gives up the claim. It also marks those of today's that have ended.
void check_claims(const Succession& succession);

}  // namespace weft::internal
