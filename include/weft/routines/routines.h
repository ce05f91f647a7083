// The routines layer: continuations, generators and stackful coroutines.
#pragma once

// IWYU pragma: begin_exports
#include "weft/routines/continuation.h"
#include "weft/routines/generator.h"
#include "weft/routines/tail_call.h"
// A program that uses the installed library need not have Boost's headers.
#if __has_include("boost/context/detail/fcontext.hpp")
#include "weft/routines/stackful.h"
#endif
// IWYU pragma: end_exports
