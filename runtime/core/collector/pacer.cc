#include "runtime/core/collector/pacer.h"

#include <algorithm>
#include <ctime>
#include <new>
#include <utility>

#include "runtime/core/collector/agenda.h"
#include "runtime/core/collector/pass.h"
#include "runtime/core/scheduler/wake.h"

namespace weft::internal {
namespace {

using namespace std::chrono_literals;

constexpr Pacer::Time kIdleInterval = 100ms;
constexpr Pacer::Time kBusyInterval = 20ms;
constexpr Pacer::Time kLongestNearBackoff = 80ms;
// So passes that find nothing take under a thirtieth of one core between them.
constexpr int kRestPerWholePass = 50;
constexpr int kRestPerNearPass = 100;

// Time that the thread spent waiting for a core is no cost.
Pacer::Time cpu_time() {
  timespec time{};
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
  return std::chrono::seconds(time.tv_sec) + std::chrono::nanoseconds(time.tv_nsec);
}

}  // namespace

std::int64_t live_fibres() {
  const std::int64_t ended = total(&ThreadState::fibres_ended);
  return std::max<std::int64_t>(0,
                                total(&ThreadState::fibres_spawned) - ended - condemned_fibres());
}

std::int64_t population() {
  const std::int64_t ended = total(&ThreadState::traced_ended);
  return live_fibres() + total(&ThreadState::traced_made) - ended;
}

void Pacer::near_passes(const std::vector<std::weak_ptr<ActiveSet>>& idle) {
  constexpr std::size_t kNewest = 256;
  const Time start = cpu_time();
  bool found = false;
  for (const std::weak_ptr<ActiveSet>& weak : idle) {
    const std::shared_ptr<ActiveSet> set = weak.lock();
    if (set == nullptr) continue;
    set->awaits_pass().store(false);
    if (set->seeded() || set->empty()) continue;
    try {
      if (set->has_idle_chore()) {
        Agenda::remind(*set);
        found = true;
      }
      found |= run_pass({.sets = {set}, .newest = kNewest, .buffers = kNewest}).acted > 0;
    } catch (const std::bad_alloc&) {  // NOLINT(bugprone-empty-catch): a whole pass will follow.
    }
  }
  // The first few after a lull come quickly, since a pool falls idle often as a job is set up.
  const TimePoint time = TimePoint::clock::now();
  if (found || time > near_due_ + kIdleInterval) near_backoff_ = 0ns;
  near_due_ = time + (near_backoff_ < kLongestNearBackoff
                          ? near_backoff_
                          : std::max(kLongestNearBackoff, kRestPerNearPass * (cpu_time() - start)));
  near_backoff_ = std::clamp<Time>(2 * near_backoff_, 20us, kLongestNearBackoff);
}

TimePoint Pacer::consider_whole_pass() {
  const TimePoint time = TimePoint::clock::now();
  const std::int64_t activity = total(&ThreadState::activity);
  if (activity == activity_at_last_pass_) return time + kIdleInterval;
  outdated_since_ = std::min(outdated_since_, time);

  const std::int64_t live = live_fibres();
  const std::int64_t spawned = total(&ThreadState::fibres_spawned);
  // After a burst of spawning, one pass is paid for as soon as things go quiet.
  const bool grown = spawned - spawned_when_earned_ > (live + other_items_) / 4;
  bool earned = false;
  if (time >= last_look_ + kBusyInterval / 2) {
    last_look_ = time;
    earned = std::exchange(activity_at_last_look_, activity) == activity && grown;
  }
  // It first waits as long as it would take, in which time near passes may do all that is needed.
  // Only the share of the cost that went on fibres falls with their number.
  const Time cost = live >= last_live_
                        ? last_cost_
                        : last_cost_ / (last_live_ + other_items_) * (live + other_items_);
  const TimePoint due =
      std::max(outdated_since_ + cost, last_pass_ + std::max(backoff_, kRestPerWholePass * cost));
  const std::int64_t everything = population();
  if (time < due && !earned && everything < growth_.limit.load())
    return std::min(due, time + (grown ? kBusyInterval : kIdleInterval));
  if (earned) spawned_when_earned_ = spawned;
  whole_pass(activity, live, everything);
  return last_pass_ + backoff_;
}

void Pacer::whole_pass(std::int64_t activity, std::int64_t live, std::int64_t everything) {
  const Time start = cpu_time();
  const std::int64_t ended_before = thread_state().traced_ended.get();
  // A pass that growth has called for decides how much more is allowed, so it must see everything.
  const bool grown = everything >= growth_.limit.load();
  PassResult result{.put_off = true};
  try {
    SnapshotRequest request = whole_process();
    request.exact = grown;
    result = run_pass(request, {.rounds = crowded_rounds_});
  } catch (const std::bad_alloc&) {  // NOLINT(bugprone-empty-catch): the next may have room.
  }
  last_pass_ = TimePoint::clock::now();
  outdated_since_ = TimePoint::max();
  crowded_rounds_ = result.crowded ? crowded_rounds_ + 1 : 0;
  const auto stuck = static_cast<std::int64_t>(result.acted + result.deferred);
  // What was settled changes the picture, so another pass follows.
  activity_at_last_pass_ = stuck > 0 || result.put_off ? -1 : activity;
  backoff_ = stuck > 0 ? 1ms : std::clamp<Time>(2 * backoff_, 1ms, kBusyInterval);
  const std::int64_t kept = std::max<std::int64_t>(0, live - stuck);
  other_items_ = static_cast<std::int64_t>(result.other_items);
  // Knots that were only deferred pay for nothing: their owners are working through them.
  const bool paid_for = static_cast<std::int64_t>(result.acted) > kept + other_items_;
  last_cost_ = paid_for ? 0ns : cpu_time() - start;
  last_live_ = live;
  // This thread has destroyed the objects itself, with all that hung from them.
  const std::int64_t objects = thread_state().traced_ended.get() - ended_before;
  const std::int64_t gone = objects + static_cast<std::int64_t>(result.acted - result.discarded);
  const std::int64_t limit = 2 * std::max<std::int64_t>(0, everything - gone) + Growth::kLeast;
  // What it could not look at is not known to be live, and so earns no more room.
  const bool conclusive = grown || !result.put_off;
  if (conclusive || limit < growth_.limit.load()) growth_.limit.store(limit);
  if (conclusive && everything >= Growth::kLeast) {
    growth_.objects_are_garbage.store(objects >= everything / 4);
  }
  growth_.falling_behind.store(stuck - static_cast<std::int64_t>(result.discarded) >=
                                   Growth::kLeast / 2 &&
                               live_fibres() > kept + Growth::kLeast / 4);
}

}  // namespace weft::internal
