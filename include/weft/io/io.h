// The io layer: time, retries, descriptors, blocking work, signals and metrics.
#pragma once

// IWYU pragma: begin_exports
#include "weft/io/decoder.h"
#include "weft/io/lines.h"
#include "weft/io/metrics.h"
#include "weft/io/offload.h"
#include "weft/io/pollable.h"
#include "weft/io/reader.h"
#include "weft/io/retry.h"
#include "weft/io/signals.h"
#include "weft/io/socket.h"
#include "weft/io/stream.h"
#include "weft/io/time.h"
#include "weft/io/udp.h"
// IWYU pragma: end_exports
