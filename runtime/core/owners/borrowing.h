// What a task that is being spawned could reach through its parameters.
#pragma once

#include "runtime/core/base/loans.h"
#include "weft/core/entry.h"

namespace weft::internal {

// For a task that has noted `arguments`. It gives the loans of those addresses that may be in
// frames or traced storage, or null if there are none. It also warns of a task that was made by
// calling a lambda with captures, or that takes text which may dangle. Throws std::bad_alloc.
Loans* open_loans(const Entry& task);

}  // namespace weft::internal
