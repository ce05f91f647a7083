// The chips layer: pipelines, circuits and the library.
#pragma once

// IWYU pragma: begin_exports
#include "weft/chips/basic.h"
#include "weft/chips/chip.h"
#include "weft/chips/parallel.h"
#include "weft/chips/pipe.h"
// IWYU pragma: end_exports
