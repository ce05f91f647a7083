#include "runtime/core/scheduler/observation.h"

#include <pthread.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <deque>
#include <iterator>
#include <map>
#include <mutex>
#include <new>
#include <utility>

#include "runtime/core/base/per_thread.h"
#include "runtime/core/scheduler/names.h"
#include "runtime/core/scheduler/worker.h"

namespace weft::internal {
namespace {

class Recorder {
 public:
  bool on() const noexcept { return most_.load() > 0; }

  bool begin(std::size_t most) {
    const std::lock_guard hold(switch_);
    if (on()) return false;
    most_.store(std::max<std::size_t>(most, 1));
    ++observers;
    return true;
  }

  bool end(TraceRecord& record) {
    const std::lock_guard hold(switch_);
    if (most_.exchange(0) == 0) return false;
    --observers;
    for (Shard& shard : shards_) {
      std::unique_lock lock(shard.mutex);
      std::map<int, Lane> lanes = std::exchange(shard.lanes, {});
      lock.unlock();
      for (auto& [thread, lane] : lanes) {
        std::ranges::move(lane.events, std::back_inserter(record.events));
        record.thread_names.emplace_back(thread, lane.name.data());
        record.forgotten += lane.forgotten;
      }
    }
    return true;
  }

  void add(TraceEvent event) noexcept {
    struct Id {
      int number;
    };
    int& thread = per_thread<Id>().number;
    if (thread == 0) thread = gettid();
    event.thread = thread;
    Shard& shard = shards_[static_cast<std::size_t>(thread) % shards_.size()];
    const std::lock_guard hold(shard.mutex);
    const std::size_t most = most_.load();
    if (most == 0) return;
    try {
      const auto [entry, fresh] = shard.lanes.try_emplace(thread);
      Lane& lane = entry->second;
      if (fresh) pthread_getname_np(pthread_self(), lane.name.data(), lane.name.size());
      ++lane.forgotten;
      lane.events.push_back(std::move(event));
      lane.events.size() > most ? lane.events.pop_front() : void(--lane.forgotten);
    } catch (const std::bad_alloc&) {  // NOLINT(bugprone-empty-catch): it counts as forgotten.
    }
  }

 private:
  struct Lane {
    std::array<char, 16> name{};
    std::deque<TraceEvent> events;
    std::uint64_t forgotten = 0;
  };
  struct alignas(kCacheLine) Shard {
    std::mutex mutex;
    std::map<int, Lane> lanes;
  };

  std::mutex switch_;
  std::atomic<std::size_t> most_ = 0;
  std::array<Shard, 64> shards_;
};

Recorder& recorder() noexcept { return immortal<Recorder>(); }

}  // namespace

bool begin_recording(std::size_t events_per_thread) {
  const Unseen unseen;
  return recorder().begin(events_per_thread);
}

bool end_recording(TraceRecord& record) {
  const Unseen unseen;
  return recorder().end(record);
}

void note_hand_off(const Fibre& fibre) noexcept {
  const Unseen unseen;
  order_before(&fibre);
  if (!recorder().on()) return;
  recorder().add({.kind = TraceEvent::kHandOff, .start = TimePoint::clock::now(), .fibre = &fibre});
}

void note_hand_offs(const FibreList& fibres) noexcept {
  for (const Fibre* fibre = fibres.front(); fibre != nullptr; fibre = fibres.after(*fibre)) {
    note_hand_off(*fibre);
  }
}

void note_steal(std::size_t victim, std::size_t count) noexcept {
  if (!recorder().on()) return;
  recorder().add({.kind = TraceEvent::kSteal,
                  .start = TimePoint::clock::now(),
                  .victim = static_cast<std::uint32_t>(victim),
                  .count = static_cast<std::uint32_t>(count)});
}

void Observer::attach(Worker& worker) noexcept {
  on_ = false;
  update(worker.queue());
  activity_.thread.store(gettid());
  in_pool_ = worker.set().pool().has_value();
  if (!in_pool_) return;
  order_before(&worker);
  excuse_this_thread();
  excuse_races(&worker, sizeof(Worker));
  excuse_races(&worker.thread(), sizeof(ThreadState));
}

// Without the queue's bias, every hand-off comes through `Worker::push`.
void Observer::toggle(RunQueue& queue) noexcept {
  on_ = !on_;
  queue.allow_bias(!on_);
}

void Observer::publish(const Fibre& fibre) noexcept {
  const Unseen unseen;
  activity_.fibre.store(&fibre);
  activity_.site.store(fibre.site);
  if (slice_event_ == nullptr || !fibre.is(Fibre::kNamed)) return;
  try {
    slice_event_->name = name_of(&fibre);
  } catch (const std::bad_alloc&) {  // NOLINT(bugprone-empty-catch): it goes without.
  }
}

Request Observer::run(Worker& worker, Fibre& fibre) noexcept {
  const bool tracing = recorder().on();
  TraceEvent event{.start = tracing ? TimePoint::clock::now() : TimePoint(),
                   .fibre = &fibre,
                   .site = fibre.site};
  slice_event_ = tracing ? &event : nullptr;
  publish(fibre);
  ++activity_.turns;
  Request last = Request::kNone;
  as_fibre(worker, fibre, [&] { last = worker.slice().run(fibre); });
  ++activity_.turns;
  slice_event_ = nullptr;
  if (!tracing) return last;
  event.end = TimePoint::clock::now();
  recorder().add(std::move(event));
  return last;
}

}  // namespace weft::internal
