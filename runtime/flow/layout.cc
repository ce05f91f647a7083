#include "runtime/flow/layout.h"

#include <algorithm>
#include <chrono>
#include <functional>
#include <map>
#include <memory>
#include <utility>

#include "runtime/chips/fusion.h"
#include "runtime/core/scheduler/worker.h"
#include "runtime/flow/holder.h"
#include "runtime/flow/partition_times.h"
#include "runtime/flow/setup.h"
#include "runtime/flow/stages.h"
#include "runtime/flow/toolbox.h"

namespace weft::internal {
namespace {

// Pieces that a lane may be ahead of the next. A merge needs at least two.
constexpr std::size_t kPiecesInFlight = 4;

Pace::Limits pace_limits(const Outline& outline, const JobPlan& plan) {
  using std::chrono::milliseconds;
  Pace::Limits limits{.sizes = plan.sizes, .goal = milliseconds(500)};
  if (plan.checkpoints != nullptr) {
    limits.goal = std::clamp<std::chrono::nanoseconds>(plan.checkpoints->every.nanoseconds() / 2,
                                                       milliseconds(50), milliseconds(2000));
  }
  for (const Outline::Entry& entry : outline.entries) {
    const auto* each = entry.op().as<PerValueOperator>();
    if (each != nullptr) limits.least_round = std::max(limits.least_round, each->least_round);
  }
  return limits;
}

[[gnu::noinline]] Nanos time_of_day() {
  const bool is_virtual = current_worker()->set().has_virtual_time();
  return std::chrono::nanoseconds(is_virtual ? now().time_since_epoch()
                                             : std::chrono::system_clock::now().time_since_epoch())
      .count();
}

class Builder {
  using Entry = Outline::Entry;
  using Columns = Interleaver::Columns;
  using Route = Sender::Route;

 public:
  Builder(const Outline& outline, const JobPlan& plan, Commons& commons, Meters& meters)
      : outline_(outline),
        plan_(plan),
        lanes_(plan.sizes.lanes),
        limits_(pace_limits(outline, plan)),
        commons_(commons),
        meters_(meters),
        taps_(outline.entries.size()),
        own_taps_(taps_),
        awaited_(awaited_sources(outline)) {}

  Layout build() && {
    for (const Entry& entry : outline_.entries) {
      Meter*& meter = meter_of_[&entry.op()];
      if (meter == nullptr) meter = &meters_.operators.emplace_back(meters_, entry.name);
      Tap tap = std::visit([&](const auto& op) { return add(entry, op, *meter); }, entry.op().kind);
      own_taps_[index_of(entry)] = tap;
      // Lanes that have keys give pieces as they will. If those went several ways and were cut up
      // again on one, two receivers could each wait for a lane that the other holds up.
      const bool forks = entry.readers > 1 && entry.pauses_below;
      if (lanes_ > 1 && !entry.in_order && (forks || reads_late_values(entry.op()))) {
        tap = line_up(entry, tap);
      }
      taps_[index_of(entry)] = tap;
    }
    for (std::size_t number = 0; number < mergers_.size(); ++number) give_lever(number);
    return std::move(layout_);
  }

 private:
  // Where an operator's values are to be had.
  struct Tap {
    std::size_t segment = 0;
    std::size_t step = Lane::Step::kIntake;
    Meter* meter = nullptr;
    bool sized_by_source = false;
  };

