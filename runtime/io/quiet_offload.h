// Offloading Weft's own system calls, which no signal may interrupt and which raise none.
#pragma once

#include <source_location>
#include <string>
#include <utility>

#include "runtime/core/base/signal_mask.h"
#include "weft/io/offload.h"

namespace weft::internal {

template <typename F>
auto offload_quietly(F function, std::string name,
                     std::source_location site = std::source_location::current()) {
  return offload(
      [function = std::move(function)]() mutable {
        const QuietCalls quiet;
        return function();
      },
      std::move(name), site);
}

}  // namespace weft::internal
