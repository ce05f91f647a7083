// Any chip as the sink of a checkpointed job. A checkpoint must wait until the chip has dealt with
// every value before it, or a crash would lose those. There are two ways to know that it has:
//
// - It is one fibre, and waits in `read`. Nothing but another value can make that do anything more.
// - Its input has ended, and so has every fibre that it started. The next value starts a new copy.
#include <algorithm>
#include <atomic>
#include <chrono>
#include <mutex>
#include <set>
#include <stdexcept>
#include <variant>

#include "runtime/chips/netlist.h"
#include "runtime/core/channel/channel_state.h"
#include "runtime/core/scheduler/scope.h"
#include "runtime/core/scheduler/worker.h"
#include "runtime/flow/ends.h"
#include "runtime/flow/meter.h"
#include "weft/core/internal/text.h"
#include "weft/core/select.h"
#include "weft/core/spawn.h"
#include "weft/io/time.h"

namespace weft::internal {
namespace {

// While it lives, the running fibre is known as one whose scope is a sink of a checkpointed job.
class Keeper {
 public:
  [[gnu::noinline]] Keeper() : fibre(this_slice().running()) {
    const std::lock_guard hold(all().mutex);
    all().fibres.insert(fibre);
  }
  ~Keeper() {
    const std::lock_guard hold(all().mutex);
    all().fibres.erase(fibre);
  }
  Keeper(const Keeper&) = delete;
  Keeper& operator=(const Keeper&) = delete;

  [[gnu::noinline]] static bool encloses_running_fibre() {
    const std::lock_guard hold(all().mutex);
    const Fibre* outer = this_slice().running()->group().waiter();
    while (outer != nullptr && !all().fibres.contains(outer)) outer = outer->group().waiter();
    return outer != nullptr;
  }

  const Fibre* const fibre;

 private:
  struct All {
    std::mutex mutex;
    std::set<const Fibre*> fibres;
  };
  static All& all() { return immortal<All>(); }
};

[[noreturn]] void refuse_nested_writer(const std::string& name) {
  throw std::invalid_argument(
      "weft: in a checkpointed job, " + name +
      " must follow the flow itself, and not other chips: use flow::map or flow::fork before it");
}

// A source would start from its top, and a chip with two inputs would pair other values.
bool remembers(const Recipe& chip) {
  if (chip.role == Role::kRemembering) return true;
  if (chip.role == Role::kUsersOwn || !chip.inner.empty()) return false;
  return std::ranges::count(chip.pins, kRead, [](const PinInfo& it) { return it.type.side; }) != 1;
}

Task<> run_chip(Task<> chip, Meter* meter) {
  try {
    (co_await ScopeAwaiter(std::move(chip), {}, ScopeKind::kHidden)).IgnoreError();
  } catch (...) {
    meter->rethrow();
  }
}

Task<> start_unless_replayed(RecipePtr chip, AnyEndpoint pin) {
  if (Keeper::encloses_running_fibre()) refuse_nested_writer(chip->name);
  co_await start_recipe(std::move(chip), {&pin, 1});
}

class ChipWriter final : public Writer {
 public:
  ChipWriter(RecipePtr chip, const SinkCodec& codec, Meter& meter)
      : chip_(std::move(chip)),
        starts_once_(std::ranges::any_of(fibres_in(chip_),
                                         [](const Recipe* it) { return it->body->starts_once(); })),
        codec_(codec),
        meter_(meter) {}

  Task<> check(flow::Start start) override {
    warn_ = std::move(start.warn);
    co_return;
  }

  Task<bool> write(Batch& batch) override {
    if (!done_) start();
    return codec_.write(out_, batch, /*survives=*/true);
  }

  Task<> cut(flow::Next next) override {
    const bool last = next != flow::Next::kMore;
    if (last && !started_) start();
    if (!done_) co_return;
    Wait wait = last || chip_->body == nullptr ? Wait::kOther : Wait::kBusy;
    if (wait == Wait::kBusy) {
      for (co_await yield(); (wait = look()) == Wait::kBusy;) {
        co_await sleep_for(std::chrono::milliseconds(1));
      }
    }
    if (wait == Wait::kInRead) co_return;
    if (!last && chip_->body != nullptr && wait != Wait::kGone && !starts_again(wait)) co_return;
    // If it has ended by itself, the next write will find that.
    if (wait != Wait::kGone) out_.reset();
    if (!std::exchange(ended_, wait == Wait::kGone)) co_await wait_for_end(last);
    if (!ended_) done_.reset();
  }

 private:
  // What the chip is doing.
  enum class Wait : std::uint8_t { kBusy, kGone, kInRead, kInNext, kOther };

  static Task<> keep(Task<> chip, std::atomic<const Fibre*>* fibre, Out<std::monostate> done) {
    {
      const Keeper keeper;
      *fibre = keeper.fibre;
      co_await chip;
    }
    co_await done.offer({});
  }

