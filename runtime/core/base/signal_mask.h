// Which signals a thread takes. Weft's own threads take none while they do Weft's work. But a
// child process inherits its parent thread's mask, so user code runs with the host's.
#pragma once

#include <csignal>

namespace weft::internal {

// Every signal but those of the thread's own faults, which if blocked would skip the host's
// handler.
sigset_t quiet_signal_mask() noexcept;

// The calling thread's mask, or on one of Weft's own that of the host thread that caused it.
sigset_t host_signal_mask() noexcept;
void stand_in_for_host(const sigset_t& mask) noexcept;

// Sets the calling thread's mask while it lives.
class SignalMask {
 public:
  explicit SignalMask(const sigset_t& mask) noexcept;
  ~SignalMask();
  SignalMask(const SignalMask&) = delete;
  SignalMask& operator=(const SignalMask&) = delete;

  const sigset_t& before() const noexcept { return before_; }

 private:
  sigset_t before_{};
};

}  // namespace weft::internal
