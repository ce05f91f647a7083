#include "runtime/core/scheduler/sleepers.h"

#include <algorithm>
#include <array>
#include <utility>

#include "runtime/core/scheduler/active_set.h"
#include "runtime/core/scheduler/poller.h"

namespace weft::internal {

void Sleepers::attach() {
  const Lock lock(mutex_);
  ++attached_;
  ++awake_;
  ensure_watcher();
}

void Sleepers::detach() {
  const Lock lock(mutex_);
  --attached_;
  --awake_;
  ensure_watcher();
}

void Sleepers::end_search() {
  --searching_;
  // A worker that falls asleep after this load sees that this one is awake.
  if (sleeping_.load() == 0) return;
  const Lock lock(mutex_);
  recently_busy_ = true;
  ensure_watcher();
}

void Sleepers::linger(std::chrono::nanoseconds length) {
  ++lingering_;
  begin_search();
  pause_for(length);
  end_search();
  --lingering_;
}

bool Sleepers::has_arrivals_for_searcher() const noexcept {
  return set_.has_arrivals() && lingering_.load() == 0;
}

Sleepers::Reason Sleepers::sleep(Sleeper& sleeper, std::chrono::nanoseconds nap) {
  Lock lock(mutex_);
  ++sleeping_;
  --searching_;
  race_point();
  sleeper.signalled = false;
  sleeper.reason = Reason::kLook;
  if (!has_arrivals_for_searcher() && !sleeper.dismissed.load()) {
    if (--awake_ == 0) set_.fell_idle();
    if (watcher_ == nullptr) {
      watch(sleeper, nap, lock);
    } else {
      if ((awake_ > 0 && !napping_) || set_.next_real_deadline() < watcher_deadline_) {
        signal(*watcher_, Reason::kLook);
      }
      others_.push_back(&sleeper);
      sleeper.wake.wait(lock, [&sleeper] { return sleeper.signalled; });
    }
    ++awake_;
  }
  if (!sleeper.signalled) {
    ++searching_;
    --sleeping_;
  }
  return sleeper.reason;
}

void Sleepers::watch(Sleeper& sleeper, std::chrono::nanoseconds nap, Lock& lock) {
  // One more nap after the last busy worker saves rousing the watcher for each of a run of
  // requests.
  napping_ = std::exchange(recently_busy_, false) || awake_ > 0;
  const TimePoint deadline = std::min(set_.next_real_deadline(),
                                      napping_ ? TimePoint::clock::now() + nap : TimePoint::max());
  Poller* poller = set_.poller();
  watcher_ = &sleeper;
  watcher_deadline_ = deadline;
  watcher_poller_ = poller;
  const auto signalled = [&sleeper] { return sleeper.signalled; };
  if (poller != nullptr) {
    lock.unlock();
    const bool ready = poller->wait(deadline);
    lock.lock();
    if (ready) sleeper.reason = Reason::kReady;
  } else if (deadline == TimePoint::max()) {
    sleeper.wake.wait(lock, signalled);
  } else {
    sleeper.wake.wait_until(lock, deadline, signalled);
  }
  watcher_ = nullptr;
}

void Sleepers::dismiss(Sleeper& sleeper) {
  const Lock lock(mutex_);
  sleeper.dismissed.store(true);
  if (watcher_ == &sleeper || std::erase(others_, &sleeper) > 0) signal(sleeper, Reason::kLook);
}

void Sleepers::notify_from_outside() {
  if (searching_.load() > 0 || sleeping_.load() == 0) return;
  Lock lock(mutex_);
  if (searching_.load() > 0 || others_.empty() || watcher_ == nullptr || napping_ ||
      watcher_->signalled || watcher_poller_ != nullptr) {
    lock.unlock();
    return wake_one();
  }
  // It does step 3 too, which would otherwise come between the worker and its work.
  const std::array<Sleeper*, 2> both = {others_.back(), watcher_};
  others_.pop_back();
  recently_busy_ = true;
  mark(*both[0], Reason::kWork);
  mark(*both[1], Reason::kLook);
  lock.unlock();
  for (Sleeper* sleeper : both) sleeper->wake.notify_one();
}

void Sleepers::wake_one() {
  const Lock lock(mutex_);
  if (searching_.load() > 0) return;
  if (!others_.empty()) {
    signal(*others_.back(), Reason::kWork);
    others_.pop_back();
  } else if (watcher_ != nullptr) {
    signal(*watcher_, Reason::kWork);
  }
}

void Sleepers::ensure_watcher() {
  if (watcher_ != nullptr) {
    if (!napping_) signal(*watcher_, Reason::kLook);
  } else if (searching_.load() == 0 && !others_.empty()) {
    signal(*others_.back(), Reason::kLook);
    others_.pop_back();
  }
}

void Sleepers::mark(Sleeper& sleeper, Reason reason) {
  sleeper.signalled = true;
  sleeper.reason = reason;
  ++searching_;
  --sleeping_;
  wakeups_.add();
}

void Sleepers::signal(Sleeper& sleeper, Reason reason) {
  if (sleeper.signalled) return;
  mark(sleeper, reason);
  if (watcher_ == &sleeper && watcher_poller_ != nullptr) {
    watcher_poller_->interrupt();
  } else {
    sleeper.wake.notify_one();
  }
}

}  // namespace weft::internal
