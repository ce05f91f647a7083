#include "weft/io/pollable.h"

#include <sys/eventfd.h>

#include <cerrno>

#include "runtime/core/base/process.h"
#include "runtime/io/channel_watch.h"
#include "runtime/io/descriptor.h"

namespace weft::internal {

struct PollableBase::State {
  static int open_event() {
    const int fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (fd < 0) throw StatusError(system_error(errno, "make", "a descriptor for a channel"));
    return fd;
  }

  State(ChannelState& channel, Side side) : watch(channel, side, event.fd()) {}

  Descriptor event{open_event(), Descriptor::Kind::kPipe, ""};
  ChannelWatch watch;
};

PollableBase::PollableBase(ChannelState& channel, Side side) {
  refuse_after_fork();
  state_ = std::make_unique<State>(channel, side);
}

PollableBase::PollableBase(PollableBase&&) noexcept = default;
PollableBase::~PollableBase() = default;

PollableBase::State& PollableBase::state() const {
  refuse_after_fork();
  if (state_ == nullptr) throw_usage_error("weft: the Pollable is empty: it was moved from");
  return *state_;
}

int PollableBase::fd() const { return state().event.fd(); }

void PollableBase::rearm() { state().watch.rearm(); }

}  // namespace weft::internal
