#include "runtime/flow/merge.h"

#include <algorithm>

#include "weft/core/internal/text.h"
#include "weft/core/spawn.h"
#include "weft/flow/internal/times.h"

namespace weft::internal {

void Merger::hold_back(Holdback::Lever lever, std::size_t most_ahead,
                       std::optional<Preload> preload) {
  lever_.emplace(std::move(lever));
  most_ahead_ = most_ahead / inputs_.size();
  preload_ = std::move(preload);
  if (preload_) lever_->close_gate(main_inputs_);
}

void Merger::add_urger(std::size_t input, Urger urger) {
  inputs_[input].may_idle = true;
  urgers_.emplace_back(input, std::move(urger));
}

std::vector<Nanos> Merger::save() const {
  std::vector<Nanos> saved = {watermark_};
  for (const Input& input : inputs_) saved.push_back(input.watermark);
  return saved;
}

void Merger::load(std::span<const Nanos> saved) {
  watermark_ = saved.front();
  if (saved.size() != inputs_.size() + 1) return;
  for (std::size_t i = 0; i < inputs_.size(); ++i) inputs_[i].watermark = saved[i + 1];
}

Task<Decision> Merger::decide(Gatherers& inputs, Round& round) {
  // The end has a round of its own, after the last watermark.
  if (has_ended()) co_return Decision{.watermark = meter_->watermark = kEndOfTime};
  const TimePoint tick = tick_.is_infinite() ? TimePoint::max() : tick_.after(now());
  const TimePoint due = preload_ ? std::min(tick, preload_->begin_wait()) : tick;
  std::size_t index = Decision::kNoInput;
  do {
    const Duration limit = due == TimePoint::max() ? Duration::infinite() : due - now();
    index = co_await turns_.take(inputs, round, limit);
  } while (index == Decision::kNoInput && (due == TimePoint::max() || now() < due));
  if (preload_) {
    preload_->end_wait();
    co_await yield();
  }
  if (index != Decision::kNoInput) note_round(index, round);
  co_return decision(inputs, index);
}

bool Merger::has_ended() const {
  for (std::size_t index = 0; index < main_inputs_; ++index) {
    if (!turns_.has_ended(index)) return false;
  }
  return true;
}

void Merger::note_round(std::size_t index, const Round& round) {
  if (index >= main_inputs_) {
    if (preload_ && round.bytes > 0) preload_->note_values();
    return;
  }
  if (unloaded_ && round.bytes > 0) {
    throw StatusError(absl::AbortedError(
        "weft: operator " + quoted(*unloaded_) +
        " was stopped before its table or broadcast was loaded, and the flow that needs that went "
        "on. Let the table load before it is stopped, or stop that flow first"));
  }
  Input& input = inputs_[index];
  input.idle = round.idle && input.may_idle;
  if (!turns_.has_ended(index) && round.watermark >= input.watermark) {
    input.watermark = round.watermark;
    input.settled_index = round.settled_index;
  }
  if (lever_ && round.bytes > 0) {
    if (input.ahead.empty() || input.ahead.back().first < input.watermark) {
      input.ahead.emplace_back(input.watermark, 0);
    }
    input.ahead.back().second += round.bytes;
    input.bytes_ahead += round.bytes;
  }
}

// It is worked out afresh each time, so the order in which inputs went idle or ended cannot matter.
Decision Merger::decision(const Gatherers& inputs, std::size_t input) {
  Nanos least = kEndOfTime;
  Nanos least_active = kEndOfTime;
  Nanos greatest = kNoTime;
  std::size_t furthest_behind = 0;
  for (std::size_t index = 0; index < main_inputs_; ++index) {
    const Input& each = inputs_[index];
    greatest = std::max(greatest, each.watermark);
    if (turns_.has_ended(index)) continue;
    if (each.watermark < least) furthest_behind = index;
    least = std::min(least, each.watermark);
    if (!each.idle) least_active = std::min(least_active, each.watermark);
  }
  const Nanos goal = std::min(least_active, greatest);
  for (const auto& [index, urger] : urgers_) {
    if (inputs_[index].idle && inputs_[index].watermark < goal) urger.urge(goal);
  }
  meter_->watermark = watermark_ = std::max(watermark_, std::min(least, greatest));
  const std::optional<std::size_t> loading =
      preload_ && !has_ended() ? preload_->awaited(turns_, inputs) : std::nullopt;
  if (lever_) {
    work_lever(furthest_behind, loading.value_or(furthest_behind));
    if (!loading && std::exchange(preload_, std::nullopt)) unloaded_ = lever_->open_gate();
  }
  constexpr std::uint64_t kLast = ~std::uint64_t{0};
  Position settled;
  if (takes_turns_ && watermark_ == least) {
    settled = {watermark_, inputs_.size() + furthest_behind, inputs_[furthest_behind].settled_index,
               kLast};
  } else if (watermark_ != kNoTime) {
    settled = {watermark_ - 1, kLast, kLast, kLast};
  }
  return {.input = input,
          .watermark = watermark_,
          .barrier = turns_.pass_barrier(),
          .idle = least_active == kEndOfTime,
          .caught_up = turns_.all_caught_up(inputs) && !has_ended(),
          .settled = settled,
          .is_side = input >= main_inputs_,
          .clock_waits = !tick_.is_infinite() && sources_.is_gated()};
}

void Merger::work_lever(std::size_t furthest_behind, std::size_t awaited) {
  for (std::size_t index = 0; index < inputs_.size(); ++index) {
    Input& input = inputs_[index];
    const auto has_passed = [&](Nanos mark) {
      return mark < watermark_ ||
             (mark == watermark_ && (!takes_turns_ || index <= furthest_behind));
    };
    for (; !input.ahead.empty() && has_passed(input.ahead.front().first); input.ahead.pop_front()) {
      input.bytes_ahead -= input.ahead.front().second;
    }
    lever_->set_ahead(index, input.bytes_ahead > most_ahead_ && !turns_.has_ended(index));
  }
  lever_->apply(awaited);
}

Task<Decision> Clock::decide(Gatherers& inputs, Round& round) {
  if (turns_.all_ended()) co_return Decision{.watermark = kEndOfTime};
  const Nanos start = time();
  const std::chrono::nanoseconds until_tick(floor_to(start, resolution_) + resolution_ - start);
  const std::size_t input = co_await turns_.take(inputs, round, until_tick);
  if (!round.batches.empty() || !sources_.is_gated()) watermark_ = time();
  co_return Decision{input, watermark_, turns_.pass_barrier(), false, turns_.all_caught_up(inputs)};
}

// From just after, so that new values follow any that are held.
void Clock::go_on_from(Nanos watermark) {
  watermark_ = watermark;
  if (watermark_ >= time()) offset_ = watermark_ + 1 - time();
}

}  // namespace weft::internal
