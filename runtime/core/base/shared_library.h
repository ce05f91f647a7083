// The runtime's place among a process's shared libraries.
#pragma once

#include "weft/core/internal/config.h"

namespace weft::internal {

// For plugins: it differs between two copies of the runtime in one process.
const void* runtime_identity() noexcept;

// Whether other shared libraries can call this copy.
bool runtime_is_exported() noexcept;

// Whether `address` is in the program or one of its libraries, as a literal or a global is.
bool is_static(const void* address) noexcept;

}  // namespace weft::internal
