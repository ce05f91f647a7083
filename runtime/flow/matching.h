// Which saved operator each of today's is. docs/upgrades.md gives the rules.
#pragma once

#include <cstddef>
#include <optional>
#include <stdexcept>
#include <string>
#include <vector>

#include "runtime/flow/head.h"
#include "weft/flow/checkpoint.h"

namespace weft::internal {

// Places among the saved operators.
struct Claim {
  std::optional<std::size_t> state = std::nullopt;
  // Whose waiting values it gets. A sink that takes another's place gets only those.
  std::optional<std::size_t> waiting = std::nullopt;
};

struct Matching {
  std::vector<Claim> claims;  // For each of today's.
  std::vector<std::string> warnings;
  std::vector<std::string>
      pending;  // Old names in `renamed`, whose new ones the job has yet to have.
};

// It looks at files, and so blocks. Throws `UpgradeRefused` where it would have to guess.
Matching match_operators(const Head& saved, const std::vector<SavedOperator>& today,
                         const flow::CheckpointOptions& options);

// Its text says why, and what to do.
struct UpgradeRefused : std::runtime_error {
  using std::runtime_error::runtime_error;
};

// Whether the file of `today` is longer than `saved` had written.
bool has_grown(const SavedOperator& saved, const SavedOperator& today);

// Of two sources: whether the second has what the first has read, by that name or another.
bool read_the_same(const SavedOperator& saved, const SavedOperator& today);
// How far a source has come. It is empty for null, and for a file of which nothing has been read.
std::string place_of(const SavedOperator* source);

bool is_discarded(const SavedOperator& saved, const flow::CheckpointOptions& options);
std::string or_discard(const SavedOperator& saved);

// The values that wait for an operator were never its state, and are discarded apart from it.
bool are_waiting_values_discarded(const SavedOperator& saved,
                                  const flow::CheckpointOptions& options);
std::string or_discard_waiting_values(const SavedOperator& saved);

}  // namespace weft::internal
