// Stopping the sources that have run ahead.
//
// What an input sends past a merge's watermark becomes state. A merge reads all that it is sent
// even so, which lets barriers through and cannot deadlock. It is the sources that stop:
//
// 1. A merge says which inputs are too far ahead, and which one it awaits.
// 2. A source that feeds such an input waits for the sources of the awaited one.
// 3. If all those that it waits for, however indirectly, wait for it too, it goes on.
//
// A merge that has side inputs also stops its other sources, whatever else, until those are loaded.
// Nothing but such a gate stops a source that is being loaded. Time by the clock stands still for
// the operators that only gated sources feed, or they would write values past the gate.
#pragma once

#include <atomic>
#include <chrono>
#include <cstddef>
#include <memory>
#include <mutex>
#include <optional>
#include <span>
#include <string>
#include <utility>
#include <variant>
#include <vector>

#include "weft/core/channel.h"
#include "weft/core/clock.h"
#include "weft/core/vector.h"

namespace weft::internal {

class Holdback {
 public:
  // Of a merge. Sources and merges go by their numbers.
  struct Input {
    std::vector<std::size_t> sources;  // All that feed it.
    // The earlier one whose watermark moves its own. With none, any of those sources may.
    std::optional<std::size_t> merge;
  };

  // A merge's hold on it.
  class Lever {
   public:
    // `wakes` has one for each source.
    Lever(Holdback& holdback, std::size_t merge, weft::vector<Out<std::monostate>> wakes);

    void set_ahead(std::size_t input, bool ahead) {
      if (ahead_[input] != ahead) changed_.push_back(input);
      ahead_[input] = ahead;
    }
    // Stops the sources of its first so many inputs, until it is opened. That gives the name of any
    // source of the others that was stopped before it had loaded.
    void close_gate(std::size_t inputs);
    std::optional<std::string> open_gate();
    // Makes the changes count, and wakes the sources that they may let go.
    void apply(std::size_t awaited);

   private:
    Holdback* holdback_;
    std::size_t merge_;
    weft::vector<Out<std::monostate>> wakes_;
    std::vector<bool> ahead_;
    std::vector<std::size_t> changed_;
    std::size_t awaited_ = 0;
  };

  // Some sources, for an operator that goes by the clock.
  struct Watch {
    // Whether a gate has stopped all of them that have not ended.
    bool is_gated() const;
    std::chrono::nanoseconds time_at_work() const;

    const Holdback* holdback;
    std::vector<std::size_t> sources;
  };

  // Before the job runs. They give the new one's number.
  std::size_t add_source();
  std::size_t add_merge(std::vector<Input> inputs);

  // For a source. If it gives false, the source is to wait until it is woken, and ask again.
  bool may_go(std::size_t source);
  // `unloaded` is its name, if it was stopped before it had given all that it had.
  void end(std::size_t source, const std::optional<std::string>& unloaded);
  // How many have not ended, and are not held back.
  std::size_t active() const noexcept { return active_.load(std::memory_order_relaxed); }

  // While the result lives, the source is waiting for the job, or its values are on their way. That
  // is *work*, and is not silence. It is null unless something has asked to `time_work`.
  std::shared_ptr<void> note_work(std::size_t source);
  void time_work() { times_work_ = true; }

 private:
  struct Source {
    std::vector<std::pair<std::size_t, std::size_t>> feeds;  // Merges, and which of their inputs.
    bool stopped = false;
    bool ended = false;
    std::size_t works = 0;
    TimePoint working_since = {};
    std::chrono::nanoseconds worked = {};
  };
  struct Merge {
    std::vector<Input> inputs;
    std::vector<bool> ahead;
    std::size_t awaited = 0;
    std::size_t gated = 0;
    std::optional<std::string> unloaded = std::nullopt;
  };

  // These need the mutex.
  bool is_gated(std::size_t source) const;
  std::span<const std::size_t> awaited_by(std::size_t merge) const;
  std::vector<std::size_t> all_awaited_by(std::size_t source) const;
  void set_stopped(std::size_t source, bool stopped);

  mutable std::mutex mutex_;  // Wake no source while holding it.
  std::vector<Source> sources_;
  std::vector<Merge> merges_;
  std::atomic<std::size_t> active_ = 0;
  std::atomic<std::size_t> closed_gates_ = 0;
  bool times_work_ = false;
};

}  // namespace weft::internal
