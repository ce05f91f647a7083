#include "runtime/flow/lane.h"

#include <algorithm>
#include <array>
#include <chrono>
#include <optional>
#include <utility>

#include "runtime/core/scheduler/park.h"
#include "runtime/flow/idle.h"
#include "runtime/flow/merge.h"
#include "weft/flow/internal/archive.h"

namespace weft::internal {
namespace {

std::int64_t count_values(Batches batches) {
  std::size_t count = 0;
  for (const Batch* batch : batches) count += batch->size();
  return static_cast<std::int64_t>(count);
}

class LaneRunner {
 public:
  explicit LaneRunner(Lane& lane) : lane_(lane), watermark_(lane.first_watermark) {
    if (!lane.merged.empty() && !lane.decisions) merger_.emplace(lane);
    if (lane.urges) watch_.emplace(lane);
  }

  Task<> run() {
    for (; watermark_ != kEndOfTime && barrier_ != Barrier::kSaveAndStop; ++round_) {
      messages_.clear();
      if (lane_.head == Lane::Head::kEveryInlet) {
        for (const In<Message>& inlet : lane_.inlets) {
          messages_.push_back(co_await inlet.read());
          watermark_ = std::max(watermark_, messages_.back().watermark);
          barrier_ = messages_.back().barrier;
          idle_ = messages_.back().idle;
        }
      } else if (lane_.head != Lane::Head::kNothing) {
        co_await take_decided();
      }
      head_.clear();
      for (const Message& message : messages_) {
        if (message.has_values()) head_.push_back(message.batch.get());
      }
      for (Lane::Step& step : lane_.steps) {
        try {
          const Batches in = input_of(step);
          if (step.stage == nullptr) {
            co_await send_on(step, in);
            continue;
          }
          values_in_ = count_values(in);
          if (step.waits) {
            step.batch = co_await step.stage->run_waiting(in, step.watermark);
          } else {
            step.batch = step.stage->run(in, step.watermark);
          }
          if (step.numbers && step.batch != nullptr) number(*step.batch);
        } catch (...) {
          step.meter->rethrow();
        }
        account(step);
      }
      if (lane_.generates) watermark_ = lane_.steps.front().watermark;
      if (lane_.seat != nullptr) take_part();
      co_await YieldPoint(Quantum::kSteps / 4);
    }
  }

 private:
  void take_part() {
    const bool ended = watermark_ == kEndOfTime;
    if (!ended && barrier_ == Barrier::kNone) return;
    std::vector<StatePart> parts;
    if (merger_ && !ended) parts.push_back({lane_.merge_slot, merger_->save()});
    const std::size_t steps = !ended ? lane_.steps.size() : lane_.generates ? 1 : 0;
    for (Lane::Step& step : std::span(lane_.steps).first(steps)) {
      if (!step.slot) continue;
      try {
        Saver saver;
        saver.reserve(step.saved_bytes + step.saved_bytes / 8);
        step.stage->save(saver);
        parts.push_back({*step.slot, std::move(saver).take()});
      } catch (...) {
        step.meter->rethrow();
      }
      step.saved_bytes = parts.back().bytes.size();
      if (step.saved_bytes == 0) parts.pop_back();
    }
    ended ? lane_.seat->end(std::move(parts)) : lane_.seat->save(std::move(parts), unnumbered_);
  }

  Task<> take_decided() {
    Message& message = messages_.emplace_back();
    Decision decision;
    if (merger_) {
      decision = co_await merger_->decide(message);
    } else if (watch_) {
      decision = co_await watch_->decide(message);
    } else {
      decision = co_await lane_.decisions.read();
      if (decision.input != Decision::kNoInput)
        message = co_await lane_.inlets[decision.input].read();
      if (lane_.notes != nullptr && message.has_values()) lane_.notes->had_values = true;
    }
    for (const Out<Decision>& follower : lane_.followers) co_await follower.write(decision);
    if (lane_.head != Lane::Head::kWatch) {
      if (message.batch != nullptr) adopt(*message.batch, decision);
      lane_.merge_meter->watermark = decision.watermark;
    }
    watermark_ = decision.watermark;
    barrier_ = decision.barrier;
    idle_ = decision.idle;
  }

  void adopt(Batch& batch, const Decision& decision) {
    Meter& meter = *lane_.merge_meter;
    meter.values_in += static_cast<std::int64_t>(batch.size());
    if (lane_.head == Lane::Head::kClock) {
      batch.times.assign(batch.size(), decision.watermark);
      batch.positions.clear();
      meter.job.note_time(decision.watermark);
    }
    for (Position& position : batch.positions) {
      position.input = position.input * lane_.merged.size() + decision.input;
      if (!batch.times.empty()) position.mark = std::max(position.mark, watermark_);
    }
    meter.values_out += static_cast<std::int64_t>(batch.size());
  }

