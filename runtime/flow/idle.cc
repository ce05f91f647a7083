#include "runtime/flow/idle.h"

#include <algorithm>
#include <atomic>
#include <optional>
#include <utility>
#include <variant>

#include "weft/core/select.h"

namespace weft::internal {

Task<Decision> IdleWatch::decide(Message& message) {
  // The end has a round of its own, as it does in a merge.
  if (ended_) co_return Decision{.watermark = kEndOfTime};
  const In<Message>& inlet = lane_.inlets.front();
  if (std::optional<Message> ready = inlet.try_read())
    co_return accept(message = *std::move(ready));
  if (idle_) {
    auto got = co_await select(inlet.read(), lane_.urges.read());
    if (got.index() == 0) co_return accept(message = std::get<0>(std::move(got)));
  } else {
    auto got = co_await select(inlet.read(), timeout(lane_.patience.after(heard_) - now()));
    if (got.index() == 0) co_return accept(message = std::get<0>(std::move(got)));
  }
  judge_silence(false);
  co_return decision(Decision::kNoInput);
}

Decision IdleWatch::accept(const Message& message) {
  ended_ = message.watermark == kEndOfTime;
  if (ended_) return decision(0);
  judge_silence(message.has_values());
  return decision(0, message.barrier);
}

// Rounds say nothing: a silent source sends barriers, and a filter may have emptied every batch.
// The other lanes' values are heard of by the next round.
void IdleWatch::judge_silence(bool has_values) {
  const TimePoint time = now();
  heard_ = has_values ? time : std::max(heard_, lane_.notes->heard.load());
  idle_ = lane_.patience.after(heard_) <= time;
  if (idle_) urged_to_ = lane_.notes->urged_to.load();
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