  void start() {
    if (started_ && starts_once_) {
      throw_usage_error(("weft: each checkpoint ends the sink " + quoted(meter_.name) +
                         " and starts a new copy, but it holds something that cannot be copied. "
                         "Give it a pointer to that")
                            .c_str());
    }
    AnyEndpoint pin;
    open_channel(pin.in, out_, capacity_for(*chip_), codec_.ops, chip_->site);
    auto [done, tell] = channel<std::monostate>(1);
    spawn(keep(start_chip(chip_, std::move(pin), &meter_), &keeper_, std::move(tell)));
    done_ = std::move(done);
    started_ = true;
  }

  Wait look() const {
    ChannelState& channel = *out_.channel;
    std::shared_ptr<Group> scope;
    bool soft = false;
    {
      const Hold hold(channel.lock);
      if (channel.endpoints[kRead] == nullptr || channel.closed) return Wait::kGone;
      const Waiter* const reader = channel.waiters[kRead];
      if (reader == nullptr) return Wait::kBusy;
      if (reader->kind != WaiterKind::kFibre || reader->fibre->group().parent() != keeper_) {
        return Wait::kOther;
      }
      scope = static_cast<Scope&>(reader->fibre->group()).scope();
      soft = reader->soft;
    }
    const Roster& members = scope->rosters().front();
    const Hold hold(members.lock);
    return members.size() > 1 ? Wait::kOther : soft ? Wait::kInNext : Wait::kInRead;
  }

  // For a lone coroutine that may be keeping values back. Its author is told what becomes of it.
  bool starts_again(Wait wait) {
    const bool goes_on = wait == Wait::kInNext && chip_->body->starts_once();
    if (chip_->role != Role::kUsersOwn || std::exchange(warned_, true)) return !goes_on;
    warn_(absl::FailedPreconditionError(
        "weft: the sink " + quoted(meter_.name) + " of a checkpointed job " +
        (wait == Wait::kInNext ? "reads with next(), " : "has other fibres or waits, ") +
        (goes_on
             ? "and cannot be copied, so a crash would lose any values that it keeps for the end"
             : "so each checkpoint ends its input and starts a new copy") +
        ". If it stores each value before it asks for the next, say so by reading with read(), in "
        "its only fibre"));
    return !goes_on;
  }

  Task<> wait_for_end(bool last) {
    if (!last) {
      if ((co_await select(done_.read(), timeout(kSlowSink))).index() == 0) co_return;
      warn_(still_waiting_for(meter_));
    }
    co_await done_.read();
  }

  const RecipePtr chip_;
  const bool starts_once_;
  const SinkCodec& codec_;
  Meter& meter_;
  std::function<void(const absl::Status&)> warn_;
  Endpoint<kWrite> out_;
  In<std::monostate> done_;
  std::atomic<const Fibre*> keeper_ = nullptr;
  bool started_ = false;
  bool ended_ = false;
  bool warned_ = false;
};

}  // namespace

Task<> WriterBody::start(std::span<AnyEndpoint> pins, bool /*last*/) {
  return is_standard_output() ? start_recipe(plain_, pins)
                              : start_unless_replayed(plain_, std::move(pins.front()));
}

absl::Status still_waiting_for(const Meter& sink) {
  return absl::DeadlineExceededError("weft: a checkpoint is still waiting for the fibres of sink " +
                                     quoted(sink.name) +
                                     " to end. Spawn one that is to last outside the job");
}

std::size_t capacity_for(const Recipe& sink) {
  constexpr std::size_t kLeast = 32;
  return std::max(kLeast, sink.pins.front().capacity);
}

Task<> start_chip(RecipePtr chip, AnyEndpoint pin, Meter* meter) {
  return run_chip(start_recipe(std::move(chip), {&pin, 1}), meter);
}

void check_replayed_sink(const RecipePtr& sink) {
  const std::vector<const Recipe*> fibres = fibres_in(sink);
  for (const Recipe* chip : fibres) {
    const auto* body = dynamic_cast<const WriterBody*>(chip->body.get());
    if (body != nullptr && !body->is_standard_output() && chip != sink.get())
      refuse_nested_writer(chip->name);
  }
  // The last is the innermost, and not one that only wraps it.
  for (auto chip = fibres.rbegin(); chip != fibres.rend(); ++chip) {
    if (!remembers(**chip)) continue;
    throw std::invalid_argument(
        "weft: the chip " + quoted((*chip)->name) +
        " cannot be in a sink of a checkpointed job, because no checkpoint holds what it "
        "remembers: use flow::process or flow::aggregate before the sink");
  }
}

std::unique_ptr<Writer> writer_for(const RecipePtr& sink, const SinkCodec& codec, Meter& meter) {
  if (const auto* body = dynamic_cast<const WriterBody*>(sink->body.get())) {
    return body->make_writer();
  }
  return std::make_unique<ChipWriter>(sink, codec, meter);
}

}  // namespace weft::internal
