#include "weft/core/stopped.h"

#include <optional>

#include "runtime/core/base/stop_callback.h"
#include "runtime/core/scheduler/worker.h"
#include "weft/core/channel.h"

namespace weft::internal {

// It is on the heap, so the collector takes its writing end for a root.
struct StopOperation::Watch {
  Watch(const std::stop_token& token, std::source_location site)
      : ends(channel<std::monostate>(1, site)),
        waiter(EndpointAccess::of(ends.in).channel, kRead, /*survives_end=*/false) {
    if (!token.stop_possible()) {
      ends.out.reset();
      return;
    }
    callback.emplace(token, [this] { (void)ends.out.try_write({}); });
    owner = current_worker()->set().shared_from_this();
    ++owner->stop_waits();
  }
  ~Watch() {
    if (owner != nullptr) --owner->stop_waits();
  }

  Channel<std::monostate> ends;
  Waiter waiter;
  std::optional<StopCallback> callback;
  std::shared_ptr<ActiveSet> owner;
};

StopOperation::StopOperation(std::stop_token token, std::source_location site) noexcept
    : token_(std::move(token)), site_(site) {}
StopOperation::StopOperation(StopOperation&&) noexcept = default;
StopOperation::~StopOperation() = default;

Waiter& StopOperation::prepare() {
  watch_ = std::make_unique<Watch>(token_, site_);
  return watch_->waiter;
}

}  // namespace weft::internal