  Tap add(const Entry& entry, const SourceOperator& op, Meter& meter) {
    Tap tap = new_segment(lanes_, meter);
    tap.sized_by_source = true;
    ValueSize& size = commons_.value_sizes.emplace_back();
    auto [wakes, wake] = channel<std::monostate>(1);
    Feed feed{op.make_reader ? commons_.readers.at(&entry.op()) : nullptr,
              &meter,
              slot_of(entry, Slot::Role::kEnd),
              Pace(limits_, commons_.holdback, size, meters_),
              &commons_.holdback,
              source_numbers_[index_of(entry)] = commons_.holdback.add_source(),
              std::move(wakes)};
    if (feed.reader != nullptr) feed.reader->is_awaited = awaited_.contains(index_of(entry));
    feed.feeds_join = std::ranges::any_of(outline_.entries, [&](const Entry& it) {
      const auto* const keyed = it.op().as<KeyedOperator>();
      return keyed != nullptr && keyed->left_inputs > 0 && it.sources == it.main_sources &&
             it.sources.contains(index_of(entry));
    });
    for (Lane& lane : lanes_of(tap)) {
      Inlets inlets;
      feed.outlets.push_back(open(inlets));
      lane.intake.inputs.emplace_back(std::move(inlets), Gatherer::Options());
      lane.value_size = &size;
    }
    layout_.sources.push_back({std::move(feed), op.chip, op.codec, std::move(wake)});
    const MakeStage pass = [](const StageSetup& /*setup*/) { return make_passer(); };
    return numbered(entry, add_operator(entry, tap, meter, op.make ? op.make : pass, false));
  }

  Tap add(const Entry& entry, const PerValueOperator& op, Meter& meter) {
    const bool takes_late = reads_late_values(entry.op());
    const Tap& from = (takes_late ? own_taps_ : taps_)[entry.inputs.front()];
    const Tap tap = add_operator(entry, from, meter, op.make, true);
    for (Lane& lane : lanes_of(tap)) lane.steps.back().takes_late = takes_late;
    return tap;
  }

  Tap add(const Entry& entry, const TimingOperator& op, Meter& meter) {
    const Entry& feeder = outline_.entries[entry.inputs.front()];
    Tap tap = taps_[entry.inputs.front()];
    if (outline_.sorts(feeder, entry) || !op.idle_after.is_infinite()) {
      tap = gather_in_order(entry, meter);
    }
    std::shared_ptr<std::atomic<Nanos>> shown;
    if (!op.idle_after.is_infinite()) {
      shown =
          lead(tap)
              .chooser.emplace<IdleWatch>(op, watch_work(entry.sources), urgers_[index_of(entry)])
              .shown();
    }
    std::shared_ptr<PartitionTimes> partitions;
    if (feeder.partitioned) {
      partitions = std::make_shared<PartitionTimes>(op, plan_.sizes.ahead_bytes);
      commons_.readers.at(&outline_.entries[*feeder.sources.begin()].op())->add_timing(partitions);
    }
    const MakeStage make = [&](StageSetup setup) {
      setup.timing.partitions = partitions;
      setup.timing.is_urged = shown != nullptr;
      setup.timing.shown_watermark = shown;
      return op.make(setup);
    };
    return add_operator(entry, tap, meter, make, true, slot_of(entry, Slot::Role::kStage));
  }

  Tap add(const Entry& entry, const ClockOperator& op, Meter& meter) {
    const Tap tap = gather_in_order(entry, meter);
    lead(tap).chooser = Clock(entry.inputs.size(), op.resolution, watch_over(entry));
    lanes_of(tap).front().intake_slot = slot_of(entry, Slot::Role::kMerge);
    const MakeStage stamp = [](const StageSetup& setup) { return make_stamper(setup.meter); };
    return numbered(entry, add_operator(entry, tap, meter, stamp, true));
  }

  // The operator after it does the work.
  static Tap add(const Entry& /*entry*/, const MergeOperator& /*op*/, Meter& meter) {
    return {.meter = &meter};
  }

  Tap add(const Entry& entry, const KeyedOperator& op, Meter& meter) {
    const bool shuffles = lanes_ > 1 || outline_.merge_of(entry) != nullptr;
    const Columns columns = columns_for(entry);
    const auto prepare = [&](Tap tap) {
      if (plan_.on_keys) {
        tap = add_stage(tap, meter, [&](std::size_t /*lane*/) {
          return make_key_watcher(op, std::bind_front(plan_.on_keys, meter.name));
        });
      }
      if (lanes_ == 1) return tap;
      return add_stage(tap, meter, [&](std::size_t /*lane*/) {
        return op.make_router({may_combine(entry), is_in_seeded_run()});
      });
    };
    Tap tap = shuffles ? shuffle(entry, meter, lanes_, columns, prepare)
                       : prepare(taps_[entry.inputs.front()]);
    tap.sized_by_source = false;
    return add_operator(entry, tap, meter, op.make, !shuffles, slot_of(entry, Slot::Role::kStage));
  }

