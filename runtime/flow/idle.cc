#include "runtime/flow/idle.h"

#include <atomic>
#include <optional>
#include <utility>
#include <variant>

#include "weft/core/select.h"

namespace weft::internal {

Task<Decision> IdleWatch::decide(Message& message) {
  // The end has a round of its own, as it does in a merge.
  if (ended_) co_return Decision{.watermark = kEndOfTime};
  // This covers the whole of the last round, whose times were judged lane by lane up to this one.
  if (lane_.notes->had_values.exchange(false)) {
    const bool was_idle = is_idle();
    silence_ = {};
    if (was_idle) co_return decision(Decision::kNoInput);
  }
  const In<Message>& inlet = lane_.inlets.front();
  if (std::optional<Message> ready = inlet.try_read())
    co_return accept(message = *std::move(ready));
  if (is_idle()) {
    auto got = co_await select(inlet.read(), lane_.urges.read());
    if (got.index() == 0) co_return accept(message = std::get<0>(std::move(got)));
  } else {
    const TimePoint start = now();
    auto got = co_await select(inlet.read(), timeout(lane_.patience.nanoseconds() - silence_));
    silence_ += now() - start;
    if (got.index() == 0) co_return accept(message = std::get<0>(std::move(got)));
  }
  co_return decision(Decision::kNoInput);
}

// A round alone breaks no silence: a silent source sends barriers, and a filter empties batches.
Decision IdleWatch::accept(const Message& message) {
  if (message.has_values()) silence_ = {};
  ended_ = message.watermark == kEndOfTime;
  return decision(0, ended_ ? Barrier::kNone : message.barrier);
}

Decision IdleWatch::decision(std::size_t input, Barrier barrier) {
  if (is_idle() && !ended_) urged_to_ = lane_.notes->urged_to.load();
  return {input, urged_to_, barrier, is_idle()};
}

void urge(const Urger& urger, Nanos watermark) {
  std::atomic<Nanos>& urged_to = urger.notes->urged_to;
  for (Nanos before = urged_to.load(); before < watermark;) {
    if (!urged_to.compare_exchange_weak(before, watermark)) continue;
    // If there is no room, the watch has yet to look.
    [[maybe_unused]] const bool had_room = urger.wake.try_write({});
    return;
  }
}

}  // namespace weft::internal
