#include "runtime/flow/idle.h"

#include <algorithm>
#include <utility>

#include "weft/core/select.h"
#include "weft/core/spawn.h"
#include "weft/flow/internal/times.h"

namespace weft::internal {

void Urger::urge(Nanos watermark) const {
  for (Nanos before = urged_to->load(); before < watermark;) {
    if (!urged_to->compare_exchange_weak(before, watermark)) continue;
    // If there is no room, the watch has yet to look.
    [[maybe_unused]] const bool had_room = wake.try_write({});
    return;
  }
}

IdleWatch::IdleWatch(const TimingOperator& timing, Holdback::Watch sources, Urger& urger)
    : patience_(timing.idle_after.nanoseconds()),
      quiet_after_(timing.quiet_after.nanoseconds()),

      silence_(std::move(sources)),
      asked_(std::make_shared<std::atomic<Nanos>>(kNoTime)),
      shown_(std::make_shared<std::atomic<Nanos>>(kNoTime)) {
  auto [in, out] = channel<std::monostate>(1);
  urges_ = std::move(in);
  urger = {asked_, std::move(out)};
}

Task<Decision> IdleWatch::decide(Gatherers& inputs, Round& round) {
  // The end has a round of its own, as it does in a merge.
  if (ended_) co_return Decision{.watermark = kEndOfTime};
  Gatherer& input = inputs.front();
  while (!input.poll()) {
    auto got = co_await select(input.wanted().read(), urges_.read(), timeout(begin_wait()));
    silence_.end_wait();
    if (got.index() == 0) {
      if (input.accept(std::get<0>(std::move(got)))) break;
      continue;
    }
    co_await yield();
    if (input.poll()) break;
    if (is_idle()) co_return decision(input, Decision::kNoInput);
  }
  co_return accept(input, round);
}

std::chrono::nanoseconds IdleWatch::begin_wait() {
  constexpr std::chrono::nanoseconds kLongestTick = std::chrono::milliseconds(100);
  if (!is_idle()) return silence_.begin_step(patience_);
  if (silence_.length() < quiet_after_) return silence_.begin_step(quiet_after_);
  return silence_.begin_tick(std::min(quiet_after_, kLongestTick));
}

// A round alone breaks no silence: a silent source sends barriers, and a filter empties batches.
Decision IdleWatch::accept(Gatherer& input, Round& round) {
  input.take(round);
  round.receipt.work.reset();
  if (round.bytes > 0) silence_.reset();
  ended_ = round.watermark == kEndOfTime;
  return decision(input, 0, ended_ ? Barrier::kNone : round.barrier);
}

Decision IdleWatch::decision(const Gatherer& from, std::size_t input, Barrier barrier) {
  if (is_idle() && !ended_) urged_to_ = std::max(urged_to_, asked_->load());
  if (silence_.length() >= quiet_after_ && !ended_) {
    urged_to_ = std::max(urged_to_,
                         std::min(plus(shown_->load(), silence_.length().count()), kFurthestTime));
  }
  return {.input = input,
          .watermark = urged_to_,
          .barrier = barrier,
          .idle = is_idle(),
          .caught_up = from.has_caught_up(),
          .keeps_partitions = true};
}

}  // namespace weft::internal
