#include "runtime/flow/idle.h"

#include <algorithm>
#include <utility>

#include "weft/core/select.h"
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

      sources_(std::move(sources)),
      asked_(std::make_shared<std::atomic<Nanos>>(kNoTime)),
      shown_(std::make_shared<std::atomic<Nanos>>(kNoTime)) {
  auto [in, out] = channel<std::monostate>(1);
  urges_ = std::move(in);
  urger = {asked_, std::move(out)};
}

Task<Decision> IdleWatch::decide(Gatherers& inputs, Round& round) {
  // So that it does not spin while its sources are held.
  constexpr std::chrono::nanoseconds kLeastWaitAgain = std::chrono::milliseconds(1);
  // The end has a round of its own, as it does in a merge.
  if (ended_) co_return Decision{.watermark = kEndOfTime};
  Gatherer& input = inputs.front();
  for (std::chrono::nanoseconds least = {}; !input.poll();) {
    const TimePoint start = now();
    const std::chrono::nanoseconds held = sources_.time_at_work();
    auto got = co_await select(input.wanted().read(), urges_.read(),
                               timeout(std::max(least, time_to_next_look())));
    const auto heard = now() - start - (sources_.time_at_work() - held);
    silence_ += std::max(heard, std::chrono::nanoseconds());
    least = kLeastWaitAgain;
    if (got.index() != 0 && is_idle()) co_return decision(input, Decision::kNoInput);
    if (got.index() == 0 && input.accept(std::get<0>(std::move(got)))) break;
  }
  co_return accept(input, round);
}

std::chrono::nanoseconds IdleWatch::time_to_next_look() const {
  constexpr std::chrono::nanoseconds kLongestTick = std::chrono::milliseconds(100);
  if (!is_idle()) return patience_ - silence_;
  return silence_ < quiet_after_ ? quiet_after_ - silence_ : std::min(quiet_after_, kLongestTick);
}

// A round alone breaks no silence: a silent source sends barriers, and a filter empties batches.
Decision IdleWatch::accept(Gatherer& input, Round& round) {
  input.take(round);
  round.receipt.work.reset();
  if (round.bytes > 0) silence_ = {};
  ended_ = round.watermark == kEndOfTime;
  return decision(input, 0, ended_ ? Barrier::kNone : round.barrier);
}

Decision IdleWatch::decision(const Gatherer& from, std::size_t input, Barrier barrier) {
  if (is_idle() && !ended_) urged_to_ = std::max(urged_to_, asked_->load());
  if (silence_ >= quiet_after_ && !ended_) {
    urged_to_ =
        std::max(urged_to_, std::min(plus(shown_->load(), silence_.count()), kFurthestTime));
  }
  return {input, urged_to_, barrier, is_idle(), from.has_caught_up()};
}

}  // namespace weft::internal
