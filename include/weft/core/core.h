// The core layer: tasks, fibres, channels, pools and the collector.
#pragma once

// IWYU pragma: begin_exports
#include "weft/core/channel.h"
#include "weft/core/clock.h"
#include "weft/core/collector.h"
#include "weft/core/entry.h"
#include "weft/core/errors.h"
#include "weft/core/foreign.h"
#include "weft/core/inspect.h"
#include "weft/core/locks.h"
#include "weft/core/oneshot.h"
#include "weft/core/pool.h"
#include "weft/core/run.h"
#include "weft/core/scope.h"
#include "weft/core/select.h"
#include "weft/core/spawn.h"
#include "weft/core/stats.h"
#include "weft/core/stopped.h"
#include "weft/core/task.h"
#include "weft/core/traced.h"
#include "weft/core/vector.h"
#include "weft/core/wait.h"
#include "weft/core/when_all.h"
#include "weft/core/when_any.h"
// IWYU pragma: end_exports
