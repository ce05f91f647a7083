// The routines layer, but for weft/routines/stackful.h, which needs Boost's headers.
#pragma once

// IWYU pragma: begin_exports
#include "weft/routines/continuation.h"
#include "weft/routines/generator.h"
#include "weft/routines/tail_call.h"
// IWYU pragma: end_exports