  Tap add(const Entry& entry, const SinkOperator& op, Meter& meter) {
    const Tap tap = shuffle(entry, meter, 1, Columns::kNone, std::identity());
    Drain drain{op.codec, op.chip != nullptr ? link_sink(op.chip) : decltype(Drain::links)()};
    lanes_of(tap).front().steps.push_back({tap.step, &meter, std::move(drain)});
    layout_.sinks.push_back({tap.segment, op.chip, &meter, slot_of(entry, Slot::Role::kEnd)});
    return tap;
  }

  // Brings all the values of a sink, or of each key, together. `prepare` adds the steps before.
  template <typename Prepare>
  Tap shuffle(const Entry& entry, Meter& meter, std::size_t lanes, Columns columns,
              Prepare prepare) {
    const auto* const keyed = entry.op().as<KeyedOperator>();
    const Entry* const merge = outline_.merge_of(entry);
    Meter* const merge_meter = merge != nullptr ? meter_of_[&merge->op()] : nullptr;
    // A checkpoint may move held values to more lanes.
    const bool parts = entry.reads_positions && (entry.holds || (entry.positions && lanes_ > 1));
    const Tap tap = new_segment(lanes, meter);
    const std::vector<std::size_t>& feeders = outline_.feeders_of(entry);
    for (std::size_t input = 0; input < feeders.size(); ++input) {
      const std::size_t index = feeders[input];
      const Entry& feeder = outline_.entries[index];
      const bool sorts = outline_.sorts(feeder, entry);
      const bool to_all = merge != nullptr && merge->op().as<MergeOperator>()->broadcasts &&
                          input >= Outline::main_inputs_of(*merge).size();
      Tap from = add_stage(taps_[index], meter, [&](std::size_t /*lane*/) {
        return make_counter(keyed != nullptr ? &meter : nullptr, merge_meter);
      });
      if (!to_all) from = prepare(from);
      from.meter = taps_[index].meter;
      const Columns kept = entry.holds ? Columns::kTimesAndPositions : columns;
      connect(from, tap,
              {to_all ? Route::kToAll : Route::kByKey,
               sorts || entry.holds || entry.reads_positions, parts && feeder.ties},
              {feeder.in_order, entry.timed, sorts ? std::optional(kept) : std::nullopt});
    }
    if (merge != nullptr) add_merger(*merge, entry, tap, *merge_meter);
    if (!entry.holds) return tap;
    const auto make = [&](std::size_t /*lane*/) {
      return make_holder(
          *held_values_of(entry.op()), keyed != nullptr ? keyed->make_router({}) : nullptr, columns,
          plan_.sizes.piece_bytes, keyed == nullptr || keyed->windows || entry.reads_stragglers);
    };
    return add_stage(tap, meter, make, {}, slot_of(entry, Slot::Role::kHolder));
  }

  // A segment in which the order of rounds and lanes is that of each input's values.
  Tap gather_in_order(const Entry& entry, Meter& meter) {
    const Tap tap = new_segment(lanes_, meter);
    for (const std::size_t index : entry.inputs) {
      const Entry& feeder = outline_.entries[index];
      const bool sorts = outline_.sorts(feeder, entry);
      connect(taps_[index], tap, {sorts ? Route::kToFirstLane : Route::kToOwnLane, sorts},
              {feeder.in_order, false, sorts ? std::optional(Columns::kNone) : std::nullopt});
    }
    return tap;
  }

  // The same values in the same lanes, with each piece as a round that they all agree on.
  Tap line_up(const Entry& entry, const Tap& from) {
    const Tap tap = new_segment(lanes_, *from.meter);
    connect(from, tap, {Route::kToOwnLane, entry.positions},
            {false, entry.timed,
             entry.positions ? std::optional(Columns::kTimesAndPositions) : std::nullopt});
    return tap;
  }

