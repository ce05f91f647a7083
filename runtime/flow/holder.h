// The stage that keeps a merge's values until its watermark has passed their marks. No input can
// then send one that belongs before them, so their order does not depend on which was quicker.
// It is its lane's first step, so its front's bound is `Round::settled`.
#pragma once

#include <cstddef>

#include "runtime/flow/interleaver.h"
#include "weft/flow/internal/graph.h"

namespace weft::internal {

// `router` finds the lanes of the values that it loads. It is null for a sink, which has one.
// Unless it `takes_stragglers`, it refuses to load any.
StagePtr make_holder(const HeldValues& values, StagePtr router, Interleaver::Columns columns,
                     std::size_t piece_bytes, bool takes_stragglers = true);

// That of its table. A key is only a number, and the value has its time and position with it.
TableType waiting_table(const HeldValues& values);

}  // namespace weft::internal
