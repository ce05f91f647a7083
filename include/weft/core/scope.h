// `scope`: wait for a task and everything that it spawns.
//
//   absl::Status status = co_await weft::scope(handle(request), {.timeout = 2s});
#pragma once

#include <cstdint>
#include <memory>
#include <stop_token>
#include <utility>

#include "absl/status/status.h"
#include "weft/core/clock.h"
#include "weft/core/entry.h"

namespace weft {

// For `scope` and `attempt`.
struct ScopeOptions {
  // Cancels the scope after this long. It gives DeadlineExceeded if that cut any fibre short.
  Duration timeout = Duration::infinite();

  // The same when this is requested, with Cancelled.
  std::stop_token stop_token = {};

  // A lock-up (fibres that wait for each other, so that only the collector could end them) cancels
  // the scope. It then gives Aborted, naming each wait and who holds the other end. A scope inside
  // a strict scope, `run` or pool is strict too.
  bool strict = false;
};

namespace internal {

class Scope;

enum class ScopeKind : std::uint8_t {
  kPlain,
  kResult,   // It is Aborted unless its task returns.
  kHidden,   // The library's own. Any failure but that of its own stop token is thrown.
  kNetwork,  // The same, for the chips of a pipeline or circuit.
  kSource,   // The same, for a source that only the chips after it can stop.
  kRace,     // The same, for a `when_any`, whose winner cancels it.
};

class [[nodiscard("co_await it")]] WEFT_WARN_UNUSED ScopeAwaiter : public Awaitable {
 public:
  ScopeAwaiter(Entry task, ScopeOptions options, ScopeKind kind);
  ScopeAwaiter(ScopeAwaiter&&) noexcept = default;
  ~ScopeAwaiter();

  void await_suspend(Suspended frame);
  absl::Status await_resume();

 private:
  Entry task_;
  ScopeOptions options_;
  ScopeKind kind_;
  std::shared_ptr<Scope> scope_;
};

}  // namespace internal

// `co_await` runs `task` (as `spawn` takes it) and all that it spawns on the current pool, and
// resumes when every one has ended, been reclaimed or been cancelled. An uncaught exception cancels
// the scope alone, and comes back as the `absl::Status`.
//
// OK says only that nothing failed or was cancelled: the task may have starved half way, and its
// value is dropped. To know that it returned, use `attempt`.
//
// The children may borrow from the waiting frame, endpoints included: it outlives them, even if the
// waiting fibre is cancelled itself.
inline internal::ScopeAwaiter scope(Entry task, ScopeOptions options = {}) {
  return {std::move(task), std::move(options), internal::ScopeKind::kPlain};
}

}  // namespace weft
