// Weft: fibres and synchronous channels on pools of threads.
#pragma once

// IWYU pragma: begin_exports
#include "weft/chips/chips.h"
#include "weft/core/core.h"
#include "weft/io/io.h"
#include "weft/routines/routines.h"
// IWYU pragma: end_exports
