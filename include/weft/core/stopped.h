// `stopped`: waiting for a `std::stop_token`.
//
//   co_await weft::stopped(pool.stop_token());
//   auto got = co_await weft::select(jobs.next(), weft::stopped(token));
#pragma once

#include <memory>
#include <source_location>
#include <stop_token>
#include <utility>
#include <variant>

#include "weft/core/internal/operation.h"

namespace weft {
namespace internal {

// It reads from a channel of its own, which a callback on the token writes to.
class [[nodiscard("co_await it, or pass it to weft::select")]] WEFT_WARN_UNUSED StopOperation
    : public Awaitable {
 public:
  using Value = std::monostate;
  using Result = std::monostate;

  StopOperation(std::stop_token token, std::source_location site) noexcept;
  StopOperation(StopOperation&&) noexcept;
  StopOperation& operator=(StopOperation&&) = delete;
  ~StopOperation();

  bool await_suspend(Suspended /*frame*/) { return suspend_read(prepare(), nullptr); }
  static void await_resume() noexcept {}

  Waiter& prepare();
  static Result result(const Waiter& /*finished*/) noexcept { return {}; }

 private:
  struct Watch;

  std::stop_token token_;
  std::source_location site_;
  std::unique_ptr<Watch> watch_;
};

}  // namespace internal

// To `co_await`, or as an arm of `select`: it is ready once `token` has been requested. It takes
// nothing, so cancelling it loses nothing.
//
// The wait counts as outside work: `run` stays for it, and the collector keeps the fibre. A virtual
// clock goes on meanwhile. A token that has no source is never ready, as a channel with no writer.
// But nothing tells a wait that the last source has gone since it began: that one lasts until it is
// cancelled.
inline internal::StopOperation stopped(
    std::stop_token token, std::source_location site = std::source_location::current()) noexcept {
  return {std::move(token), site};
}

}  // namespace weft
