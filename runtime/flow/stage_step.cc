#include "runtime/flow/stage_step.h"

#include <algorithm>
#include <mutex>

namespace weft::internal {

void StageStep::note_input(Batches in) {
  std::size_t count = 0;
  for (const Batch* batch : in) count += batch->size();
  if (counts_.in && count > 0) shared_->meter.values_in += static_cast<std::int64_t>(count);
  unmeasured_ += count;
}

Batch* StageStep::run(Batches in, Front& front) {
  std::unique_lock hold(*shared_, std::defer_lock);
  if (slot_) hold.lock();
  if (!std::exchange(shared_->usable, false)) std::rethrow_exception(shared_->failure);
  Batch* const out = stage().run(in, front);
  note_output(out, front);
  shared_->usable = true;
  shared_->save_slice();
  return out;
}

void StageStep::note_output(const Batch* out, const Front& front) {
  Meter& meter = shared_->meter;
  if (!front.more) watermark_ = std::max(watermark_, front.watermark);
  if (counts_.out && out != nullptr) meter.values_out += static_cast<std::int64_t>(out->size());
  if (counts_.watermark && !front.more) meter.watermark = front.watermark;
  if (Batch* const late = slot_ && !front.more ? stage().late_values() : nullptr) {
    meter.note_late(*late, counts_.late_is_read);
  }
  const bool ended = front.watermark == kEndOfTime;
  if (slot_ && (++unmeasured_ > interval_ || ended)) measure(ended);
}

// State is measured so seldom that it costs a few steps for each value.
void StageStep::measure(bool ended) {
  Meter& meter = shared_->meter;
  const StateSize size = ended ? StateSize() : stage().measure();
  const std::size_t before = std::exchange(state_bytes_, size.bytes);
  const std::size_t values = std::exchange(unmeasured_, 0);
  interval_ = size.work * 8;
  if (meter.job.has_limit()) {
    interval_ = size.work / 4;
    meter.growth_for_a_value = size.bytes > before ? (size.bytes - before) / values : 0;
    if (size.unseen != nullptr) meter.warn_of_unseen_heap(*size.unseen);
  }
  if (size.bytes != before) meter.add_state(static_cast<std::int64_t>(size.bytes - before));
}

void StageStep::restore(Nanos watermark, std::string_view position) {
  watermark_ = watermark;
  stage().restore(watermark, position);
}

std::optional<StatePart> StageStep::save() {
  if (!slot_) return std::nullopt;
  const std::lock_guard hold(*shared_);
  return StatePart{*slot_,         stage().position(),
                   {watermark_},   static_cast<std::uint32_t>(lane_),
                   shared_->cut(), shared_};
}

}  // namespace weft::internal
