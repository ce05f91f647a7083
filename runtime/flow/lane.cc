#include "runtime/flow/lane.h"

#include <algorithm>
#include <array>
#include <utility>
#include <vector>

#include "runtime/core/scheduler/park.h"

namespace weft::internal {
namespace {

// It goes through the tree depth first. After the steps below one that has paused, it runs that one
// again.
class LaneRunner {
 public:
  explicit LaneRunner(Lane& lane) : lane_(lane) {
    visits_.reserve(lane.steps.size());
    plan_below(Lane::Step::kIntake, nullptr);
  }

  Task<> run() {
    do {
      co_await lane_.intake.next(round_);
      head_.clear();
      for (const BatchPtr& batch : round_.batches) head_.push_back(batch.get());
      for (std::size_t next = 0; next < visits_.size() || !paused_.empty();) {
        const bool again = !paused_.empty() && next == visits_[paused_.back()].end;
        if (again) {
          next = paused_.back();
          paused_.pop_back();
          co_await YieldPoint(Quantum::kSteps / 4);
        }
        Visit& visit = visits_[next++];
        Lane::Step& step = *visit.step;
        if (step.takes_late && visit.input->front.more) {
          next = visit.end;
          continue;
        }
        try {
          const Batches in = prepare(visit, again);
          if (StageStep* const work = std::get_if<StageStep>(&step.does)) {
            if (!again) work->note_input(in);
            if (work->stage().waits()) {
              visit.batch = co_await work->stage().run_waiting(in, visit.front);
              work->note_output(visit.batch, visit.front);
            } else {
              visit.batch = work->run(in, visit.front);
            }
            note_result(visit, next - 1);
          } else if (Sender* const sender = std::get_if<Sender>(&step.does)) {
            co_await sender->take(in, visit.front, round_, *step.meter);
          } else {
            co_await std::get<Drain>(step.does).take(in, visit.front, round_, *step.meter);
          }
        } catch (...) {
          step.meter->rethrow();
        }
      }
      if (lane_.value_size != nullptr) report_size();
      if (lane_.seat != nullptr) take_part();
      co_await YieldPoint(Quantum::kSteps / 4);
    } while (!round_.is_last());
  }

 private:
  struct Visit {
    Lane::Step* step;
    const Visit* input;   // Null for the intake.
    std::size_t end = 0;  // Of the visits below it.
    bool copies = true;   // A later step has the same input.
    BatchPtr copy = nullptr;
    Batch* given = nullptr;
    // What it gave.
    Batch* batch = nullptr;
    Front front = {};
    std::size_t bytes_in_round = 0;
  };

  void plan_below(std::size_t step, const Visit* visit) {
    std::array<Visit*, 2> lasts = {};  // Of those that take its results, and its late values.
    for (std::size_t index = step + 1; index < lane_.steps.size(); ++index) {
      if (lane_.steps[index].input != step) continue;
      Visit*& last = lasts[lane_.steps[index].takes_late ? 1 : 0];
      last = &visits_.emplace_back(Visit{&lane_.steps[index], visit});
      plan_below(index, last);
      last->end = visits_.size();
    }
    for (Visit* const last : lasts) {
      if (last != nullptr) last->copies = false;
    }
  }

  // Gives its input.
  Batches prepare(Visit& visit, bool again) {
    visit.front = visit.input != nullptr ? visit.input->front
                                         : Front{.watermark = round_.watermark,
                                                 .bound = round_.settled,
                                                 .clock_waits = round_.clock_waits,
                                                 .news = round_.news};
    visit.front.paused = false;
    if (visit.input == nullptr && head_.size() != 1) return head_;
    if (!again) {
      Batch* const batch = visit.input == nullptr ? head_.front()
                           : visit.step->takes_late
                               ? std::get<StageStep>(visit.input->step->does).stage().late_values()
                               : visit.input->batch;
      visit.given = batch != nullptr && batch->size() > 0 ? batch : nullptr;
      if (visit.copies && visit.given != nullptr) visit.given = (visit.copy = batch->copy()).get();
    }
    return {&visit.given, visit.given != nullptr ? 1U : 0U};
  }

  void note_result(Visit& visit, std::size_t index) {
    if (visit.front.paused) paused_.push_back(index);
    if (visit.batch == nullptr || !visit.step->sized_by_source) return;
    visit.bytes_in_round += visit.batch->bytes();
    if (index == 0) source_values_ += visit.batch->size();
  }

  void report_size() {
    std::size_t most = 0;
    for (Visit& visit : visits_) most = std::max(most, std::exchange(visit.bytes_in_round, 0));
    if (source_values_ > 0) lane_.value_size->note(most / std::exchange(source_values_, 0));
  }

  void take_part() {
    if (round_.watermark == kEndOfTime) return lane_.seat->end({});
    if (round_.barrier == Barrier::kNone) return;
    std::vector<StatePart> parts;
    if (std::vector<Nanos> watermarks = lane_.intake.save(); !watermarks.empty()) {
      parts.push_back({.slot = lane_.intake_slot, .watermarks = std::move(watermarks)});
    }
    for (Lane::Step& step : lane_.steps) {
      StageStep* const work = std::get_if<StageStep>(&step.does);
      if (work == nullptr) continue;
      try {
        if (std::optional<StatePart> part = work->save()) parts.push_back(*std::move(part));
      } catch (...) {
        step.meter->rethrow();
      }
    }
    lane_.seat->save(std::move(parts));
  }

  Lane& lane_;
  std::vector<Visit> visits_;
  std::vector<std::size_t> paused_;  // Innermost last.
  Round round_;
  std::vector<Batch*> head_;
  std::size_t source_values_ = 0;
};

}  // namespace

Task<> run_lane(Lane lane) {
  LaneRunner runner(lane);
  co_await runner.run();
}

}  // namespace weft::internal
