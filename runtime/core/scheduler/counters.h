// What one worker has done. It alone writes these, and `Pool::stats` adds them up.
#pragma once

#include <cstdint>

#include "runtime/core/base/sync.h"

namespace weft::internal {

struct WorkerCounters {
  Published<std::int64_t> messages, spawned, ended, reclaimed, cancelled, failed, steals;
  Published<std::int64_t> sleeping;  // External waits begun here, less those ended here.
  Published<bool> busy;
};

}  // namespace weft::internal
