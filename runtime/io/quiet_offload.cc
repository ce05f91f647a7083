#include "runtime/io/quiet_offload.h"

#include <cerrno>

namespace weft::internal {

// One that is pending already is the host's.
QuietCalls::QuietCalls() noexcept : mask_(quiet_signal_mask()) {
  sigset_t pending;
  sigemptyset(&pending);
  sigemptyset(&to_swallow_);
  for (const int number : {SIGPIPE, SIGXFSZ}) {
    if (sigismember(&mask_.before(), number) != 0) sigpending(&pending);
    if (sigismember(&pending, number) == 0) sigaddset(&to_swallow_, number);
  }
}

QuietCalls::~QuietCalls() {
  if (!may_have_raised_) return;
  const int saved = errno;
  const timespec at_once{};
  while (sigtimedwait(&to_swallow_, nullptr, &at_once) > 0) {
  }
  errno = saved;
}

}  // namespace weft::internal
