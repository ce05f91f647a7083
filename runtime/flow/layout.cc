#include "runtime/flow/layout.h"

#include <map>
#include <memory>
#include <span>
#include <utility>

#include "runtime/chips/fusion.h"
#include "runtime/flow/sorter.h"

namespace weft::internal {
namespace {

// Rounds that a lane may be ahead of the next, which lets the workers be at different steps.
constexpr std::size_t kRoundsInFlight = 4;

class PassStage final : public Stage {
 public:
  Batch* run(Batches in, Nanos& /*watermark*/) override {
    return in.empty() ? nullptr : in.front();
  }
};

class Builder {
 public:
  Builder(const Outline& outline, std::size_t lanes, bool checkpointed, Meters& meters)
      : outline_(outline), lanes_(lanes), checkpointed_(checkpointed), meters_(meters) {}

  Layout build() && {
    for (const Outline::Entry& entry : outline_.entries) {
      Meter*& meter = meter_of_[entry.node->op.get()];
      if (meter == nullptr) meter = &meters_.operators.emplace_back(meters_, entry.name);
      taps_.push_back(add(entry, *meter));
    }
    for (std::vector<Lane>& segment : layout_.segments) {
      for (Lane& lane : segment) mark_copies(lane);
    }
    return std::move(layout_);
  }

 private:
  // Where an operator's values are to be had.
  struct Tap {
    std::size_t segment;
    std::size_t step;
    Meter* meter;
  };

  Tap add(const Outline::Entry& entry, Meter& meter) {
    using enum Operator::Kind;
    const Operator& op = *entry.node->op;
    Tap tap = {};
    if (op.kind == kSink) {
      layout_.sinks.push_back(
          {op.chip, op.codec, entry.by_time, &meter, slot(Slot::Role::kSink),
           op.chip != nullptr ? link_sink(op.chip) : decltype(link_sink(op.chip))()});
      connect(taps_[entry.inputs.front()],
              [&](std::size_t /*lane*/) { return open(layout_.sinks.back().inlets); });
      return tap;
    }
    if (op.kind == kGenerate && !checkpointed_) {
      tap = new_segment(Lane::Head::kNothing, meter);
    } else if (entry.inputs.empty()) {
      tap = new_segment(Lane::Head::kEveryInlet, meter);
      layout_.sources.push_back({op.chip, op.codec, op.per_lane, &meter, slot(Slot::Role::kSource),
                                 op.make_reader ? op.make_reader() : nullptr});
      for (Lane& lane : lanes_of(tap)) layout_.sources.back().outlets.push_back(open(lane.inlets));
    } else if (op.kind == kMerge || op.kind == kClock) {
      tap = add_merge(entry, meter);
    } else {
      tap = taps_[entry.inputs.front()];
      if (op.kind == kWindow || op.kind == kProcess || entry.sorts)
        tap = regroup(entry, tap, meter);
      if (op.kind == kTiming && !op.patience.is_infinite())
        tap = add_watch(tap, op.patience, meter);
    }
    for (Lane& lane : lanes_of(tap)) lane.generates |= op.kind == kGenerate;
    const bool merges = op.kind == kMerge || op.kind == kClock;
    const bool numbers = entry.positions && (entry.inputs.empty() || op.kind == kClock);
    const bool routed = op.make_router != nullptr && lanes_ > 1;
    std::shared_ptr<void> shared;
    return add_step(tap, meter, [&](std::size_t lane) -> Lane::Step {
      return {.counts_in = !merges && !routed && !entry.sorts && !entry.inputs.empty(),
              .counts_out = !merges,
              .stage = op.make ? op.make({lanes_, lane, entry.positions, shared, meter,
                                          entry.sorts || op.order == Operator::Order::kWithMarks})
                               : std::make_unique<PassStage>(),
              .waits = op.waits,
              .numbers = numbers,
              .slot = op.describe ? std::optional(slot(Slot::Role::kStage)) : std::nullopt};
    });
  }

  // Brings the values of each key together, and puts them in order if that is needed.
  Tap regroup(const Outline::Entry& entry, Tap tap, Meter& meter) {
    const Operator& op = *entry.node->op;
    const bool routed = op.make_router != nullptr && lanes_ > 1;
    if (routed) {
      tap = add_step(tap, meter, [&](std::size_t /*lane*/) -> Lane::Step {
        return {.counts_in = true, .stage = op.make_router()};
      });
      tap.meter = taps_[entry.inputs.front()].meter;
    }
    if (lanes_ > 1) {
      const Tap after = new_segment(Lane::Head::kEveryInlet, meter);
      add_step(tap, *tap.meter, [&](std::size_t lane) -> Lane::Step {
        Outlets& outlets = lanes_of(tap)[lane].outlets;
        for (Lane& to : lanes_of(after)) outlets.push_back(open(to.inlets));
        return {.first_outlet = outlets.size() - lanes_, .outlets = lanes_};
      });
      tap = after;
    }
    if (!entry.sorts) return tap;
    return add_step(tap, meter, [&](std::size_t /*lane*/) -> Lane::Step {
      return {.counts_in = !routed,
              .stage = make_sorter(outline_.holds_values(entry), op),
              .slot = slot(Slot::Role::kSorter)};
    });
  }

