// All that a *connector* is written with: a source that can be replayed, a sink that gets each
// value exactly once, or a place for checkpoints. docs/connectors.md has an example of each.
#pragma once

// IWYU pragma: begin_exports
#include "weft/flow/connector/checks.h"
#include "weft/flow/connector/sink.h"
#include "weft/flow/connector/source.h"
#include "weft/flow/connector/start.h"
#include "weft/flow/connector/store.h"
#include "weft/flow/connector/tools.h"
#include "weft/flow/flow.h"
// IWYU pragma: end_exports
