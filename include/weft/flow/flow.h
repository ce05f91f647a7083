// The flow layer: keyed, event-time stream processing, in batches, on every worker.
#pragma once

// IWYU pragma: begin_exports
#include "weft/flow/aggregators.h"
#include "weft/flow/broadcast.h"
#include "weft/flow/checkpoint.h"
#include "weft/flow/context.h"
#include "weft/flow/counts.h"
#include "weft/flow/fields.h"
#include "weft/flow/harness.h"
#include "weft/flow/inbox.h"
#include "weft/flow/joins.h"
#include "weft/flow/process.h"
#include "weft/flow/sources.h"
#include "weft/flow/state_view.h"
#include "weft/flow/stream.h"
#include "weft/flow/tables.h"
#include "weft/flow/time.h"
#include "weft/flow/upgrade.h"
#include "weft/flow/values.h"
#include "weft/flow/windowed.h"
#include "weft/flow/windows.h"
#include "weft/weft.h"
// IWYU pragma: end_exports
