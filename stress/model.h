// Random networks whose outcome is determined, and a plain sequential model that gives it.
//
// Every channel is a rendezvous with one reader and one writer at a time, so the order in which
// fibres run cannot change what each of them sees.
#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "stress/driver.h"

namespace stress {

// The reading end of channel `c` is end `2 * c`, and its writing end is `2 * c + 1`.
struct Step {
  enum Kind : std::uint8_t { kTransfer, kDrop };

  Kind kind = kTransfer;
  int end = 0;        // The step is skipped unless the actor holds it.
  bool soft = false;  // `next` or `offer`.
  int value = 0;
  int gift = -1;  // An end that a write sends along, if the actor holds it.
};

struct Actor {
  bool is_thread = false;  // Not a fibre, so all its steps are soft.
  bool traced = false;     // It keeps its ends in a `Traced` object.
  bool throws = false;     // A destructor of it throws, however it ends.
  std::vector<int> ends;
  std::vector<Step> steps;
};

struct Network {
  int channels = 0;
  std::vector<Actor> actors;
};

// For each transfer that returned: the value, or kEnded. Then kFinished, unless it was reclaimed.
using History = std::vector<int>;
inline constexpr int kEnded = -1;
inline constexpr int kFinished = -2;

Network random_network(Random& random);

struct Outcome {
  std::vector<History> histories;
  // What each had seen at the first lock-up, if there was one. A strict run goes no further.
  std::optional<std::vector<History>> at_lock_up;
};

// Nothing if the rules leave the outcome open, or a thread would wait for ever.
std::optional<Outcome> run_model(const Network& network);

}  // namespace stress
