// Telling the overflow of a coroutine's stack from other segmentation faults.
#pragma once

#include "runtime/routines/stack.h"

namespace weft::internal {

// The stack that the calling thread is on, or null. It is in stackful.cc, and is safe in a handler.
const Stack* running_stack() noexcept;

// The handler needs a stack of its own. Does nothing unless overflows are reported.
void prepare_thread_for_overflow();

}  // namespace weft::internal
