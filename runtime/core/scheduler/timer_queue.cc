#include "runtime/core/scheduler/timer_queue.h"

#include <algorithm>
#include <new>

namespace weft::internal {

bool TimerQueue::add(Timer& timer, TimePoint deadline) noexcept {
  const Hold hold(lock_);
  try {
    heap_.emplace_back();
  } catch (const std::bad_alloc&) {
    return false;
  }
  settle(heap_.size() - 1, {deadline, added_++, &timer});
  publish();
  return true;
}

bool TimerQueue::remove(Timer& timer) noexcept {
  const Hold hold(lock_);
  if (timer.position_ == Timer::kNotQueued) return false;
  erase(timer.position_);
  return true;
}

void TimerQueue::fire_due(TimePoint now, int most) noexcept {
  for (; most > 0 && next_deadline() <= now; --most) {
    Timer* timer = nullptr;
    {
      const Hold hold(lock_);
      if (heap_.empty() || heap_.front().deadline > now) return;
      timer = heap_.front().timer;
      erase(0);
      if (!timer->claim()) continue;
    }
    race_point();
    timer->fire();
  }
}

bool TimerQueue::empty() const noexcept {
  const Hold hold(lock_);
  return heap_.empty();
}

void TimerQueue::erase(std::size_t position) noexcept {
  heap_[position].timer->position_ = Timer::kNotQueued;
  const Entry last = heap_.back();
  heap_.pop_back();
  if (position < heap_.size()) settle(position, last);
  publish();
}

void TimerQueue::settle(std::size_t hole, const Entry& entry) noexcept {
  while (hole > 0 && entry.before(heap_[(hole - 1) / kWays])) {
    put(hole, heap_[(hole - 1) / kWays]);
    hole = (hole - 1) / kWays;
  }
  for (std::size_t first = hole * kWays + 1; first < heap_.size(); first = hole * kWays + 1) {
    std::size_t least = first;
    for (std::size_t child = first + 1; child < std::min(first + kWays, heap_.size()); ++child) {
      if (heap_[child].before(heap_[least])) least = child;
    }
    if (!heap_[least].before(entry)) break;
    put(hole, heap_[least]);
    hole = least;
  }
  put(hole, entry);
}

void TimerQueue::put(std::size_t position, const Entry& entry) noexcept {
  heap_[position] = entry;
  entry.timer->position_ = position;
}

void TimerQueue::publish() noexcept {
  const TimePoint next = heap_.empty() ? TimePoint::max() : heap_.front().deadline;
  if (next != next_deadline()) next_deadline_.store(next);
}

}  // namespace weft::internal
