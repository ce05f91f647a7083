// Finding the `std::stop_callback`s that lie in what looks stuck.
//
// Such a callback is in a frame, but its token points to it, and so any thread may yet run it. The
// C++ library keeps a list of them for each token, and this reads that list: for each pool's token,
// each scope's, and those that tasks take as parameters. It is done only once a snapshot shows
// something stuck, since a list can be long.
//
// A callback is off its list while it runs. So if a token was requested during the snapshot, or a
// pool's is still calling back, nothing is judged until the next.
#pragma once

#include "runtime/core/collector/snapshot.h"

namespace weft::internal {

// Makes a root of each holder that has a callback which may yet run. Returns false if none changed.
bool keep_called_back(Snapshot& snapshot);

}  // namespace weft::internal
