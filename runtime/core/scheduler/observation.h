// Watching the scheduler, for a trace, a watchdog or the sanitizer.
//
// A worker asks whether anything watches once a quantum, and when it comes back from idle. Only if
// so does it run its slices by the slower path of observation.cc.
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
