#include "runtime/flow/idle.h"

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
    urged_to_ = lane_.urged_to->load();
  } else {
    auto got = co_await select(inlet.read(), timeout(lane_.patience.after(heard_) - now()));
    if (got.index() == 0) co_return accept(message = std::get<0>(std::move(got)));
    idle_ = true;
  }
  co_return decision(Decision::kNoInput);
}

Decision IdleWatch::accept(const Message& message) {
  ended_ = message.watermark == kEndOfTime;
  if (ended_) return decision(0);
  // A silent source sends barriers too.
  if (message.barrier == Barrier::kNone && !message.idle) {
    idle_ = false;
    heard_ = now();
  }
  return decision(0, message.barrier);
}

void urge(const Urger& urger, Nanos watermark) {
  for (Nanos before = urger.to->load(); before < watermark;) {
    if (!urger.to->compare_exchange_weak(before, watermark)) continue;
    // If there is no room, the watch has yet to look.
    [[maybe_unused]] const bool had_room = urger.wake.try_write({});
    return;
  }
}

}  // namespace weft::internal
