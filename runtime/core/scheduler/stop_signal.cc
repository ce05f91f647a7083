#include "runtime/core/scheduler/stop_signal.h"

#include <chrono>
#include <new>
#include <string>
#include <utility>

#include "runtime/core/scheduler/worker.h"
#include "weft/core/internal/text.h"

namespace weft::internal {
namespace {

std::atomic<std::uint64_t> requests_begun{0};
std::atomic<std::uint64_t> requests_ended{0};

}  // namespace

std::uint64_t StopSignal::requests() noexcept {
  const std::uint64_t ended = requests_ended.load();
  const std::uint64_t begun = requests_begun.load();
  return 2 * begun + (begun != ended ? 1 : 0);
}

std::stop_token StopSignal::token() const {
  const std::lock_guard hold(mutex_);
  if (!source_.stop_possible()) {
    source_ = std::stop_source();
    if (requested_) source_.request_stop();
  }
  return source_.get_token();
}

void StopSignal::request(std::unique_lock<std::mutex> hold) noexcept {
  requested_ = true;
  std::stop_source source = source_;
  hold.unlock();
  ++requests_begun;
  source.request_stop();
  ++requests_ended;
}

void StopSignal::request_for_good() {
  std::unique_lock hold(mutex_);
  for_good_ = true;
  request(std::move(hold));
}

// The host may be just about to call `wait`, so the line is held back for a moment.
void StopSignal::failed(const Failure& cause) noexcept {
  constexpr std::chrono::milliseconds kForAWaiter{100};
  const Worker* const worker = current_worker();
  std::unique_lock hold(mutex_);
  if (!std::exchange(has_failed_, true)) {
    untold_ = cause;
    pool_.timers().remove(*this);
    if (worker != nullptr && &worker->set() == &pool_) {
      (void)pool_.timers().add(*this, pool_.now() + kForAWaiter, worker->index());
    }
  }
  request(std::move(hold));
}

void StopSignal::waited_for(bool usable) noexcept {
  const std::lock_guard hold(mutex_);
  untold_ = {};
  if (!usable) return;
  has_failed_ = false;
  if (for_good_ || !std::exchange(requested_, false)) return;
  source_ = std::stop_source(std::nostopstate);
}

void StopSignal::fire() noexcept {
  if (!pool_.has_waiters()) tell();
}

void StopSignal::close() noexcept {
  pool_.timers().remove(*this);
  tell();
}

void StopSignal::tell() noexcept {
  std::unique_lock hold(mutex_);
  const Failure failure = std::exchange(untold_, {});
  hold.unlock();
  if (!failure) return;
  try {
    warn("weft: pool " + quoted(*pool_.pool()) +
         " has failed and cancelled all its fibres, and nobody is waiting for it: " +
         failure.status().ToString());
  } catch (const std::bad_alloc&) {
    warn("weft: a pool has failed and cancelled all its fibres, and nobody is waiting for it");
  }
}

}  // namespace weft::internal
