// Watching the scheduler, for a trace, a watchdog or the sanitizer.
//
// A worker asks whether anything watches whenever it gathers. Only if so does it run its slices by
// a slower path.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <source_location>
#include <string>
#include <utility>
#include <vector>

#include "runtime/core/scheduler/fibre.h"
#include "weft/core/clock.h"

namespace weft::internal {

inline std::atomic<int> observers{0};

// Relaxed: it is a hint.
inline bool is_observed() noexcept {
  return checks_fibres() || observers.load(std::memory_order_relaxed) > 0;
}

// What a worker is running, for other threads. `turns` is odd during a slice.
struct Activity {
  std::atomic<std::uint64_t> turns = 0;
  std::atomic<const Fibre*> fibre = nullptr;  // Not to be followed.
  std::atomic<std::source_location> site = std::source_location();
  std::atomic<int> thread = 0;  // As the kernel numbers it. Set even when nothing watches.
};

struct TraceEvent {
  enum Kind : std::uint8_t { kSlice, kHandOff, kSteal };

  Kind kind = kSlice;
  int thread = 0;
  TimePoint start;
  TimePoint end = {};
  const Fibre* fibre = nullptr;    // That ran, or was made active.
  std::source_location site = {};  // Where it was spawned.
  std::string name = {};
  std::uint32_t victim = 0;  // The worker that was robbed,
  std::uint32_t count = 0;   // and of how many fibres.
};

class RunQueue;
class Worker;
enum class Request : std::uint8_t;

// One worker's part. Other threads may use only `activity`.
class Observer {
 public:
  const Activity& activity() const noexcept { return activity_; }

  // The calling thread starts or stops being the worker.
  void attach(Worker& worker) noexcept;
  void detach() noexcept { contexts_.join(); }

  bool is_on() const noexcept { return on_; }
  void update(RunQueue& queue) noexcept {
    if (on_ != is_observed()) [[unlikely]] {
      toggle(queue);
    }
  }

  // As `Slice::run`.
  Request run(Worker& worker, Fibre& fibre) noexcept;
  // Tells the observers which fibre is running, and by what name.
  void publish(const Fibre& fibre) noexcept;

  // Calls `work`, which runs the fibre's code. See races.h.
  template <typename Work>
  void as_fibre(const Worker& worker, Fibre& fibre, Work work) noexcept {
    if (!checks_fibres()) return work();
    auto ordered = [&] {
      order_after(&worker);
      order_after(&fibre);
      work();
    };
    const RaceIdentity identity = fibre.identity;
    const bool apart = in_pool_;
    const SeenAgain seen;
    if (!apart) return ordered();
    contexts_.run(
        identity, [](void* call) { (*static_cast<decltype(ordered)*>(call))(); }, &ordered);
  }

 private:
  friend struct DebuggerLayout;

  void toggle(RunQueue& queue) noexcept;

  bool on_ = false;
  bool in_pool_ = false;
  Activity activity_;
  TraceEvent* slice_event_ = nullptr;
  [[no_unique_address]] RaceContexts contexts_;
};

struct TraceRecord {
  std::vector<TraceEvent> events;
  std::vector<std::pair<int, std::string>> thread_names;
  std::uint64_t forgotten = 0;
};

// Each returns false if the recording was in that state already.
bool begin_recording(std::size_t events_per_thread);
bool end_recording(TraceRecord& record);

// The caller owns `fibre`, and is about to make it active.
void note_hand_off(const Fibre& fibre) noexcept;
void note_hand_offs(const FibreList& fibres) noexcept;
void note_steal(std::size_t victim, std::size_t count) noexcept;

}  // namespace weft::internal
