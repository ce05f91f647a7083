// Knowing when a merge's side inputs have given what they had at the start.
#pragma once

#include <cstddef>
#include <functional>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "runtime/flow/holdback.h"
#include "runtime/flow/outline.h"
#include "runtime/flow/turns.h"

namespace weft::internal {

class Preload {
 public:
  // For the merge in front of `entry`. Nothing if that has no side inputs to wait for.
  static std::optional<Preload> of(
      const Outline& outline, const Outline::Entry& entry,
      const std::function<Holdback::Watch(const std::set<std::size_t>& sources)>& watch);

  void note_values();

  // When to call `awaited`, if no round comes first.
  TimePoint next_look();
  // A side input that is still loading, if there is one.
  std::optional<std::size_t> awaited(const InputTurns& turns, const Gatherers& inputs);

 private:
  struct Side {
    std::size_t input;
    bool can_tell;  // All its sources say when they have caught up.
  };

  void look();
  Duration patience() const;

  std::string name_;
  std::vector<Side> loading_;
  Duration loaded_after_ = Duration::infinite();
  // Of those that cannot tell. Their work is not silence.
  Holdback::Watch sources_ = {};
  std::optional<TimePoint> looked_;
  std::chrono::nanoseconds worked_ = {};  // By then.
  std::chrono::nanoseconds silence_ = {};
  bool has_warned_ = false;
};

// The entries of the sources that some merge waits for. Throws `std::invalid_argument` if one of
// those would have to wait for itself.
std::set<std::size_t> awaited_sources(const Outline& outline);

}  // namespace weft::internal
