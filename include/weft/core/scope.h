// `scope`: wait for a task and everything that it spawns.
//
//   absl::Status status = co_await weft::scope(handle(request), {.timeout = 2s});
#pragma once

#include <memory>
#include <stop_token>
#include <utility>

#include "absl/status/status.h"
#include "weft/core/clock.h"
#include "weft/core/entry.h"

namespace weft {

struct ScopeOptions {
  // Cancels the scope after this long. It then gives DeadlineExceeded.
  Duration timeout = Duration::infinite();

  // Cancels the scope when requested. It then gives Cancelled.
  std::stop_token stop_token = {};
};

namespace internal {

class Scope;

class [[nodiscard("co_await it")]] ScopeAwaiter : public Awaitable {
 public:
  // With `rethrow`, a child's exception is thrown again instead of becoming the status.
  ScopeAwaiter(Entry task, ScopeOptions options, bool rethrow);
  ScopeAwaiter(ScopeAwaiter&&) noexcept = default;
  ~ScopeAwaiter();

  void await_suspend(Suspended frame);
  absl::Status await_resume();

 private:
  Entry task_;
  ScopeOptions options_;
  bool rethrow_;
  std::shared_ptr<Scope> scope_;
};

}  // namespace internal

// `co_await` runs `task` (as `spawn` takes it) and all that it spawns on the current pool, and
// resumes when every one has ended, been reclaimed or been cancelled. An uncaught exception cancels
// the scope alone, and comes back as the `absl::Status`.
//
// The children may borrow from the waiting frame, endpoints included: it outlives them, even if the
// waiting fibre is cancelled itself.
inline internal::ScopeAwaiter scope(Entry task, ScopeOptions options = {}) {
  return {std::move(task), std::move(options), /*rethrow=*/false};
}

}  // namespace weft
