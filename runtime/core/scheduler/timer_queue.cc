#include "runtime/core/scheduler/timer_queue.h"

#include <algorithm>
#include <new>

#include "runtime/core/base/races.h"
#include "runtime/core/scheduler/active_set.h"

namespace weft::internal {

bool TimerQueue::add(Timer& timer, TimePoint deadline, std::size_t worker) noexcept {
  const Unseen unseen;
  set_.become_timed();
  TimerHeap& heap = heaps_[worker];
  const Hold hold(heap.lock);
  timer.heap_ = static_cast<std::uint32_t>(worker);
  if (!heap.add(timer, deadline)) return false;
  note_change(heap);
  return true;
}

bool TimerQueue::remove(Timer& timer) noexcept {
  const Unseen unseen;
  TimerHeap& heap = heaps_[timer.heap_];
  const Hold hold(heap.lock);
  if (timer.position_ == Timer::kNotQueued) return false;
  heap.erase(timer.position_);
  note_change(heap);
  return true;
}

// Under the heap's lock. A virtual clock needs the exact time, and has one heap.
void TimerQueue::note_change(const TimerHeap& heap) noexcept {
  const TimePoint first = heap.first();
  if (heaps_.size() == 1) return next_deadline_.store(first, std::memory_order_release);
  for (TimePoint seen = next_deadline();
       first < seen && !next_deadline_.compare_exchange_weak(seen, first);) {
  }
}

// A timer that is added meanwhile is either seen here, or sees that the deadline was reset.
void TimerQueue::find_next_deadline() noexcept {
  if (heaps_.size() > 1) next_deadline_.store(TimePoint::max());
  race_point();
  for (const TimerHeap& heap : heaps_) {
    const Hold hold(heap.lock);
    note_change(heap);
  }
}

void TimerQueue::fire_due(TimePoint now, int most) noexcept {
  for (; most > 0 && next_deadline() <= now; --most) {
    TimerHeap& heap = *std::ranges::min_element(heaps_, {}, &TimerHeap::first);
    if (heap.first() > now) return find_next_deadline();
    Timer* timer = nullptr;
    {
      const Hold hold(heap.lock);
      if (heap.first() > now) continue;
      timer = &heap.erase(0);
      note_change(heap);
      if (!timer->claim()) continue;
    }
    race_point();
    timer->fire();
  }
}

bool TimerQueue::empty() const noexcept {
  return std::ranges::all_of(heaps_, [](const TimerHeap& heap) {
    const Hold hold(heap.lock);
    return heap.empty();
  });
}

bool TimerHeap::add(Timer& timer, TimePoint deadline) noexcept {
  if (heap_.size() == Timer::kNotQueued) return false;
  try {
    heap_.emplace_back();
  } catch (const std::bad_alloc&) {
    return false;
  }
  settle(heap_.size() - 1, {deadline, added_++, &timer});
  publish();
  return true;
}

Timer& TimerHeap::erase(std::size_t position) noexcept {
  Timer& timer = *heap_[position].timer;
  timer.position_ = Timer::kNotQueued;
  const Entry last = heap_.back();
  heap_.pop_back();
  if (position < heap_.size()) settle(position, last);
  publish();
  return timer;
}

void TimerHeap::settle(std::size_t hole, const Entry& entry) noexcept {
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

void TimerHeap::put(std::size_t position, const Entry& entry) noexcept {
  heap_[position] = entry;
  entry.timer->position_ = static_cast<std::uint32_t>(position);
}

void TimerHeap::publish() noexcept {
  first_.store(heap_.empty() ? TimePoint::max() : heap_.front().deadline,
               std::memory_order_relaxed);
}

}  // namespace weft::internal
