// Finding the `std::stop_callback`s that lie in a holder's memory.
//
// Such a callback is in a frame, but its token points to it, and so any thread may yet run it. The
// standard gives no way to ask, so this looks for libstdc++'s link in the list of a token's
// callbacks, and believes one only if the list points back to it. Those pointers may be stale, so
// the kernel makes the comparisons. A mistake can only keep a fibre that is stuck.
#pragma once

#include <cstdint>
#include <memory>

#include "runtime/core/base/shared_library.h"

namespace weft::internal {

class CallbackFinder {
 public:
  // Whether one there is running, or may yet run. The caller keeps the memory at rest.
  bool finds_in(std::uintptr_t start, std::uintptr_t end) const noexcept;
  // Whether that memory may own a `Traced` object that has one, directly or through others.
  static bool may_own_one(std::uintptr_t start, std::uintptr_t end) noexcept;

 private:
  const std::shared_ptr<const LoadedCode> code_ = LoadedCode::now();
};

}  // namespace weft::internal