  void number(Batch& batch) {
    if (batch.size() == 0) return;
    unnumbered_ = lane_.first_batch + round_ * lane_.lanes + lane_.index + 1;
    const std::uint64_t first = (unnumbered_ - 1) << 20;
    batch.positions.resize(batch.size());
    for (std::size_t row = 0; row < batch.size(); ++row) {
      batch.positions[row] = {batch.times.empty() ? kNoTime : batch.times[row], 1, first + row};
    }
  }

  Batches input_of(Lane::Step& step) {
    Batches in = head_;
    step.watermark = watermark_;
    if (step.input != Lane::Step::kHead) {
      const Lane::Step& before = lane_.steps[step.input];
      in = {&before.batch, before.batch != nullptr && before.batch->size() > 0 ? 1U : 0U};
      step.watermark = before.watermark;
    }
    if (!step.copies || in.empty()) return in;
    step.copy = in.front()->copy();
    copy_ = step.copy.get();
    return {&copy_, 1};
  }

  Task<> send_on(Lane::Step& step, Batches in) {
    Batch* const batch = in.empty() ? nullptr : in.front();
    const bool splits = batch != nullptr && !batch->groups.empty() && step.outlets > 1;
    if (splits) sort_into_lanes(*batch, step.outlets);
    for (std::size_t i = 0; i < step.outlets; ++i) {
      // Its own lane comes last, so that is the one that this worker goes on with.
      const std::size_t lane = (lane_.index + 1 + i) % step.outlets;
      Message message{nullptr, step.watermark, barrier_, idle_};
      if (splits && rows_[lane].size() < batch->groups.size()) {
        message.batch = batch->make_empty();
        message.batch->append(*batch, rows_[lane]);
      } else if (batch != nullptr && (splits || lane == 0)) {
        message.batch = batch->take();
      }
      co_await send(lane_.outlets[step.first_outlet + lane], std::move(message), *step.meter);
    }
  }

  void sort_into_lanes(const Batch& batch, std::size_t lanes) {
    const std::size_t count = batch.groups.size();
    std::array<std::uint8_t, 256> lane_of{};
    for (std::size_t group = 0; group < lane_of.size(); ++group) lane_of[group] = group % lanes;
    if (row_space_.size() < lanes * count) row_space_.resize(lanes * count);
    std::array<std::uint32_t*, 256> next{};
    for (std::size_t lane = 0; lane < lanes; ++lane) next[lane] = &row_space_[lane * count];
    const std::uint8_t* const groups = batch.groups.data();
    for (std::uint32_t row = 0; row < count; ++row) *next[lane_of[groups[row]]]++ = row;
    rows_.clear();
    for (std::size_t lane = 0; lane < lanes; ++lane)
      rows_.emplace_back(&row_space_[lane * count], next[lane]);
  }

  // State is measured so seldom that it costs a few steps for each value.
  void account(Lane::Step& step) const {
    Meter& meter = *step.meter;
    if (step.counts_in && values_in_ > 0) meter.values_in += values_in_;
    if (step.counts_out) {
      if (step.batch != nullptr) meter.values_out += static_cast<std::int64_t>(step.batch->size());
      if (lane_.index + 1 == lane_.lanes) meter.watermark = step.watermark;
    }
    const bool ended = step.watermark == kEndOfTime;
    step.values_until_measured -= values_in_ + 1;
    if (step.values_until_measured > 0 && !ended) return;
    const StateSize size = ended ? StateSize() : step.stage->measure();
    const bool limited = meter.job.options.memory_limit != flow::JobOptions().memory_limit;
    step.values_until_measured = static_cast<std::int64_t>(limited ? size.work / 4 : size.work * 8);
    const std::size_t before = std::exchange(step.state_bytes, size.bytes);
    if (size.bytes != before) meter.add_state(static_cast<std::int64_t>(size.bytes - before));
  }

  Lane& lane_;
  std::optional<Merger> merger_;
  std::optional<IdleWatch> watch_;
  std::uint64_t round_ = 0;
  Nanos watermark_;
  Barrier barrier_ = Barrier::kNone;
  bool idle_ = false;
  std::uint64_t unnumbered_ = 0;
  std::vector<Message> messages_;
  std::vector<Batch*> head_;
  Batch* copy_ = nullptr;
  std::int64_t values_in_ = 0;
  std::vector<std::uint32_t> row_space_;
  std::vector<Rows> rows_;
};

}  // namespace

Task<> run_lane(Lane lane) {
  LaneRunner runner(lane);
  co_await runner.run();
}

Task<> send(const Out<Message>& out, Message message, Meter& meter) {
  // NOLINTBEGIN(bugprone-use-after-move): a value that is refused stays where it is.
  if (out.try_write(std::move(message))) co_return;
  const auto start = std::chrono::steady_clock::now();
  co_await out.write(std::move(message));
  // NOLINTEND(bugprone-use-after-move)
  meter.held_back_nanos += (std::chrono::steady_clock::now() - start).count();
}

}  // namespace weft::internal
