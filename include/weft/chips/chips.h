// The chips layer: pipelines, circuits and the library.
#pragma once

// IWYU pragma: begin_exports
#include "weft/chips/basic.h"
#include "weft/chips/callbacks.h"
#include "weft/chips/chip.h"
#include "weft/chips/choice.h"
#include "weft/chips/circuit.h"
#include "weft/chips/control.h"
#include "weft/chips/io.h"
#include "weft/chips/junction.h"
#include "weft/chips/parallel.h"
#include "weft/chips/pipe.h"
#include "weft/chips/placement.h"
#include "weft/chips/stream.h"
#include "weft/chips/window.h"
// IWYU pragma: end_exports
