// Judging values by their times. Whether one is late depends on all before it on its input, which
// are in other lanes. So the lanes read their batches' times at once, and then pass a `Progress`
// round a ring. Each holds it only for as long as it takes to add its batch's greatest time.
// If the input has partitions, the ring only gives the turn, and `PartitionTimes` has the progress.
#include <algorithm>
#include <stdexcept>
#include <utility>
#include <vector>

#include "runtime/flow/meter.h"
#include "runtime/flow/partition_times.h"
#include "weft/flow/internal/archive.h"
#include "weft/flow/time.h"

namespace weft::internal {
namespace {

class SplitStage final : public Stage {
 public:
  explicit SplitStage(bool late) : late_(late) {}

  Batch* run(Batches in, Front& front) override {
    if (late_ && front.watermark != kEndOfTime) front.watermark = kNoTime;
    if (in.empty()) return nullptr;
    Batch& batch = *in.front();
    rows_.clear();
    for (std::uint32_t row = 0; row < batch.times.size(); ++row) {
      if ((batch.times[row] == kLate) == late_) rows_.push_back(row);
    }
    batch.keep(rows_);
    if (late_) batch.times.clear();
    return &batch;
  }

 private:
  const bool late_;
  std::vector<std::uint32_t> rows_;
};

Nanos lateness_of(const flow::TimeOptions& options) {
  return options.disorder.value_or(options.lateness).nanoseconds().count();
}

Inputs keep_only(const Inputs& judged, const std::type_info* late_type) {
  const bool late = late_type != nullptr;
  const auto make = [late](const StageSetup& /*setup*/) -> StagePtr {
    return std::make_unique<SplitStage>(late);
  };
  return add_to_each(judged, late ? "late" : "on_time",
                     PerValueOperator{.make = make, .drops_times = late, .late_type = late_type});
}

}  // namespace

struct TimingStage::State {
  Nanos watermark_of(const Progress& progress) const {
    return std::max(floor, progress.watermark(lateness));
  }

  // Goes through the values one at a time, marking the late ones. Returns how many those were.
  std::int64_t judge(Batch& batch, Progress& progress) {
    std::int64_t late = 0;
    Nanos watermark = watermark_of(progress);
    for (Nanos& time : batch.times) {
      if (positions) batch.positions.push_back({watermark, 1, progress.count});
      ++progress.count;
      if (is_out_of_range(time) || (time < watermark && has_missed(time, watermark))) {
        time = kLate;
        ++late;
        progress.suspects = 0;
      } else if (max_jump == kEndOfTime) {
        progress.greatest = std::max(progress.greatest, time);
        watermark = std::max(watermark, time - lateness);
      } else {
        progress.add(time, max_jump);
        watermark = watermark_of(progress);
      }
    }
    return late;
  }

  bool has_missed(Nanos time, Nanos watermark) {
    if (!keeps_stragglers || told.deadline == nullptr) return !keeps_stragglers;
    if (time >= safe_from && watermark < safe_until) return false;
    const Nanos deadline = told.deadline(time);
    if (deadline > watermark) safe_from = time, safe_until = deadline;
    return deadline <= watermark;
  }

  void show_watermark(Nanos watermark) const {
    if (last && told.shown_watermark != nullptr) *told.shown_watermark = std::max(floor, watermark);
  }

  // The lane's turn begins, with the progress that was passed to it. It gives that to judge by.
  Progress begin_turn(Progress passed, const Front& front) {
    const Nanos urged_to = told.is_urged ? front.watermark : kNoTime;
    if (told.partitions != nullptr)
      return told.partitions->begin(front.news.get(), first, urged_to, floor);
    if (urged_to != kNoTime) passed.greatest = std::max(passed.greatest, urged_to + lateness);
    return passed;
  }

  // Sets the watermark of the whole input.
  void end_turn(const Progress& after, const Batch* batch, Front& front) {
    if (told.partitions == nullptr) {
      if (std::exchange(own, after).count != after.count)
        show_watermark(after.watermark_for_silence(lateness));
      front.watermark = watermark_of(after);
    } else {
      const PartitionTimes::Reached reached =
          told.partitions->finish(front.news.get(), after, batch != nullptr ? batch->bytes() : 0);
      if (last && told.shown_watermark != nullptr) *told.shown_watermark = reached.for_silence;
      if (last && front.news != nullptr && front.news->has_barrier)
        saved_partitions = told.partitions->save();
      front.watermark = reached.watermark;
      front.settled_index = reached.settled_index;
    }
    // The next lane may have had its last round. There is always room.
    has_turn = front.more;
    [[maybe_unused]] const bool wanted = !front.more && to_next && to_next.try_write(own);
  }

  // The furthest that any unit of time can express is a little nearer.
  static bool is_out_of_range(Nanos time) {
    constexpr Nanos kNearlyFurthest = kFurthestTime - (Nanos{1} << 56);
    return time >= kNearlyFurthest || time <= -kNearlyFurthest;
  }

