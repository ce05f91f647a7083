// The small stages that the runtime puts between those of the operators.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <span>

#include "runtime/flow/meter.h"

namespace weft::internal {

StagePtr make_passer();

// Gives positions to values that have none, in the order of rounds and lanes.
StagePtr make_numberer(const StageSetup& setup);

// Gives each value the watermark for its time.
StagePtr make_stamper(Meter& meter);

// Counts values into an operator, and through the merge in front of it if there is one.
StagePtr make_counter(Meter* into, Meter* merge);

StagePtr make_key_watcher(const KeyedOperator& op,
                          std::function<void(std::span<const std::uint64_t>)> on_keys);

}  // namespace weft::internal
