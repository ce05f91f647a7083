#include "runtime/chips/fusion.h"

#include <algorithm>
#include <array>
#include <memory>
#include <utility>
#include <vector>

#include "runtime/chips/course.h"
#include "runtime/chips/netlist.h"
#include "runtime/core/scheduler/park.h"

namespace weft::internal {
namespace {

struct Row {
  std::unique_ptr<Port> outlet;
  std::vector<std::unique_ptr<Link>> links;  // Last first.
  std::unique_ptr<Port> inlet;
};

class PortOperation : public Awaitable {
 public:
  PortOperation(ChannelState* channel, Side side, Port& port) noexcept
      : waiter_(channel, side, /*survives_end=*/false), port_(port) {
    waiter_.payload = port.payload;
  }

  bool await_suspend(Suspended /*frame*/) {
    return waiter_.side == kRead ? suspend_read(waiter_, port_.ops)
                                 : suspend_write(waiter_, port_.ops);
  }
  void await_resume() {
    moved(waiter_.outcome);
    port_.full = false;
    port_.transferred(waiter_.payload);
  }

 private:
  Waiter waiter_;
  Port& port_;
};

class UntilAsked : public Awaitable {
 public:
  explicit UntilAsked(ChannelState* channel) noexcept
      : waiter_(channel, kWrite, /*survives_end=*/false) {}

  bool await_suspend(Suspended /*frame*/) { return suspend_until_asked(waiter_); }
  static void await_resume() noexcept {}

 private:
  Waiter waiter_;
};

// A row has no code of its own to ask for its input's status, so this does as the fibre starves.
struct InputWatch {
  [[gnu::noinline]] ~InputWatch() {
    const Slice& slice = this_slice();
    if (reading && slice.running()->resumption == Resumption::kStarved &&
        breaks_chip(slice.cause, *slice.running())) {
      slice.running()->group().fail(slice.cause, nullptr);
    }
  }

  bool reading = false;
};

// Each value is a step, so it gives no more than the worker may take before it looks up. It leaves
// their number in `count`.
[[gnu::noinline]] bool produce(Row& row, std::int64_t most, std::size_t& count) {
  Worker& worker = *current_worker();
  const std::atomic<std::int64_t>& countdown = worker.quantum().countdown();
  count = static_cast<std::size_t>(std::clamp<std::int64_t>(countdown.load() + 1, 1, most));
  return static_cast<Producer&>(*row.links.back())
      .produce(count, worker.running()->group().cancel_flag(), countdown);
}

Task<> run_closed_row(Row row) {
  for (std::size_t count = 0; produce(row, Quantum::kMostSteps, count);) co_await YieldPoint(count);
}

Task<> run_from_source(Row row, Endpoint<kWrite> out) {
  for (std::size_t count = 0; produce(row, 1, count);) {
    if (row.outlet->full) {
      co_await PortOperation(out.channel, kWrite, *row.outlet);
    } else {
      co_await YieldPoint(1);
    }
  }
}

Task<> run_from_channel(Row row, Endpoint<kRead> in, Endpoint<kWrite> out) {
  for (;;) {
    co_await PortOperation(in.channel, kRead, *row.inlet);
    if (row.outlet != nullptr && row.outlet->full) {
      co_await PortOperation(out.channel, kWrite, *row.outlet);
    }
  }
}

Task<> run_from_outside(Row row, Endpoint<kRead> in, Endpoint<kWrite> out, bool on_demand) {
  for (InputWatch watch;;) {
    if (on_demand && row.outlet != nullptr) co_await UntilAsked(out.channel);
    watch.reading = true;
    co_await PortOperation(in.channel, kRead, *row.inlet);
    watch.reading = false;
    if (row.outlet != nullptr && row.outlet->full) {
      co_await PortOperation(out.channel, kWrite, *row.outlet);
    }
  }
}

// From the end, so that each run of stages gets its longest.
void take_shortcuts(std::span<const FusedStage> stages, const Row& row) {
  std::vector<Link*> links;
  for (auto link = row.links.rbegin(); link != row.links.rend(); ++link) {
    links.push_back(link->get());
  }
  while (!links.empty()) {
    const Shortcut shortcut = stages[links.size() - 1].shortcut;
    links.resize(links.size() -
                 std::max<std::size_t>(1, shortcut != nullptr ? shortcut(links) : 0));
  }
}

}  // namespace

Task<> start_fused(std::span<const FusedStage> stages, Endpoint<kRead> in, Endpoint<kWrite> out,
                   bool on_demand) {
  Row row;
  row.outlet = stages.back().body->outlet();
  Link* next = row.outlet != nullptr ? row.outlet->receiver() : nullptr;
  for (auto stage = stages.rbegin(); stage != stages.rend(); ++stage) {
    row.links.push_back(stage->body->link(next, stage->last));
    next = row.links.back().get();
  }
  if (stages.size() > 1) take_shortcuts(stages, row);
  row.inlet = stages.front().body->inlet(*row.links.back());
  if (FusibleBody& first = *stages.front().body; first.reads_outside()) {
    return run_from_outside(std::move(row), first.outside_input(stages.front().last),
                            std::move(out), on_demand);
  }
  if (row.inlet != nullptr) return run_from_channel(std::move(row), std::move(in), std::move(out));
  if (row.outlet != nullptr) return run_from_source(std::move(row), std::move(out));
  return run_closed_row(std::move(row));
}

std::vector<std::unique_ptr<Link>> link_sink(const RecipePtr& sink) {
  constexpr std::size_t kLongest = 64;
  const Netlist list = flatten(sink, Flatten::kToRun);
  std::size_t net = 0;
  for (const Netlist::Leaf& leaf : list.leaves) {
    if (leaf.recipe->body->fusible() == nullptr || leaf.nets.front() != net ||
        leaf.recipe->pins.front().type.side != kRead ||
        list.nets[net].terminals[kRead].size() != 1) {
      return {};
    }
    net = leaf.nets.back();
  }
  if (list.leaves.empty() || list.leaves.size() > kLongest || list.leaves.back().nets.size() != 1)
    return {};
  std::vector<std::unique_ptr<Link>> links;
  for (auto leaf = list.leaves.rbegin(); leaf != list.leaves.rend(); ++leaf) {
    links.push_back(leaf->recipe->body->fusible()->link(
        links.empty() ? nullptr : links.back().get(), leaf->last));
  }
  return links;
}

Task<> FusibleBody::start(std::span<AnyEndpoint> pins, bool last) {
  const std::array stages = {FusedStage{this, last}};
  return start_fused(stages, std::move(pins.front().in), std::move(pins.back().out),
                     /*on_demand=*/true);
}

}  // namespace weft::internal
