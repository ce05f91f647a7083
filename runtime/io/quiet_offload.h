// Making or offloading Weft's own system calls, which no signal may interrupt and which raise none.
#pragma once

#include <source_location>
#include <string>
#include <utility>

#include "runtime/core/base/signal_mask.h"
#include "weft/io/offload.h"

namespace weft::internal {

// While it lives, no system call is interrupted, and a write to a broken pipe or past the limit on
// a file's size gives only its error, and no signal.
class QuietCalls {
 public:
  QuietCalls() noexcept;
  ~QuietCalls();
  QuietCalls(const QuietCalls&) = delete;
  QuietCalls& operator=(const QuietCalls&) = delete;

  // Saves a system call.
  void nothing_failed() noexcept { may_have_raised_ = false; }

 private:
  const SignalMask mask_;
  sigset_t to_swallow_{};
  bool may_have_raised_ = true;
};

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
