// The part of a stackful coroutine's record that the inline half of a transfer uses.
#pragma once

#include <cstdint>

#include "weft/core/internal/config.h"

namespace weft::internal {

struct StackState {
  void* context = nullptr;  // Null while it runs.
  std::intptr_t value = 0;
  // There may be more to arriving than taking the value: an exception, or a sanitizer to tell.
  bool unusual = false;
};

}  // namespace weft::internal
