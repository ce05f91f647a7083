#include "runtime/flow/turns.h"

#include <algorithm>
#include <utility>

#include "weft/core/select.h"

namespace weft::internal {

Task<std::size_t> InputTurns::take(Gatherers& inputs, Round& round, Duration limit) {
  std::vector<std::size_t> candidates;
  for (std::size_t step = 1; step <= inputs.size(); ++step) {
    const std::size_t input = (last_ + step) % inputs.size();
    if (states_[input] != State::kOpen) continue;
    if (inputs[input].poll()) co_return accept(inputs, input, round);
    candidates.push_back(input);
  }
  Inlets inlets;
  inlets.reserve(candidates.size());
  for (const std::size_t input : candidates) inlets.push_back(inputs[input].wanted());
  auto got = co_await select(read_any(inlets), timeout(limit));
  if (got.index() == 1) co_return Decision::kNoInput;
  const std::size_t input = candidates[std::get<0>(got).index];
  const bool ready =
      inputs[input].accept(std::move(std::get<0>(got).value)) || inputs[input].poll();
  co_return ready ? accept(inputs, input, round) : Decision::kNoInput;
}

std::size_t InputTurns::accept(Gatherers& inputs, std::size_t input, Round& round) {
  inputs[input].take(round);
  if (round.watermark == kEndOfTime) {
    states_[input] = State::kEnded;
    --open_;
  } else if (round.barrier != Barrier::kNone) {
    states_[input] = State::kAtBarrier;
    ++at_barrier_;
    barrier_ = round.barrier;
  }
  return last_ = input;
}

bool InputTurns::all_caught_up(const Gatherers& inputs) const {
  for (std::size_t input = 0; input < inputs.size(); ++input) {
    if (!has_caught_up(inputs, input)) return false;
  }
  return !all_ended();
}

Barrier InputTurns::pass_barrier() {
  if (at_barrier_ == 0 || at_barrier_ < open_) return Barrier::kNone;
  std::ranges::replace(states_, State::kAtBarrier, State::kOpen);
  at_barrier_ = 0;
  return barrier_;
}

}  // namespace weft::internal
