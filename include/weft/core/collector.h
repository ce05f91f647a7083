// The collector, which reclaims fibres that wait on each other and so can never run again. It works
// by itself; these are for tests and for finding out why a program is stuck.
#pragma once

#include <cstddef>
#include <limits>
#include <string>

#include "weft/core/internal/config.h"

namespace weft {

// Runs a whole pass on the calling thread, and returns when the fibres that it reclaimed have been
// destroyed, which needs a worker of each of their pools to be free. A fibre may call it.
void collect();

// What `dump` writes.
enum class DumpFormat { kText, kGraphviz };

// For `dump`.
struct DumpOptions {
  // Text for people, or a graph for `dot`.
  DumpFormat format = DumpFormat::kText;
  // The most fibres to describe.
  std::size_t max_fibres = std::numeric_limits<std::size_t>::max();
};

// Describes each waiting fibre: where it was spawned, what it waits on, who holds the other end,
// and its logical stack, which is each function that is awaiting. The text is for people, and its
// wording may change.
std::string dump(const DumpOptions& options = {});

}  // namespace weft
