#include "runtime/core/sleepers.h"

#include <algorithm>
#include <utility>

#include "runtime/core/active_set.h"
#include "runtime/core/poller.h"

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

Sleepers::Reason Sleepers::sleep(Bed& bed, std::chrono::nanoseconds nap) {
  Lock lock(mutex_);
  ++sleeping_;
  --searching_;
  race_point();
  bed.signalled = false;
  bed.reason = Reason::kLook;
  if (!set_.has_arrivals() && !bed.dismissed.load()) {
    if (--awake_ == 0) set_.fell_idle();
    if (watcher_ == nullptr) {
      watch(bed, nap, lock);
    } else {
      if ((awake_ > 0 && !napping_) || set_.next_real_deadline() < watcher_deadline_) {
        signal(*watcher_, Reason::kLook);
      }
      beds_.push_back(&bed);
      bed.wake.wait(lock, [&bed] { return bed.signalled; });
    }
    ++awake_;
  }
  if (!bed.signalled) {
    ++searching_;
    --sleeping_;
  }
  return bed.reason;
}

void Sleepers::watch(Bed& bed, std::chrono::nanoseconds nap, Lock& lock) {
  // One more nap after the last busy worker saves rousing the watcher for each of a run of
  // requests.
  napping_ = std::exchange(recently_busy_, false) || awake_ > 0;
  const TimePoint deadline = std::min(set_.next_real_deadline(),
                                      napping_ ? TimePoint::clock::now() + nap : TimePoint::max());
  Poller* poller = set_.poller();
  watcher_ = &bed;
  watcher_deadline_ = deadline;
  watcher_poller_ = poller;
  const auto signalled = [&bed] { return bed.signalled; };
  if (poller != nullptr) {
    lock.unlock();
    const bool ready = poller->wait(deadline);
    lock.lock();
    if (ready) bed.reason = Reason::kReady;
  } else if (deadline == TimePoint::max()) {
    bed.wake.wait(lock, signalled);
  } else {
    bed.wake.wait_until(lock, deadline, signalled);
  }
  watcher_ = nullptr;
}

void Sleepers::dismiss(Bed& bed) {
  const Lock lock(mutex_);
  bed.dismissed.store(true);
  if (watcher_ == &bed || std::erase(beds_, &bed) > 0) signal(bed, Reason::kLook);
}

void Sleepers::wake_one() {
  const Lock lock(mutex_);
  if (searching_.load() > 0) return;
  if (!beds_.empty()) {
    signal(*beds_.back(), Reason::kWork);
    beds_.pop_back();
  } else if (watcher_ != nullptr) {
    signal(*watcher_, Reason::kWork);
  }
}

void Sleepers::ensure_watcher() {
  if (watcher_ != nullptr) {
    if (!napping_) signal(*watcher_, Reason::kLook);
  } else if (searching_.load() == 0 && !beds_.empty()) {
    signal(*beds_.back(), Reason::kLook);
    beds_.pop_back();
  }
}

void Sleepers::signal(Bed& bed, Reason reason) {
  if (std::exchange(bed.signalled, true)) return;
  bed.reason = reason;
  ++searching_;
  --sleeping_;
  wakeups_.add();
  if (watcher_ == &bed && watcher_poller_ != nullptr) {
    watcher_poller_->interrupt();
  } else {
    bed.wake.notify_one();
  }
}

}  // namespace weft::internal
