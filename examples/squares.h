// A plain C function that runs a pipeline, for any language that can call C.
#pragma once

#include <cstddef>
#include <cstdint>

// Writes the square of each input, on `threads` threads. Returns 0, or the number of an Abseil
// status code: 3 for a negative thread count, and 11 if a square is too large.
extern "C" int squares(const std::int64_t* inputs, std::size_t count, std::int64_t* outputs,
                       int threads) noexcept;
