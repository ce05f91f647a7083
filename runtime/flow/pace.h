// How much a source sends, so that what is on its way is bounded in bytes and in time.
//
// A barrier or a stop follows all that was sent before it. So the source starts with the smallest
// rounds, times each one to its receipt, and keeps no more on the way than the sinks take in
// `goal`.
#pragma once

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cstddef>
#include <variant>

#include "runtime/flow/ends.h"
#include "runtime/flow/holdback.h"
#include "runtime/flow/message.h"

namespace weft::internal {

// The bytes that a value of a source comes to, in the lanes that it is dealt to.
class ValueSize {
 public:
  // One round's. The figure rises at once, and falls slowly.
  void note(std::size_t bytes) noexcept {
    bytes_.store(std::max(bytes, get() - get() / 4), std::memory_order_relaxed);
  }
  std::size_t get() const noexcept { return bytes_.load(std::memory_order_relaxed); }

 private:
  std::atomic<std::size_t> bytes_ = 1;
};

class Pace {
 public:
  struct Limits {
    Sizes sizes;
    std::size_t least_round = 1;
    std::chrono::nanoseconds goal = {};
  };

  Pace(const Limits& limits, const Holdback& holdback, const ValueSize& value_size,
       const Meters& meters);

  // Whether another round may be sent now.
  bool has_room();
  // If not: until the oldest has arrived.
  Task<> wait();

  flow::Request next_round() const;
  // For a round that is about to be sent.
  Out<std::monostate> note_sent(std::size_t values);

 private:
  struct Sent {
    In<std::monostate> receipt;
    TimePoint time;
    std::size_t values;
    std::size_t queue;  // With the values of those that were on their way before it.
  };

  std::size_t most_rounds() const;
  void settle(bool seen_to_arrive);

  Limits limits_;
  const Holdback* holdback_;
  const ValueSize* value_size_;
  const Meters* meters_;
  weft::vector<Sent> sent_;  // Oldest first.
  std::size_t proven_ = 0;   // The largest round that has arrived.
  double in_goal_ = 0;       // The values that get through in `goal`.
};

}  // namespace weft::internal
