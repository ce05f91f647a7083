#include "runtime/flow/idle.h"

#include <algorithm>
#include <optional>
#include <utility>

#include "weft/core/select.h"

namespace weft::internal {

void Urger::urge(Nanos watermark) const {
  for (Nanos before = urged_to->load(); before < watermark;) {
    if (!urged_to->compare_exchange_weak(before, watermark)) continue;
    // If there is no room, the watch has yet to look.
    [[maybe_unused]] const bool had_room = wake.try_write({});
    return;
  }
}

IdleWatch::IdleWatch(Duration patience, const Holdback& holdback, std::vector<std::size_t> sources,
                     Urger& urger)
    : patience_(patience.nanoseconds()),
      holdback_(&holdback),
      sources_(std::move(sources)),
      asked_(std::make_shared<std::atomic<Nanos>>(kNoTime)) {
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
    std::optional<Message> message;
    if (is_idle()) {
      auto got = co_await select(input.wanted().read(), urges_.read());
      if (got.index() == 0) message = std::get<0>(std::move(got));
    } else {
      const TimePoint start = now();
      const std::chrono::nanoseconds held = holdback_->time_held(sources_);
      auto got =
          co_await select(input.wanted().read(), timeout(std::max(least, patience_ - silence_)));
      const auto heard = now() - start - (holdback_->time_held(sources_) - held);
      silence_ += std::max(heard, std::chrono::nanoseconds());
      if (got.index() == 0) message = std::get<0>(std::move(got));
      least = kLeastWaitAgain;
    }
    if (!message && is_idle()) co_return decision(Decision::kNoInput);
    if (message && input.accept(*std::move(message))) break;
  }
  co_return accept(input, round);
}

// A round alone breaks no silence: a silent source sends barriers, and a filter empties batches.
Decision IdleWatch::accept(Gatherer& input, Round& round) {
  input.take(round);
  if (round.bytes > 0) silence_ = {};
  ended_ = round.watermark == kEndOfTime;
  return decision(0, ended_ ? Barrier::kNone : round.barrier);
}

Decision IdleWatch::decision(std::size_t input, Barrier barrier) {
  if (is_idle() && !ended_) urged_to_ = asked_->load();
  return {input, urged_to_, barrier, is_idle()};
}

}  // namespace weft::internal
