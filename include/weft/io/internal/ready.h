// A stream's readiness, as an arm of `select`.
#pragma once

#include <memory>
#include <optional>
#include <stop_token>
#include <utility>
#include <variant>

#include "weft/core/channel.h"

namespace weft::internal {

class Descriptor;

// It reads from a channel of its own. If the stream is not ready at once, a fibre waits until it is
// and then writes there.
class [[nodiscard("co_await it, or pass it to weft::select")]] WEFT_WARN_UNUSED ReadyOperation
    : public Awaitable {
 public:
  using Value = std::monostate;
  using Result = std::monostate;

  ReadyOperation(std::shared_ptr<Descriptor> descriptor, Side side)
      : descriptor_(std::move(descriptor)), side_(side) {}
  ReadyOperation(ReadyOperation&&) noexcept = default;
  ReadyOperation& operator=(ReadyOperation&&) = delete;
  ~ReadyOperation() { unwanted_.request_stop(); }

  bool await_suspend(Suspended /*frame*/) { return suspend_read(prepare(), nullptr); }
  static void await_resume() noexcept {}

  Waiter& prepare();
  static Result result(const Waiter& /*finished*/) noexcept { return {}; }

 private:
  std::shared_ptr<Descriptor> descriptor_;
  Side side_;
  std::stop_source unwanted_{std::nostopstate};
  In<std::monostate> ready_;
  std::optional<Waiter> waiter_;
};

}  // namespace weft::internal
