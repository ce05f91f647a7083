// The io layer: time, descriptors, blocking work, signals and metrics.
#pragma once

// IWYU pragma: begin_exports
#include "weft/io/decoder.h"
#include "weft/io/lines.h"
#include "weft/io/metrics.h"
#include "weft/io/offload.h"
#include "weft/io/signals.h"
#include "weft/io/socket.h"
#include "weft/io/stream.h"
#include "weft/io/time.h"
// IWYU pragma: end_exports
