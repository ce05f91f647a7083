// What each of today's operators gets from a checkpoint, once it is known that nothing would be
// lost or misread.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "runtime/flow/conversion.h"
#include "runtime/flow/head.h"
#include "runtime/flow/shared_stage.h"

namespace weft::internal {

// A saved table, and where it is to go.
struct Bequest {
  const SavedOperator* from;
  std::uint32_t old_table;
  Slot slot;
  std::uint32_t table;
  TableConversion conversion;
};

struct Inheritance {
  std::vector<Bequest> tables;  // They point into both heads.
  std::vector<std::string> warnings;
};

// Gives `today` its positions and watermarks, and the files and streams that are dormant. It
// blocks, and throws `UpgradeRefused`.
Inheritance inherit(const Head& saved, Head& today, const flow::CheckpointOptions& options);

// A source or sink with nothing but its position.
SavedOperator as_dormant(SavedOperator end);

// For `Head::upgrades`. Throws `std::invalid_argument` for one that could never apply.
std::vector<std::string> describe_upgrades(const Head& today,
                                           const flow::CheckpointOptions& options);

}  // namespace weft::internal
