// Knowing when a merge's side inputs have given what they had at the start.
#pragma once

#include <cstddef>
#include <functional>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "runtime/flow/outline.h"
#include "runtime/flow/silence.h"
#include "runtime/flow/turns.h"

namespace weft::internal {

class Preload {
 public:
  // For the merge in front of `entry`. Nothing if that has no side inputs to wait for.
  static std::optional<Preload> of(
      const Outline& outline, const Outline::Entry& entry,
      const std::function<Holdback::Watch(const std::set<std::size_t>& sources)>& watch);

  void note_values() {
    if (silence_) silence_->reset();
  }

  // Around each wait for a round. The first gives when to call `awaited`, if none comes sooner.
  TimePoint begin_wait();
  void end_wait() {
    if (silence_) silence_->end_wait();
  }
  // A side input that is still loading, if there is one.
  std::optional<std::size_t> awaited(const InputTurns& turns, const Gatherers& inputs);

 private:
  struct Side {
    std::size_t input;
    bool can_tell;  // All its sources say when they have caught up.
  };

  Duration patience() const;

  std::string name_;
  std::vector<Side> loading_;
  Duration loaded_after_ = Duration::infinite();
  std::optional<Silence> silence_;  // Of those that cannot tell.
  bool has_warned_ = false;
};

// The entries of the sources that some merge waits for. Throws `std::invalid_argument` if one of
// those would have to wait for itself.
std::set<std::size_t> awaited_sources(const Outline& outline);

}  // namespace weft::internal