  Tap add_merge(const Outline::Entry& entry, Meter& meter) {
    const bool clock = entry.node->op->kind == Operator::Kind::kClock;
    const Tap tap = new_segment(clock ? Lane::Head::kClock : Lane::Head::kMerge, meter);
    Lane& leader = lanes_of(tap).back();
    for (const std::size_t input : entry.inputs) {
      connect(taps_[input], [&](std::size_t lane) { return open(lanes_of(tap)[lane].inlets); });
      // Holding back what also feeds another input could stop the very one that is behind.
      const Outline::Entry& before = outline_.entries[input];
      const bool timed = entry.timed && !clock;
      const bool may_idle = timed && !before.watches.empty();
      if (may_idle) {
        for (const std::size_t watch : before.watches) {
          leader.urgers.push_back(urger_of_.at(watch));
          leader.urgers.back().input = leader.merged.size();
        }
      }
      for (Lane& lane : lanes_of(tap)) lane.merged.push_back({may_idle, timed && !before.shared});
    }
    for (Lane& lane : lanes_of(tap)) {
      lane.merge_meter = &meter;
      lane.merge_slot = slot(Slot::Role::kMerge);
    }
    lead(tap, entry.node->op->patience);
    return tap;
  }

  Tap add_watch(const Tap& input, Duration patience, Meter& meter) {
    const Tap tap = new_segment(Lane::Head::kWatch, meter);
    connect(input, [&](std::size_t lane) { return open(lanes_of(tap)[lane].inlets); });
    auto [in, out] = channel<std::monostate>(1);
    const auto notes = std::make_shared<WatchNotes>();
    for (Lane& lane : lanes_of(tap)) lane.notes = notes;
    lead(tap, patience).urges = std::move(in);
    urger_of_[taps_.size()] = {.notes = notes, .wake = std::move(out)};
    return tap;
  }

  // Has the other lanes follow the last one's decisions, and gives that one.
  Lane& lead(const Tap& tap, Duration patience) {
    Lane& leader = lanes_of(tap).back();
    leader.patience = patience;
    for (Lane& lane : std::span(lanes_of(tap)).first(lanes_ - 1)) {
      auto [in, out] = channel<Decision>(kRoundsInFlight);
      lane.decisions = std::move(in);
      leader.followers.push_back(std::move(out));
    }
    return leader;
  }

  // Of the entry that is being added.
  Slot slot(Slot::Role role) const { return {static_cast<std::uint32_t>(taps_.size()), role}; }

  std::vector<Lane>& lanes_of(const Tap& tap) { return layout_.segments[tap.segment]; }

  Tap new_segment(Lane::Head head, Meter& meter) {
    std::vector<Lane>& segment = layout_.segments.emplace_back();
    for (std::size_t lane = 0; lane < lanes_; ++lane) segment.push_back({lane, lanes_, head});
    return {layout_.segments.size() - 1, Lane::Step::kHead, &meter};
  }

  template <typename Make>
  Tap add_step(const Tap& tap, Meter& meter, Make make) {
    for (Lane& lane : lanes_of(tap)) {
      Lane::Step& step = lane.steps.emplace_back(make(lane.index));
      step.input = tap.step;
      step.meter = &meter;
    }
    return {tap.segment, lanes_of(tap).front().steps.size() - 1, &meter};
  }

  // Each lane sends all its values on the channel that `outlet` gives for it.
  template <typename Outlet>
  void connect(const Tap& tap, Outlet outlet) {
    add_step(tap, *tap.meter, [&](std::size_t lane) -> Lane::Step {
      Outlets& outlets = lanes_of(tap)[lane].outlets;
      outlets.push_back(outlet(lane));
      return {.first_outlet = outlets.size() - 1, .outlets = 1};
    });
  }

  static Out<Message> open(Inlets& inlets) {
    auto [in, out] = channel<Message>(kRoundsInFlight);
    inlets.push_back(std::move(in));
    return std::move(out);
  }

  static void mark_copies(Lane& lane) {
    std::map<std::size_t, Lane::Step*> last_reader;
    for (Lane::Step& step : lane.steps) {
      if (Lane::Step* earlier = std::exchange(last_reader[step.input], &step))
        earlier->copies = true;
    }
  }

  const Outline& outline_;
  const std::size_t lanes_;
  const bool checkpointed_;
  Meters& meters_;
  std::map<const Operator*, Meter*> meter_of_;
  std::vector<Tap> taps_;                  // By entry.
  std::map<std::size_t, Urger> urger_of_;  // By the entry that has the watch.
  Layout layout_;
};

}  // namespace

Layout lay_out(const Outline& outline, std::size_t lanes, bool checkpointed, Meters& meters) {
  return Builder(outline, lanes, checkpointed, meters).build();
}

}  // namespace weft::internal
