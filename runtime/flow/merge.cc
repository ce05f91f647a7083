#include "runtime/flow/merge.h"

#include <algorithm>
#include <optional>
#include <tuple>

#include "runtime/flow/idle.h"
#include "weft/core/select.h"
#include "weft/flow/internal/archive.h"
#include "weft/flow/internal/times.h"

namespace weft::internal {
namespace {

// What an input may send beyond the merged watermark, to each lane. It all becomes state.
constexpr std::size_t kMostValuesAhead = 32768;

}  // namespace

Merger::Merger(const Lane& lane)
    : lane_(lane),
      clock_(lane.head == Lane::Head::kClock),
      inputs_(lane.merged.size()),
      watermark_(lane.first_watermark) {
  for (std::size_t index = 0; index < inputs_.size(); ++index) {
    inputs_[index].watermark = lane.merged[index].first_watermark;
  }
  if (clock_ && watermark_ > clock_time()) clock_offset_ = watermark_ - clock_time();
}

std::string Merger::save() const {
  Saver saver;
  saver(watermark_);
  for (const Input& input : inputs_) saver(input.watermark);
  return std::move(saver).take();
}

void Merger::load(std::string_view saved, Lane& lane) {
  Loader loader(saved);
  loader(lane.first_watermark);
  for (MergedInput& input : lane.merged) loader(input.first_watermark);
}

Task<Decision> Merger::decide(Message& message) {
  choose_candidates();
  // The end has a round of its own, after the last watermark.
  if (candidates_.empty()) co_return Decision{.watermark = kEndOfTime};
  for (const std::size_t index : candidates_) {
    if (std::optional<Message> ready = lane_.inlets[index].try_read()) {
      accept(index, message = *std::move(ready));
      co_return decision(index);
    }
  }
  Inlets inlets;
  for (const std::size_t index : candidates_) inlets.push_back(lane_.inlets[index]);
  auto got = co_await select(read_any(inlets), timeout(until_tick()));
  if (got.index() == 1) co_return decision(Decision::kNoInput);
  const std::size_t index = candidates_[std::get<0>(got).index];
  accept(index, message = std::move(std::get<0>(got).value));
  co_return decision(index);
}

void Merger::choose_candidates() {
  candidates_.clear();
  for (std::size_t index = 0; index < inputs_.size(); ++index) {
    Input& input = inputs_[index];
    for (; !input.ahead.empty() && input.ahead.front().first <= watermark_;
         input.ahead.pop_front()) {
      input.values_ahead -= input.ahead.front().second;
    }
    const bool wanted =
        barrier_ != Barrier::kNone ? !input.at_barrier : input.values_ahead < kMostValuesAhead;
    if (!input.ended && wanted) candidates_.push_back(index);
  }
  std::ranges::sort(candidates_, {}, [this](std::size_t index) {
    return std::tuple(inputs_[index].watermark, inputs_[index].turn, index);
  });
}

Duration Merger::until_tick() const {
  if (!clock_) return Duration::infinite();
  const Nanos step = lane_.patience.nanoseconds().count();
  const Nanos time = clock_time();
  return std::chrono::nanoseconds(floor_to(time, step) + step - time);
}

void Merger::accept(std::size_t index, const Message& message) {
  Input& input = inputs_[index];
  input.turn = ++turns_;
  input.ended = message.watermark == kEndOfTime;
  input.at_barrier = !input.ended && message.barrier != Barrier::kNone;
  if (input.at_barrier) barrier_ = message.barrier;
  input.idle = message.idle && lane_.merged[index].may_idle;
  if (input.ended || clock_) return;
  input.watermark = std::max(input.watermark, message.watermark);
  if (!lane_.merged[index].may_be_held_back) return;
  const std::size_t size = 1 + (message.batch != nullptr ? message.batch->size() : 0);
  input.ahead.emplace_back(input.watermark, size);
  input.values_ahead += size;
}

Barrier Merger::pass_barrier() {
  const auto has_come = [](const Input& input) { return input.at_barrier || input.ended; };
  if (barrier_ == Barrier::kNone || !std::ranges::all_of(inputs_, has_come)) return Barrier::kNone;
  for (Input& input : inputs_) input.at_barrier = false;
  return std::exchange(barrier_, Barrier::kNone);
}

// It is worked out afresh each time, so the order in which inputs went idle or ended cannot matter.
Decision Merger::decision(std::size_t input) {
  if (clock_) return {input, watermark_ = clock_time(), pass_barrier()};
  Nanos least = kEndOfTime;
  Nanos least_active = kEndOfTime;
  Nanos greatest = kNoTime;
  for (const Input& each : inputs_) {
    if (!each.ended) least = std::min(least, each.watermark);
    if (!each.ended && !each.idle) least_active = std::min(least_active, each.watermark);
    greatest = std::max(greatest, each.watermark);
  }
  const Nanos goal = std::min(least_active, greatest);
  for (const Urger& urger : lane_.urgers) {
    const Input& behind = inputs_[urger.input];
    if (behind.idle && behind.watermark < goal) urge(urger, goal);
  }
  watermark_ = std::max(watermark_, std::min(least, greatest));
  return {input, watermark_, pass_barrier(), least_active == kEndOfTime};
}

}  // namespace weft::internal