  void add_merger(const Entry& merge, const Entry& behind, const Tap& tap, Meter& meter) {
    const MergeOperator& op = *merge.op().as<MergeOperator>();
    Merger& merger = lead(tap).chooser.emplace<Merger>(
        merge.inputs.size(), op, behind.holds && merge.in_order, watch_over(merge), meter);
    lanes_of(tap).front().intake_slot = slot_of(behind, Slot::Role::kMerge);
    for (Lane& lane : lanes_of(tap)) lane.intake.side_inputs = op.side_inputs;
    if (!merge.timed && op.side_inputs == 0) return;
    std::vector<Holdback::Input> inputs;
    for (const std::size_t index : merge.inputs) {
      const Entry& feeder = outline_.entries[index];
      if (inputs.size() >= Outline::main_inputs_of(merge).size()) {
        inputs.push_back({numbers_of(feeder.sources), std::nullopt});
        continue;
      }
      for (const std::size_t timing : feeder.timings) {
        if (merge.timed && urgers_.contains(timing))
          merger.add_urger(inputs.size(), urgers_.at(timing));
      }
      inputs.push_back(holdback_input(feeder));
    }
    merge_numbers_[index_of(merge)] = commons_.holdback.add_merge(std::move(inputs));
    mergers_.emplace_back(
        &merger, Preload::of(outline_, behind, [this](const auto& it) { return watch_work(it); }));
  }

  Holdback::Input holdback_input(const Entry& feeder) const {
    const Entry* leader = &feeder;
    while (leader->inputs.size() == 1 && leader->op().as<ClockOperator>() == nullptr) {
      leader = &outline_.entries[leader->inputs.front()];
    }
    const auto merge = merge_numbers_.find(index_of(*leader));
    return {numbers_of(feeder.main_sources),
            merge != merge_numbers_.end() ? std::optional(merge->second) : std::nullopt};
  }

  void give_lever(std::size_t merge) {
    weft::vector<Out<std::monostate>> wakes;
    wakes.reserve(layout_.sources.size());
    for (const Layout::Source& source : layout_.sources) wakes.push_back(source.wake);
    auto& [merger, preload] = mergers_[merge];
    merger->hold_back({commons_.holdback, merge, std::move(wakes)}, plan_.sizes.ahead_bytes,
                      std::move(preload));
  }

  Holdback::Watch watch_work(const std::set<std::size_t>& sources) {
    commons_.holdback.time_work();
    return {&commons_.holdback, numbers_of(sources)};
  }

  Holdback::Watch watch_over(const Entry& entry) const {
    return {&commons_.holdback, numbers_of(entry.main_sources)};
  }

  // Has the other lanes follow the first one's decisions, and gives its intake.
  Intake& lead(const Tap& tap) {
    Intake& leader = lanes_of(tap).front().intake;
    for (Lane& lane : lanes_of(tap)) {
      if (&lane.intake == &leader) continue;
      auto [in, out] = channel<Decision>(kPiecesInFlight);
      lane.intake.chooser = std::move(in);
      leader.followers.push_back(std::move(out));
    }
    return leader;
  }

  Tap numbered(const Entry& entry, const Tap& tap) {
    if (!entry.positions) return tap;
    std::shared_ptr<void> shared;
    return add_stage(tap, *tap.meter, [&](std::size_t lane) {
      return make_numberer(setup_of(entry, lane, shared, *tap.meter));
    });
  }

  StageSetup setup_of(const Entry& entry, std::size_t lane, std::shared_ptr<void>& shared,
                      Meter& meter) const {
    const Saving saving = {plan_.checkpoints != nullptr ? plan_.sizes.slice_bytes : 0,
                           is_in_seeded_run()};
    return setup_for(outline_, entry,
                     {lanes_, lane, shared, meter, plan_.sizes.piece_bytes, saving, time_of_day});
  }

  Tap add_operator(const Entry& entry, const Tap& tap, Meter& meter, const MakeStage& make,
                   bool counts_in, std::optional<Slot> slot = std::nullopt) {
    const auto* const keyed = entry.op().as<KeyedOperator>();
    std::shared_ptr<void> shared;
    return add_stage(
        tap, meter, [&](std::size_t lane) { return make(setup_of(entry, lane, shared, meter)); },
        {counts_in, true, true, keyed != nullptr ? keyed->lateness.is_read : nullptr}, slot);
  }