  Nanos lateness;
  Nanos max_jump;
  bool keeps_stragglers;
  TimingSetup told;
  bool positions;
  Meter& meter;
  bool first;
  bool last;
  // The watermark that it was restored at, since the lateness may have grown; or that of all the
  // partitions.
  Nanos floor = kNoTime;
  Progress own = {};      // After this lane's latest batch.
  bool has_turn = false;  // It is between two pieces of a round, and so holds the progress.
  // A time and its deadline. No later time has an earlier one.
  Nanos safe_from = kEndOfTime;
  Nanos safe_until = kNoTime;
  In<Progress> from_previous = {};
  Out<Progress> to_next = {};
  SplitStage on_time{false};
  std::string saved_partitions = {};  // As of the latest barrier.
};

TimingStage::TimingStage(const flow::TimeOptions& options, const StageSetup& setup)
    : state_(new State{lateness_of(options), options.max_jump.nanoseconds().count(),
                       options.disorder.has_value(), setup.timing, setup.writes_positions,
                       setup.meter, setup.lane == 0, setup.lane + 1 == setup.lanes}) {
  using Ring = std::vector<Channel<Progress>>;
  if (setup.lanes == 1) return;
  if (setup.lane == 0) {
    const auto ring = std::make_shared<Ring>(setup.lanes);
    for (Channel<Progress>& link : *ring) link = channel<Progress>(1);
    [[maybe_unused]] const bool has_room = ring->front().out.try_write({});
    setup.shared = ring;
  }
  Ring& ring = *static_cast<Ring*>(setup.shared.get());
  state_->from_previous = ring[setup.lane].in;
  state_->to_next = ring[(setup.lane + 1) % setup.lanes].out;
}

TimingStage::~TimingStage() = default;

// Only the last lane has seen the whole of a round.
std::string TimingStage::position() const {
  if (!state_->last) return {};
  return state_->told.partitions != nullptr ? state_->saved_partitions : to_bytes(state_->own);
}

// The first lane takes the blank progress out of the ring, and the last puts this in.
void TimingStage::restore(Nanos watermark, std::string_view position) {
  State& state = *state_;
  Progress& it = state.own;
  state.floor = watermark;
  if (state.told.partitions != nullptr) return state.told.partitions->load(watermark, position);
  if (position.empty()) return;
  Loader{position}(it);
  state.show_watermark(it.watermark_for_silence(state.lateness));
  if (!state.from_previous) return;
  [[maybe_unused]] const bool passed = state.first ? state.from_previous.try_read().has_value()
                                                   : state.last && state.to_next.try_write(it);
}

Task<Batch*> TimingStage::run_waiting(Batches in, Front& front) {
  if (front.watermark == kEndOfTime) co_return nullptr;
  State& state = *state_;
  Batch* const batch = in.empty() ? nullptr : in.front();
  const Extent extent = batch != nullptr ? read_times(*batch, state.lateness) : Extent();
  const bool wild = batch != nullptr &&
                    (State::is_out_of_range(extent.least) || State::is_out_of_range(extent.most));
  if (wild && state.max_jump == kEndOfTime) {
    throw std::out_of_range(
        "a value's time is over 250 years from zero. Check its unit; or set max_jump, which makes "
        "such a value late");
  }
  if (batch != nullptr) batch->positions.clear();

  Progress before = state.own;
  if (state.from_previous && !state.has_turn) before = co_await state.from_previous.read();
  before = state.begin_turn(before, front);
  Progress after = before;
  std::int64_t late = 0;
  const bool may_jump =
      batch != nullptr && state.max_jump != kEndOfTime &&
      (wild || before.greatest == kNoTime || extent.most > before.greatest + state.max_jump);
  if (may_jump) {
    late = state.judge(*batch, after);
  } else if (batch != nullptr) {
    after = {std::max(before.greatest, extent.most), before.count + batch->size()};
  }
  state.end_turn(after, batch, front);

  if (batch == nullptr) co_return nullptr;
  state.meter.job.note_time(after.greatest);
  const bool may_be_late = (extent.disordered || extent.least < state.watermark_of(before)) &&
                           state.has_missed(extent.least, state.watermark_of(after));
  if (!may_jump && (state.positions || may_be_late)) {
    late = state.judge(*batch, before);
  }
  if (late == 0) co_return batch;
  state.meter.note_late(late, state.told.late_is_read  ? Meter::Late::kRead
                              : state.keeps_stragglers ? Meter::Late::kMissedWindows
                                                       : Meter::Late::kBehindWatermark);
  if (state.told.late_is_read) co_return batch;
  co_return state.on_time.run(in, front);
}

Inputs add_timing(const Inputs& inputs, const flow::TimeOptions& options, MakeStage make) {
  return add_to_each(inputs, "timed",
                     TimingOperator{.make = std::move(make),
                                    .lateness = lateness_of(options),
                                    .keeps_stragglers = options.disorder.has_value(),
                                    .limits_jumps = !options.max_jump.is_infinite(),
                                    .idle_after = std::min(options.idle_after.nanoseconds(),
                                                           options.quiet_after.nanoseconds()),
                                    .quiet_after = options.quiet_after});
}

Inputs only_late(const Inputs& judged, const std::type_info& type) {
  return keep_only(judged, &type);
}

Inputs only_on_time(const Inputs& judged, const std::vector<NodePtr>& side_sinks) {
  Inputs inputs = keep_only(judged, nullptr);
  for (NodePtr& node : inputs)
    node = std::make_shared<Node>(Node{node->op, node->inputs, side_sinks});
  return inputs;
}

void check_options(const flow::TimeOptions& options) {
  checked_span("a lateness", options.lateness, /*may_be_zero=*/true);
  if (!options.max_jump.is_infinite()) checked_span("a max_jump", options.max_jump);
  if (!options.idle_after.is_infinite()) checked_span("an idle_after", options.idle_after);
  if (!options.quiet_after.is_infinite()) checked_span("a quiet_after", options.quiet_after);
  if (!options.disorder) return;
  checked_span("a disorder", *options.disorder, /*may_be_zero=*/true);
  if (options.lateness.nanoseconds().count() > 0) {
    throw std::invalid_argument(
        "weft: flow::timed takes a disorder or a lateness, but not both. To keep windows after "
        "their ends, give them a grace");
  }
}

}  // namespace weft::internal
