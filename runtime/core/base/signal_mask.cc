#include "runtime/core/base/signal_mask.h"

#include <pthread.h>

#include "runtime/core/base/per_thread.h"

namespace weft::internal {
namespace {

struct MaskOfHost {
  bool given;
  sigset_t mask;
};

}  // namespace

sigset_t quiet_signal_mask() noexcept {
  sigset_t mask;
  sigfillset(&mask);
  for (const int fault : {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGTRAP, SIGSYS})
    sigdelset(&mask, fault);
  return mask;
}

sigset_t host_signal_mask() noexcept {
  if (const auto& host = per_thread<MaskOfHost>(); host.given) return host.mask;
  sigset_t mask;
  sigemptyset(&mask);
  pthread_sigmask(SIG_BLOCK, nullptr, &mask);
  return mask;
}

void stand_in_for_host(const sigset_t& mask) noexcept { per_thread<MaskOfHost>() = {true, mask}; }

SignalMask::SignalMask(const sigset_t& mask) noexcept {
  pthread_sigmask(SIG_SETMASK, &mask, &before_);
}

SignalMask::~SignalMask() { pthread_sigmask(SIG_SETMASK, &before_, nullptr); }

}  // namespace weft::internal