  template <typename Make>
  Tap add_stage(const Tap& tap, Meter& meter, Make make, const StageStep::Counts& counts = {},
                std::optional<Slot> slot = std::nullopt) {
    std::deque<Lane>& lanes = lanes_of(tap);
    for (std::size_t lane = 0; lane < lanes.size(); ++lane) {
      // Only the last lane's watermark covers the whole of a round.
      StageStep::Counts own = counts;
      own.watermark &= lane + 1 == lanes.size();
      auto stage = std::make_shared<SharedStage>(make(lane), meter, plan_.sizes.slice_bytes);
      lanes[lane].steps.push_back(
          {tap.step, &meter, StageStep(std::move(stage), own, slot, lane), tap.sized_by_source});
    }
    return {tap.segment, lanes.front().steps.size() - 1, &meter, tap.sized_by_source};
  }

  // Every lane of one to every lane of the other, as its next input.
  void connect(const Tap& from, const Tap& to, const Sender::Options& sending,
               const Gatherer::Options& gathering) {
    std::vector<Inlets> inlets(lanes_of(to).size());
    for (std::size_t lane = 0; lane < lanes_; ++lane) {
      Outlets outlets;
      for (Inlets& each : inlets) outlets.push_back(open(each));
      lanes_of(from)[lane].steps.push_back(
          {from.step, from.meter, Sender(std::move(outlets), lane, sending)});
    }
    for (std::size_t lane = 0; lane < inlets.size(); ++lane) {
      lanes_of(to)[lane].intake.inputs.emplace_back(std::move(inlets[lane]), gathering);
    }
  }

  static Out<Message> open(Inlets& inlets) {
    auto [in, out] = channel<Message>(kPiecesInFlight);
    inlets.push_back(std::move(in));
    return std::move(out);
  }

  Tap new_segment(std::size_t lanes, Meter& meter) {
    layout_.segments.emplace_back(lanes);
    return {layout_.segments.size() - 1, Lane::Step::kIntake, &meter};
  }

  std::deque<Lane>& lanes_of(const Tap& tap) { return layout_.segments[tap.segment]; }
  std::size_t index_of(const Entry& entry) const { return &entry - outline_.entries.data(); }
  static Slot slot_of(const Entry& entry, Slot::Role role) {
    return {entry.record.value_or(0), role};
  }

  std::vector<std::size_t> numbers_of(const std::set<std::size_t>& sources) const {
    std::vector<std::size_t> numbers;
    numbers.reserve(sources.size());
    for (const std::size_t source : sources) numbers.push_back(source_numbers_.at(source));
    return numbers;
  }

  const Outline& outline_;
  const JobPlan& plan_;
  const std::size_t lanes_;
  const Pace::Limits limits_;
  Commons& commons_;
  Meters& meters_;
  std::map<const Operator*, Meter*> meter_of_;
  // These are by entry.
  std::vector<Tap> taps_;
  std::vector<Tap> own_taps_;  // Before they are lined up.
  const std::set<std::size_t> awaited_;
  std::map<std::size_t, Urger> urgers_;
  std::map<std::size_t, std::size_t> source_numbers_;
  std::map<std::size_t, std::size_t> merge_numbers_;
  std::vector<std::pair<Merger*, std::optional<Preload>>> mergers_;  // By their numbers.
  Layout layout_;
};

}  // namespace

Task<> Layout::Source::open(flow::Start start) const {
  start.wake = [to = wake] { (void)to.try_write({}); };
  return feed.reader->open(std::move(start));
}

std::map<Slot, std::vector<StageStep*>> Layout::steps_with_state() {
  std::map<Slot, std::vector<StageStep*>> found;
  for (std::deque<Lane>& segment : segments) {
    for (Lane& lane : segment) {
      for (Lane::Step& step : lane.steps) {
        StageStep* const work = std::get_if<StageStep>(&step.does);
        if (work == nullptr) continue;
        if (const std::optional<Slot>& slot = work->slot()) found[*slot].push_back(work);
      }
    }
  }
  return found;
}

Layout lay_out(const Outline& outline, const JobPlan& plan, Commons& commons, Meters& meters) {
  return Builder(outline, plan, commons, meters).build();
}

}  // namespace weft::internal
