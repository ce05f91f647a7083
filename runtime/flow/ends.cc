// Any chip as the sink of a checkpointed job. A checkpoint must wait until the chip has dealt with
// every value before it, or a crash would lose those.
#include "runtime/flow/ends.h"

#include <chrono>
#include <variant>

#include "runtime/chips/netlist.h"
#include "runtime/core/channel/channel_state.h"
#include "runtime/flow/meter.h"
#include "weft/core/scope.h"
#include "weft/core/spawn.h"
#include "weft/io/time.h"

namespace weft::internal {
namespace {

Task<> run_chip(Task<> chip, Meter* meter) {
  try {
    (co_await ScopeAwaiter(std::move(chip), {}, ScopeKind::kHidden)).IgnoreError();
  } catch (...) {
    meter->rethrow();
  }
}

Task<> run_and_tell(Task<> chip, Out<std::monostate> done) {
  co_await chip;
  co_await done.offer({});
}

class ChipWriter final : public Writer {
 public:
  ChipWriter(RecipePtr chip, bool restarts, const Codec& codec, Meter& meter)
      : chip_(std::move(chip)), restarts_(restarts), codec_(codec), meter_(meter) {}

  Task<bool> write(Batch& batch, std::size_t from, std::size_t to) override {
    if (!done_) start();
    return codec_.write(out_, batch, from, to, /*survives=*/true);
  }

  // A chip of one fibre has dealt with a value when it waits for the next. Of a network that shows
  // nothing, so it is ended, and started again for the next value.
  Task<> cut(bool last) override {
    if (last && !started_) start();
    if (!done_) co_return;
    if (!last && !restarts_) {
      for (co_await yield(); is_busy();) co_await sleep_for(std::chrono::milliseconds(1));
      if (has_endpoints(*out_.channel, kRead)) co_return;
    } else {
      out_.reset();
    }
    if (!ended_) co_await done_.read();
    ended_ = out_.channel != nullptr;  // By itself, which the next write will find.
    if (!ended_) done_.reset();
  }

 private:
  void start() {
    constexpr std::size_t kBuffer = 1024;
    AnyEndpoint pin;
    open_channel(pin.in, out_, kBuffer, codec_.ops, chip_->site);
    auto [done, tell] = channel<std::monostate>(1);
    spawn(run_and_tell(start_chip(chip_, std::move(pin), &meter_), std::move(tell)));
    done_ = std::move(done);
    started_ = true;
  }

  bool is_busy() const {
    ChannelState& channel = *out_.channel;
    const Hold hold(channel.lock);
    return channel.endpoints[kRead] != nullptr && channel.waiters[kRead] == nullptr;
  }

  const RecipePtr chip_;
  const bool restarts_;
  const Codec& codec_;
  Meter& meter_;
  Endpoint<kWrite> out_;
  In<std::monostate> done_;
  bool started_ = false;
  bool ended_ = false;
};

}  // namespace

Task<> start_chip(RecipePtr chip, AnyEndpoint pin, Meter* meter) {
  return run_chip(start_recipe(std::move(chip), {&pin, 1}), meter);
}

std::unique_ptr<Writer> writer_for(const RecipePtr& sink, const Codec& codec, Meter& meter) {
  if (const auto* body = dynamic_cast<const WriterBody*>(sink->body.get())) {
    return body->make_writer();
  }
  const Netlist list = flatten(sink, Flatten::kToRun);
  for (const Netlist::Leaf& leaf : list.leaves) {
    const auto* body = dynamic_cast<const WriterBody*>(leaf.recipe->body.get());
    if (body == nullptr || !body->only_alone) continue;
    throw std::invalid_argument(
        "weft: in a checkpointed job, " + leaf.recipe->name +
        " must follow the flow itself, and not other chips: use flow::map before it");
  }
  return std::make_unique<ChipWriter>(sink, list.leaves.size() > 1, codec, meter);
}

}  // namespace weft::internal
