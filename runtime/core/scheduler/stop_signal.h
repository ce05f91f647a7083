// How a pool's host learns that it has stopped serving: by its stop token, and after a failure that
// nobody comes to wait for, by a line on standard error.
#pragma once

#include <cstdint>
#include <mutex>
#include <stop_token>

#include "runtime/core/base/failure.h"
#include "weft/core/internal/timer.h"

namespace weft::internal {

class ActiveSet;

class StopSignal final : private Timer {
 public:
  explicit StopSignal(ActiveSet& pool) : pool_(pool) {}

  std::stop_token token() const;

  // For `shutdown` and `stop`. The token stays requested.
  void request_for_good();

  // The pool has failed. One of its fibres is still there, so nobody has yet been given the status.
  void failed(const Failure& cause) noexcept;

  // A waiter has been given the status. If the pool is `usable` again, it gets a new token.
  void waited_for(bool usable) noexcept;

  // Says why it failed, unless that has been said or given out. No worker may be running.
  void close() noexcept;

  // Changes whenever a request on any pool's token begins or ends, and is odd while one is under
  // way: see `take_snapshot`.
  static std::uint64_t requests() noexcept;

 private:
  bool claim() noexcept override { return true; }
  void fire() noexcept override;
  void request(std::unique_lock<std::mutex> hold) noexcept;
  void tell() noexcept;

  ActiveSet& pool_;

  // Guards the rest. It is taken under the pool's own mutex, and no callback runs under it.
  mutable std::mutex mutex_;
  mutable std::stop_source source_{std::nostopstate};  // Made when it is first needed.
  bool requested_ = false;
  bool for_good_ = false;
  bool has_failed_ = false;
  Failure untold_;
};

}  // namespace weft::internal
