// `retry`: try again after a failure, waiting longer each time.
//
//   absl::StatusOr<Stream> stream = co_await weft::retry([&] { return connect_tcp(host, port); });
#pragma once

#include <chrono>
#include <functional>
#include <type_traits>
#include <utility>

#include "absl/status/statusor.h"
#include "weft/io/time.h"

namespace weft {

// For `retry`.
struct RetryOptions {
  int attempts = 5;  // In all.

  // The pause after the first failure. Each is `growth` times the last, up to `longest_pause`.
  Duration first_pause = std::chrono::milliseconds(100);
  Duration longest_pause = std::chrono::seconds(30);
  double growth = 2;

  // Each pause is shortened by a random share of up to this much, so that clients which failed
  // together do not come back together. A seeded run repeats it.
  double jitter = 0.5;

  // Which failures are worth another attempt. By default, all are.
  std::function<bool(const absl::Status&)> when = nullptr;
};

namespace internal {

void check_retry(const RetryOptions& options);
Duration retry_pause(const RetryOptions& options, int failures);

inline absl::Status status_in(const absl::Status& status) { return status; }
template <typename T>
absl::Status status_in(const absl::StatusOr<T>& result) {
  return result.status();
}
// As `attempt` gives for a task that itself gives a `StatusOr`.
template <typename T>
absl::Status status_in(const absl::StatusOr<absl::StatusOr<T>>& result) {
  return result.ok() ? status_in(*result) : result.status();
}

}  // namespace internal

// `co_await` awaits `attempt()`, which makes a task that gives `absl::Status` or `absl::StatusOr`,
// until that is OK or the attempts are used up. It gives the last result as it is. An exception is
// not retried: to retry those too, or to give each attempt a timeout, make it a `weft::attempt`.
// If that gives a `StatusOr` within a `StatusOr`, both must be OK.
//
// Throws `std::invalid_argument` for an option that is out of range.
template <typename F>
std::invoke_result_t<F&> retry(F attempt, RetryOptions options = {}) {
  internal::check_retry(options);
  for (int failures = 1;; ++failures) {
    auto result = co_await attempt();
    const absl::Status status = internal::status_in(result);
    if (status.ok() || failures == options.attempts || (options.when && !options.when(status))) {
      co_return result;
    }
    co_await sleep_for(internal::retry_pause(options, failures));
  }
}

}  // namespace weft
