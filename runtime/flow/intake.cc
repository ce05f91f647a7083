#include "runtime/flow/intake.h"

namespace weft::internal {
namespace {

Task<Decision> follow(const In<Decision>& decisions, Gatherers& inputs, Round& round) {
  const Decision decision = co_await decisions.read();
  if (decision.input != Decision::kNoInput) {
    co_await inputs[decision.input].fill();
    inputs[decision.input].take(round);
  }
  co_return decision;
}

Task<Decision> decide(Intake& intake, Round& round) {
  if (auto* merger = std::get_if<Merger>(&intake.chooser))
    return merger->decide(intake.inputs, round);
  if (auto* clock = std::get_if<Clock>(&intake.chooser)) return clock->decide(intake.inputs, round);
  if (auto* watch = std::get_if<IdleWatch>(&intake.chooser))
    return watch->decide(intake.inputs, round);
  return follow(std::get<In<Decision>>(intake.chooser), intake.inputs, round);
}

}  // namespace

Task<> Intake::next(Round& round) {
  round.batches.clear();
  round.receipt = {};
  round.news = nullptr;
  if (std::holds_alternative<std::monostate>(chooser)) {
    co_await inputs.front().fill();
    co_return inputs.front().take(round);
  }
  const Decision decision = co_await decide(*this, round);
  for (const Out<Decision>& follower : followers) co_await follower.write(decision);
  round.watermark = decision.watermark;
  round.barrier = decision.barrier;
  round.idle = decision.idle;
  round.caught_up = decision.caught_up;
  round.clock_waits = decision.clock_waits;
  round.settled = decision.settled;
  if (!decision.keeps_partitions) round.news = nullptr;
  for (std::size_t left = side_inputs; left > 0 && round.watermark == kEndOfTime; --left) {
    inputs[inputs.size() - left].drop_the_rest();
  }
  if (inputs.size() == 1) co_return;
  for (const BatchPtr& batch : round.batches) {
    if (decision.is_side) batch->times.clear(), batch->positions.clear();
    for (Position& position : batch->positions) {
      position.input = position.input * inputs.size() + decision.input;
    }
  }
}

std::vector<Nanos> Intake::save() const {
  if (const auto* merger = std::get_if<Merger>(&chooser)) return merger->save();
  if (const auto* clock = std::get_if<Clock>(&chooser)) return {clock->watermark()};
  return {};
}

void Intake::load(std::span<const Nanos> saved) {
  if (auto* merger = std::get_if<Merger>(&chooser)) merger->load(saved);
  if (auto* clock = std::get_if<Clock>(&chooser)) clock->go_on_from(saved.front());
}

}  // namespace weft::internal
