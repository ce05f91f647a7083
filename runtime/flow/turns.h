// Taking rounds from several inputs as they come, and lining up their barriers.
#pragma once

#include <cstddef>
#include <vector>

#include "runtime/flow/gatherer.h"

namespace weft::internal {

class InputTurns {
 public:
  explicit InputTurns(std::size_t inputs) : states_(inputs), open_(inputs) {}

  bool all_ended() const { return open_ == 0; }
  bool has_ended(std::size_t input) const { return states_[input] == State::kEnded; }

  bool has_caught_up(const Gatherers& inputs, std::size_t input) const {
    return has_ended(input) || inputs[input].has_caught_up();
  }
  // It is false once they have all ended, since the end has yet to bring out what waits.
  bool all_caught_up(const Gatherers& inputs) const;

  // Takes a round of some input, and gives that input; or `kNoInput`, after `limit` or sooner. It
  // never waits for one input alone, which another may be holding up.
  Task<std::size_t> take(Gatherers& inputs, Round& round, Duration limit);

  // The barrier, if every input has now come to it.
  Barrier pass_barrier();

 private:
  enum class State : std::uint8_t { kOpen, kAtBarrier, kEnded };

  std::size_t accept(Gatherers& inputs, std::size_t input, Round& round);

  std::vector<State> states_;
  std::size_t open_;  // Those that have not ended.
  std::size_t at_barrier_ = 0;
  std::size_t last_ = 0;
  Barrier barrier_ = Barrier::kNone;
};

}  // namespace weft::internal
